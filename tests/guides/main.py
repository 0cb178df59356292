"""The checks of the manual. tests/guides.sh starts this in namespaces of its own."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from pages import Block, Command, Mistake, Page, broken_links
from reader import Reader, make_network
from usage import Usage, wrong_commands

HERE = Path(__file__).resolve().parent
TOP = HERE.parent.parent
HOSTS = {
    "a": ["192.0.2.1"],
    "b": ["192.0.2.2"],
    "c": ["192.0.2.3", "192.0.2.4"],
    "d": ["192.0.2.5", "192.0.2.6"],
    "e": ["192.0.2.100", "192.0.2.101", "192.0.2.102"],
}


def follow(reader: Reader, name: str, first: str = "", last: str = "") -> None:
    """Follows a page from the block that has the text `first` to the next one that has `last`."""
    blocks = Page(TOP / name).blocks
    blocks = blocks[position(blocks, first, name):]
    if last:
        blocks = blocks[:position(blocks, last, name) + 1]
    for block in blocks:
        try:
            reader.follow(block)
        except Mistake as mistake:
            raise Mistake(f"{name}:{block.line}: {mistake}") from None


def position(blocks: list[Block], text: str, name: str) -> int:
    for index, block in enumerate(blocks):
        if text in block.text:
            return index
    raise Mistake(f"{name} has no block with {text!r} any more; update {Path(__file__).name}")


def follow_block(reader: Reader, name: str, text: str) -> None:
    follow(reader, name, text, text)


def run(reader: Reader, text: str, host: str = "") -> None:
    """Takes a step that a guide describes in words, or takes for granted."""
    reader.run(Command(host, text, ""))


def manual() -> list[Page]:
    patterns = ["*.md", "docs/**/*.md", "examples/**/*.md"]
    return [Page(path) for pattern in patterns for path in sorted(TOP.glob(pattern))]


def require_none(mistakes: list[str]) -> None:
    if mistakes:
        raise Mistake("\n".join(mistakes))


def links_lead_somewhere(_: Reader) -> None:
    require_none(broken_links(TOP, manual()))


def commands_and_options_exist(reader: Reader) -> None:
    require_none(wrong_commands(TOP, manual(), Usage([str(reader.binary)])))


def links_in_the_package_lead_somewhere(reader: Reader) -> None:
    settings = "CARGO_TARGET_DIR=. DPKG_DEB_COMPRESSOR_TYPE=none"
    run(reader, f"{settings} '{TOP}/packaging/build-deb' '{reader.binary}'")
    run(reader, "dpkg-deb --extract lisp-tree_*.deb installed")
    run(reader, "installed/usr/bin/lisp-tree --version")
    top = (reader.home / "installed/usr/share/doc/lisp-tree").resolve()
    missing = [page.path.relative_to(TOP) for page in manual()]
    require_none([f"the package lacks {name}" for name in missing if not (top / name).exists()])
    require_none(broken_links(top, [Page(path) for path in sorted(top.rglob("*.md"))]))


def the_readme_runs(reader: Reader) -> None:
    shutil.copytree(TOP / "zones", reader.home / "zones")
    (reader.home / "routes.txt").write_text("192.0.2.0/24 64500\n198.51.100.0/24 64501\n")
    follow_block(reader, "README.md", "lisp-tree up ")
    follow_block(reader, "docs/commands.md", "$ lisp-tree lig ")


def the_first_tree_and_the_recipes_run(reader: Reader) -> None:
    follow(reader, "docs/first-tree.md")
    follow(reader, "docs/recipes.md", last="OSLO is not registered")
    run(reader, f"lisp-tree up '{HERE}/ddt.toml'", "e")
    run(reader, f"lisp-tree etr --config '{HERE}/depot.toml'", "e")
    follow(reader, "docs/recipes.md", first="[[resolver.config.ddt]]")


def the_guides_to_a_managed_tree_run(reader: Reader) -> None:
    follow(reader, "docs/first-tree.md", last="lisp-tree apply")
    follow(reader, "docs/lisp-sec.md", last="192.0.2.4  up")
    follow_block(reader, "docs/sites-api.md", "site_clients")
    run(reader, "lisp-tree apply plan.toml --out tree")
    run(reader, "cp tree/_management/ca.pem tree/_management/clients/ipam/ms.pem .")
    follow(reader, "docs/sites-api.md", first="curl ")
    follow_block(reader, "docs/rollover.md", "generation = 1")
    run(reader, "lisp-tree apply plan.toml --out tree")


def the_guide_to_signing_runs(reader: Reader) -> None:
    follow_block(reader, "docs/plans.md", 'name = "root"')
    follow_block(reader, "docs/signing.md", "external = true")
    with (reader.home / "plan.toml").open("a") as plan:
        plan.write('[[lts]]\nname = "rer"\naddresses = ["127.0.2.1"]\nprefixes = ["192.0.0.0/8"]')
    follow_block(reader, "docs/signing.md", "lisp-tree zonegen")
    follow_block(reader, "docs/signing.md", "key add")
    run(reader, "find tree/rer/keys -type f -exec touch -r {} --date '2 days ago' {} ';'")
    follow_block(reader, "docs/signing.md", "key retire")


CHECKS = [
    links_lead_somewhere,
    commands_and_options_exist,
    links_in_the_package_lead_somewhere,
    the_readme_runs,
    the_first_tree_and_the_recipes_run,
    the_guides_to_a_managed_tree_run,
    the_guide_to_signing_runs,
]


def main(binary: str, work: str, *options: str) -> int:
    if os.getpid() != 1:
        sys.exit("Run tests/guides.sh, which keeps this away from the machine's own network.")
    make_network(HOSTS)
    failed = 0
    for check in CHECKS:
        name = check.__name__
        start = time.monotonic()
        try:
            with Reader(Path(binary), Path(work, name), list(HOSTS), "-v" in options) as reader:
                check(reader)
            print(f"{name}: ok, {time.monotonic() - start:.0f} s", flush=True)
        except (Mistake, subprocess.SubprocessError) as mistake:
            print(f"{name}: FAILED\n{mistake}", flush=True)
            failed += 1
    print(f"guides: {len(CHECKS) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
