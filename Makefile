# `make demo` runs the main job, and `make test` checks everything. See docs/contributing.md.

TOOLS := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/busloom-tools/bin
FILES = git ls-files --cached --others --exclude-standard
PYTHON_FILES = $(shell $(FILES) '*.py')
SHELL_FILES = $(shell $(FILES) | xargs grep -lsE '^\#!.*(/bin/sh|bash)')

.PHONY: demo test setup lint generate

demo:
	cargo build --locked --workspace
	target/debug/busloom demo $(ARGS)

# The end-to-end tests mostly wait, so more of them run at once than there are cores.
test: setup lint
	cargo build --locked --workspace
	cargo test --locked --workspace --no-fail-fast -- --test-threads 4

setup:
	tests/setup

lint:
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked -p busloom --no-default-features -- -D warnings
	shellcheck $(SHELL_FILES)
	$(TOOLS)/ruff check $(PYTHON_FILES)
	$(TOOLS)/mypy $(PYTHON_FILES)

# Rewrites the C header and the entity tables in the manual.
generate:
	BUSLOOM_GENERATE=1 cargo test --locked --workspace --exclude busloom-tests -- header_is_up_to_date entity_table
