"""The parts of a Markdown page that the checks look at."""

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

FENCE = re.compile(r"^( *)```([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
CODE_SPAN = re.compile(r"`([^`]+)`")
PROMPT = re.compile(r"([a-z]?)\$ ")


class Mistake(Exception):
    """The manual says something that is not so."""


@dataclass(frozen=True)
class Command:
    """A line of a block. `host` is the letter of a prompt such as `a$`, or empty."""

    host: str
    text: str
    comment: str


@dataclass(frozen=True)
class Block:
    """A fenced block. `label` is the word after its language, which readers do not see."""

    line: int
    language: str
    label: str
    text: str

    def commands(self) -> list[Command]:
        """Each line of an `sh` block, and each line with a prompt of any other."""
        commands = []
        for line in self.text.replace("\\\n", " ").splitlines():
            prompt = PROMPT.match(line)
            if prompt or (self.language == "sh" and line.strip()):
                text, _, comment = line[prompt.end() if prompt else 0:].partition(" # ")
                commands.append(Command(prompt[1] if prompt else "", text.strip(), comment))
        return commands


class Page:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = path.read_text(encoding="utf-8")
        self.blocks = []
        for fence in FENCE.finditer(text):
            language, _, label = fence[2].partition(" ")
            line = text.count("\n", 0, fence.start()) + 1
            self.blocks.append(Block(line, language, label, textwrap.dedent(fence[3])))
        self._prose = FENCE.sub(blank, text)

    def code_spans(self) -> list[tuple[int, str]]:
        return self._find(CODE_SPAN, self._prose)

    def links(self) -> list[tuple[int, str]]:
        return self._find(re.compile(r"\]\(([^)\s]+)[^)]*\)"), CODE_SPAN.sub(blank, self._prose))

    def anchors(self) -> set[str]:
        """The names that GitHub gives to the headings."""
        anchors: set[str] = set()
        for heading in re.findall(r"^#+ (.*)", self._prose, re.MULTILINE):
            words = re.sub(r"\]\([^)]*\)", "", heading.lower())
            name = unique = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
            repeats = 0
            while unique in anchors:
                repeats += 1
                unique = f"{name}-{repeats}"
            anchors.add(unique)
        return anchors

    @staticmethod
    def _find(pattern: re.Pattern[str], text: str) -> list[tuple[int, str]]:
        return [(text.count("\n", 0, it.start()) + 1, it[1]) for it in pattern.finditer(text)]


def blank(match: re.Match[str]) -> str:
    """Stands in for a match, and keeps the numbers of the lines after it."""
    return "\n" * match[0].count("\n")


def broken_links(top: Path, pages: list[Page]) -> list[str]:
    """The relative links that lead to no file under `top`, or to no heading of it."""
    mistakes = []
    for page in pages:
        for line, link in page.links():
            if re.match(r"[a-z]+:", link):
                continue
            name, _, anchor = link.partition("#")
            target = (page.path.parent / name).resolve() if name else page.path
            place = f"{page.path.relative_to(top)}:{line}"
            if not (target.exists() and target.is_relative_to(top)):
                mistakes.append(f"{place}: {link} leads to no file")
            elif anchor and target.suffix == ".md" and anchor not in Page(target).anchors():
                mistakes.append(f"{place}: {link} leads to no heading")
    return mistakes
