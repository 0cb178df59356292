"""Compares the command lines in the manual with what `--help` says."""

import re
import shlex
import subprocess
from itertools import takewhile
from pathlib import Path

from pages import Page

FLAG = re.compile(r"--[a-z][a-z0-9-]*")
PROGRAMS = {"lisp-tree", "cargo", "curl", "git", "sudo", "systemctl"}


class Usage:
    """One command or subcommand."""

    def __init__(self, command: list[str]) -> None:
        text = subprocess.check_output([*command, "--help"], text=True, timeout=30)
        options = re.findall(r"^ {2,6}(?:-\w, )?(--[\w-]+)( <)?", text, re.MULTILINE)
        self.flags = {flag for flag, _ in options}
        self.flags.update(re.findall(r"\[alias(?:es)?: (--[\w-]+)", text))
        self.flags_with_values = {flag for flag, value in options if value}

        listed = text.partition("Commands:\n")[2].partition("\n\n")[0]
        names = set(re.findall(r"^  (\S+)", listed, re.MULTILINE)) - {"help"}
        self.subcommands = {name: Usage([*command, name]) for name in names}

        synopsis = text.partition("Usage: ")[2].partition("\n")[0]
        synopsis = re.sub(r"(--[\w-]+) <[^>]*>", r"\1", synopsis)
        # Each requirement is a list of alternatives: flags, or the name of a positional argument.
        self.required = [
            (group or flag).split("|")
            for group, flag in re.findall(r"<([^>]*)>|(--[\w-]+)", synopsis)
        ]

    def mistake(self, words: list[str], is_whole: bool) -> str | None:
        """What is wrong with these arguments. Unless `is_whole`, required ones may be left out."""
        if words and words[0] in self.subcommands:
            return self.subcommands[words[0]].mistake(words[1:], is_whole)
        if self.subcommands and words and re.fullmatch(r"[a-z][a-z-]*", words[0]):
            return f"there is no subcommand {words[0]}"
        flags = set(FLAG.findall(" ".join(word for word in words if word.lstrip("[")[:1] == "-")))
        if unknown := flags - self.flags:
            return f"there is no option {min(unknown)}"
        if not is_whole or flags & {"--help", "--version"}:
            return None
        positionals = sum(
            not word.startswith("-") and before not in self.flags_with_values
            for before, word in zip(["", *words], words)
        )
        for alternatives in self.required:
            if flags.isdisjoint(alternatives):
                if positionals == 0 or all(name.startswith("-") for name in alternatives):
                    return f"it needs {' or '.join(alternatives)}"
                positionals -= 1
        return None


def wrong_commands(top: Path, pages: list[Page], usage: Usage) -> list[str]:
    mistakes = []
    for page in pages:
        lines = [
            (block.line, command.text, shlex.split(command.text), True)
            for block in page.blocks
            for command in block.commands()
        ]
        for line, span in page.code_spans():
            words = span.split()
            # Prose leaves the command's name out, as in `zonegen --sign`.
            if re.match(r"[a-z][a-z-]* ", span) and FLAG.search(span) and words[0] not in PROGRAMS:
                words.insert(0, "lisp-tree")
            lines.append((line, span, words, False))
        for line, text, words, is_whole in lines:
            words = [word for word in words if not re.fullmatch(r"sudo|[A-Z_]+=.*", word)]
            if words[:1] == ["lisp-tree"]:
                arguments = list(takewhile(lambda word: word not in (">", "|", "&"), words[1:]))
                if mistake := usage.mistake(arguments, is_whole):
                    mistakes.append(f"{page.path.relative_to(top)}:{line}: {text}: {mistake}")
    return mistakes
