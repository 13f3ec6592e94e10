"""notices.py TARGET CRATE...: prints the licences of these crates and of all that is linked into them."""

import json
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

Package = dict[str, Any]

PERMISSIVE = {
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSL-1.0",
    "CC0-1.0",
    "CDLA-Permissive-2.0",
    "ISC",
    "MIT",
    "Unicode-3.0",
    "Unlicense",
    "Zlib",
}
LICENCE_FILE = re.compile(r"(licen[cs]e|copying|copyright|notice)(?!.*(gpl|\.rs$))", re.IGNORECASE)
PREAMBLE = """\
busloom is copyright The busloom authors, and may be used under the MIT licence or the Apache License 2.0:
see LICENSE-MIT and LICENSE-APACHE beside this file. The same terms hold for Rust's standard library,
copyright The Rust Project Contributors.

The program and its drivers may contain the libraries below. Where one offers a choice of licences, it is
used under MIT if that is among them, and otherwise under the first permissive one.
"""
MOZILLA = (
    "{name} {version} is under the Mozilla Public License 2.0, and is used unchanged. Its source code is at "
    "{repository}, and `cargo vendor` in busloom's source fetches this very version."
)


def linked(target: str, crates: list[str]) -> list[Package]:
    command = ["cargo", "metadata", "--locked", "--format-version=1", "--no-default-features"]
    metadata = json.loads(subprocess.check_output([*command, f"--filter-platform={target}"]))
    packages = {package["id"]: package for package in metadata["packages"]}
    edges = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
    waiting = [key for key in metadata["workspace_members"] if packages[key]["name"] in crates]
    found = set()
    while waiting:
        key = waiting.pop()
        is_macro = any("proc-macro" in part["kind"] for part in packages[key]["targets"])
        if key not in found and not is_macro:
            found.add(key)
            waiting += [edge["pkg"] for edge in edges[key] if any(not use["kind"] for use in edge["dep_kinds"])]
    return sorted((packages[key] for key in found if packages[key]["source"]), key=title)


def title(package: Package) -> str:
    return f"{package['name']} {package['version']}"


def is_permissive(expression: str) -> bool:
    """Each part of an AND must offer a permissive choice."""
    return all(PERMISSIVE & set(re.split(r"[\s()/]+", part)) for part in expression.split(" AND "))


def texts(package: Package) -> list[str]:
    files = sorted(Path(package["manifest_path"]).parent.rglob("*"))
    files = [file for file in files if LICENCE_FILE.match(file.name) and file.is_file()]
    return [file.read_text(encoding="utf-8", errors="replace").strip() for file in files]


def main() -> None:
    packages = linked(sys.argv[1], sys.argv[2:])
    print(PREAMBLE)
    for package in packages:
        if package["license"] == "MPL-2.0":
            print(textwrap.fill(MOZILLA.format(**package), 110, break_on_hyphens=False), end="\n\n")
        elif not is_permissive(package["license"] or ""):
            sys.exit(f"notices: {title(package)} has the licence {package['license']}. Review its terms.")

    # Most crates carry the same few texts, which differ in their spacing only.
    groups: dict[str, tuple[str, list[str]]] = {}
    for package in packages:
        print(f"  {title(package):38} {package['license']}")
        authors = ", ".join(package["authors"]) or "its authors"
        absent = f"Copyright {authors}. The crate has no licence file; its terms are {package['license']}."
        for text in texts(package) or [absent]:
            groups.setdefault("".join(text.split()), (text, []))[1].append(title(package))
    for text, titles in groups.values():
        print("", "=" * 110, textwrap.fill(", ".join(dict.fromkeys(titles)), 110), "", text, sep="\n")


if __name__ == "__main__":
    main()
