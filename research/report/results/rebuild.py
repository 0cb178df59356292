#!/usr/bin/env python3
"""Runs every study of docs/results.md, and writes that page and its figures again."""

import argparse
import dataclasses
import pathlib
import shutil
import string
import sys
import tempfile

import studies
import tables
from runner import Output, Runner, StudyError

HERE = pathlib.Path(__file__).resolve().parent
DOCS = HERE.parents[2] / "docs"

# The figures that the page shows: each one's name there, and its study and name in the output.
FIGURES = {
    "stretch": ("systems", "map-stretch"),
    "latency": ("systems", "latency-in-brief"),
    "modes-stretch": ("modes", "map-stretch-warm"),
    "loss-latency": ("loss", "latency-warm"),
    "exceptions": ("exceptions", "map-requests"),
    "joins": ("joins", "start-up-time-by-size"),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=pathlib.Path, help="a release build of lisp-tree")
    parser.add_argument("data", type=pathlib.Path,
                        help=f"a folder that holds {studies.TABLE} and {studies.MATRIX}")
    parser.add_argument("--out", type=pathlib.Path, default=DOCS,
                        help="where to write results.md and figures/ (default: docs)")
    parser.add_argument("--seeds", type=int, default=studies.FULL.seeds,
                        help="seeds for each interval (default: %(default)s)")
    parser.add_argument("--small", action="store_true",
                        help="tiny studies, which only show that the page builds")
    parser.add_argument("--keep", type=pathlib.Path, metavar="FOLDER",
                        help="keep all JSON and figures here, and reuse the studies that are there")
    arguments = parser.parse_args()
    if arguments.seeds < 2:
        parser.error("an interval needs at least two seeds")
    return arguments


def find_input(folder: pathlib.Path, name: str) -> pathlib.Path:
    for path in sorted(folder.rglob(name)):
        return path.resolve()
    raise StudyError(f"{folder}: neither it nor a folder inside it holds {name}")


def write_page(outputs: dict[str, Output], is_small: bool, out: pathlib.Path) -> None:
    values = tables.values(outputs)
    values["warning"] = "**This is a trial at a tiny scale. Cite none of it.**\n\n" * is_small
    template = string.Template((HERE / "template.md").read_text(encoding="utf-8"))
    page = template.substitute(values)
    figures = out / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    for name, (study, stem) in FIGURES.items():
        for suffix in (".svg", ".csv"):
            shutil.copyfile(outputs[study].figures / (stem + suffix), figures / (name + suffix))
    (out / "results.md").write_text(page, encoding="utf-8")


def main() -> None:
    arguments = parse_arguments()
    scale = studies.SMALL if arguments.small else studies.FULL
    scale = dataclasses.replace(scale, seeds=arguments.seeds)
    inputs = {name: find_input(arguments.data, name) for name in (studies.TABLE, studies.MATRIX)}
    with tempfile.TemporaryDirectory() as scratch:
        runner = Runner(arguments.binary, inputs, arguments.keep or pathlib.Path(scratch))
        # `compare` measures time, so no simulation may run beside it. It mostly waits.
        outputs = runner.run_together(studies.comparisons(scale))
        for name, command in studies.simulations(scale).items():
            outputs[name] = runner.run(name, command)
        write_page(outputs, arguments.small, arguments.out)


if __name__ == "__main__":
    try:
        main()
    except (StudyError, OSError) as error:
        sys.exit(f"error: {error}")
