"""Runs lisp-tree, and keeps what it writes."""

import concurrent.futures
import dataclasses
import json
import pathlib
import subprocess
import sys
import time
from typing import Any

# The comparisons start this many seconds apart, so that they do not sign their trees together.
STAGGER_SECONDS = 1.5


class StudyError(Exception):
    """A study cannot be run."""


@dataclasses.dataclass(frozen=True)
class Output:
    """What one study gave."""

    command: str
    json: Any
    figures: pathlib.Path


class Runner:
    """Runs studies in one folder. `inputs` has the path of each file that a command names."""

    def __init__(self, binary: pathlib.Path, inputs: dict[str, pathlib.Path],
                 folder: pathlib.Path) -> None:
        self._binary = binary.resolve()
        self._inputs = inputs
        self._folder = folder

    def run(self, name: str, command: str, delay: float = 0) -> Output:
        """Runs `command`, unless the folder has its results already."""
        figures = self._folder / name
        kept = self._folder / f"{name}.json"
        if kept.exists():
            earlier = json.loads(kept.read_text(encoding="utf-8"))
            if earlier["command"] == command:
                return Output(command, earlier["results"], figures)
        time.sleep(delay)
        print(f"lisp-tree {command}", file=sys.stderr)
        words = [str(self._inputs.get(word, word)) for word in command.split()]
        finished = subprocess.run([str(self._binary), *words, "--json", "--figures", str(figures)],
                                  capture_output=True, encoding="utf-8", check=False)
        if finished.returncode != 0:
            last_lines = "\n".join(finished.stderr.splitlines()[-5:])
            raise StudyError(f"`lisp-tree {command}` failed:\n{last_lines}")
        results = json.loads(finished.stdout)
        kept.write_text(json.dumps({"command": command, "results": results}), encoding="utf-8")
        return Output(command, results, figures)

    def run_together(self, commands: dict[str, str]) -> dict[str, Output]:
        with concurrent.futures.ThreadPoolExecutor(len(commands)) as pool:
            running = {name: pool.submit(self.run, name, command, place * STAGGER_SECONDS)
                       for place, (name, command) in enumerate(commands.items())}
            return {name: future.result() for name, future in running.items()}
