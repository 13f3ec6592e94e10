# `make demo` runs the main job, and `make test` checks everything. See docs/contributing.md.

CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)
TOOLS := $(CACHE)/busloom-tools/bin
PEER := $(CACHE)/busloom-bench
FILES = git ls-files --cached --others --exclude-standard
PYTHON_FILES = $(shell $(FILES) '*.py')
SHELL_FILES = $(shell $(FILES) | xargs grep -lsE '^\#!.*(/bin/sh|bash)')

.PHONY: demo test soak fuzz bench setup lint generate package install uninstall test-package test-arm

demo:
	cargo build --locked --workspace
	target/debug/busloom demo $(ARGS)

# The end-to-end tests mostly wait, so more of them run at once than there are cores.
test: setup lint
	cargo build --locked --workspace
	cargo test --locked --workspace --no-fail-fast -- --test-threads 4

# SOAK_SEED chooses other faults.
soak: setup
	cargo build --locked --workspace
	SOAK_SECONDS=1800 cargo test --locked --workspace --test e2e soak -- --nocapture

# FUZZ_SECONDS is the time for each target (300), and TARGETS chooses some.
fuzz:
	tests/fuzz/run $(TARGETS)

# SECTIONS chooses a part, as in `make bench SECTIONS="latency peer"`.
bench: setup
	python3 -m venv $(PEER)
	$(PEER)/bin/pip install --quiet --disable-pip-version-check -r tests/bench/requirements.txt
	deploy/build cargo
	cargo build --locked --release -p busloom-tests --bin busloom-bench
	MPP_SOLAR=$(PEER)/bin/mpp-solar target/release/busloom-bench $(SECTIONS)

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

# See docs/install.md. PREFIX, DESTDIR and BINARIES reach the scripts through the environment.
ARCHES ?= amd64 arm64 armhf
STAGE = $(or $(CARGO_TARGET_DIR),target)/stage

package:
	deploy/package $(ARCHES)

install:
	rm -rf '$(STAGE)'
	deploy/stage native '$(STAGE)'
	'$(STAGE)/install'

uninstall:
	deploy/uninstall

test-package:
	tests/setup mmdebstrap:mmdebstrap systemd-nspawn:systemd-container
	deploy/package amd64
	tests/package/run

test-arm: setup
	deploy/package arm64 armhf
	tests/package/arm arm64
	tests/package/arm armhf
