"""Follows a guide as its reader would.

| Block | The reader |
|---|---|
| `sh` | Runs each line. It must succeed, unless its comment says "exits with N" |
| Any with `$ ` | Runs the lines that have that prompt |
| `text`, `json` | Finds each line in what the last commands printed. `…` stands for anything |
| `text NAME.txt` | Saves it under that name. Other labels mark a block that is only read |
| `toml` | Adds it to the end of plan.toml |
| `diff` | Makes that edit in plan.toml |
"""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

from pages import Block, Command, Mistake

PATIENCE_SECONDS = 60
RETRY_SECONDS = 30
NODE = re.compile(r"lisp-tree (lts-server|map-server|map-resolver|etr|up|console) ")
# These change nothing, so a reader who does not see the promised output yet can ask again.
QUESTION = re.compile(r"lisp-tree (lig|trace|status) ")
# At their default sizes these take minutes in a debug build.
SMALLER = {
    "lisp-tree compare": " --lookups 16 --delay-scale 0.05",
    "lisp-tree sim": " --packets 50000",
}
STAND_INS = {
    "sudo": 'exec "$@"',
    "scp": 'exec cp "${@:1:$#-1}" "../$(tr -d : <<<"${!#}")"',
}


def ip(arguments: str) -> None:
    subprocess.run(["ip", *arguments.split()], check=True, timeout=30)


def make_network(hosts: dict[str, list[str]]) -> None:
    """Joins a network namespace for each host to this one, which is the reader's own machine."""
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True, timeout=30)
    ip("link set lo up")
    ip("link add name switch up type bridge")
    ip("address add 192.0.2.254/24 dev switch")
    for host, addresses in hosts.items():
        ip(f"netns add {host}")
        ip(f"link add name to-{host} up master switch type veth peer name eth0 netns {host}")
        for address in addresses:
            ip(f"-n {host} address add {address}/24 dev eth0")
        ip(f"-n {host} link set eth0 up")
        ip(f"-n {host} link set lo up")


class Reader:
    """Has a folder on each host, and stops its nodes at the end of a `with`."""

    def __init__(self, binary: Path, work: Path, hosts: list[str], is_verbose: bool) -> None:
        self.binary = binary
        self._work = work
        self._is_verbose = is_verbose
        self._nodes: dict[Command, subprocess.Popen[bytes]] = {}
        self._last: list[Command] = []
        self._printed = ""
        self.home = work / "home"
        for name in ["home", "bin", "logs", *hosts]:
            (work / name).mkdir(parents=True)
        (work / "bin/lisp-tree").symlink_to(binary)
        for name, script in STAND_INS.items():
            (work / "bin" / name).write_text(f"#!/bin/bash\n{script}\n")
            (work / "bin" / name).chmod(0o755)

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        for command in list(self._nodes):
            self.stop(command)

    def follow(self, block: Block) -> None:
        plan = self.home / "plan.toml"
        if commands := block.commands():
            self._last = commands
            self._printed = "".join(self.run(command) for command in self._last)
        elif block.language in ("text", "json") and not block.label:
            self._expect(block.text)
        elif block.label.endswith(".txt"):
            (self.home / block.label).write_text(block.text)
        elif block.language == "toml":
            with plan.open("a") as file:
                file.write(f"\n{block.text}")
        elif block.language == "diff":
            plan.write_text(patched(plan.read_text(), block.text))

    def run(self, command: Command) -> str:
        """Returns what it printed. A node is left running once it is ready."""
        log = self._work / "logs" / str(time.monotonic_ns())
        is_node = NODE.search(command.text) is not None
        if is_node:
            self.stop(command)
        line = command.text.removesuffix("&") + SMALLER.get(" ".join(command.text.split()[:2]), "")
        with log.open("wb") as output:
            process = subprocess.Popen(
                (["ip", "netns", "exec", command.host] if command.host else [])
                + ["bash", "-o", "pipefail", "-c", line],
                cwd=self._work / (command.host or "home"),
                env={"PATH": f"{self._work}/bin:{os.environ['PATH']}", "TMPDIR": str(self._work)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        deadline = time.monotonic() + PATIENCE_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            if is_node and "ready" in log.read_text().splitlines():
                self._nodes[command] = process
                break
            time.sleep(0.02)
        printed = log.read_text()
        if self._is_verbose:
            print(f"{command.host}$ {command.text}\n{printed}", flush=True)
        if command not in self._nodes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            promise = re.search(r"exits with (\d+)", command.comment)
            if process.wait() != (int(promise[1]) if promise else 0) or is_node:
                raise Mistake(f"{command.text}: exit status {process.returncode}\n{printed}")
        return printed

    def stop(self, command: Command) -> None:
        if process := self._nodes.pop(command, None):
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
            process.wait(PATIENCE_SECONDS)

    def _expect(self, promised: str) -> None:
        questions = [command for command in self._last if QUESTION.search(command.text)]
        deadline = time.monotonic() + RETRY_SECONDS
        for line in promised.splitlines():
            parts = (r"\s+".join(map(re.escape, part.split())) for part in line.split("…"))
            pattern = re.compile(".*".join(parts))
            while not pattern.search(self._printed):
                if not questions or time.monotonic() > deadline:
                    raise Mistake(f"{line.strip()!r} is not in the output:\n{self._printed}")
                time.sleep(0.5)
                self._printed = "".join(self.run(command) for command in questions)


def patched(text: str, diff: str) -> str:
    lines = diff.splitlines()
    old = "\n".join(line[1:] for line in lines if not line.startswith("+"))
    new = "\n".join(line[1:] for line in lines if not line.startswith("-"))
    if text.count(old) != 1:
        raise Mistake(f"the plan has these lines {text.count(old)} times:\n{old}")
    return text.replace(old, new)
