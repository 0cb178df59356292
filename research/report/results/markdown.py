"""Numbers and tables as the page shows them."""

import math
from typing import Any, Iterable


def number(value: float) -> str:
    """About three significant digits, as lisp-tree's own tables have."""
    if value >= 100 or value == 0:
        return f"{value:,.0f}"
    decimals = 2 - math.floor(math.log10(value))
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".")


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def interval(estimate: Any, factor: float = 1) -> str:
    """A mean with its margin, from the `means` of lisp-tree's JSON."""
    if estimate is None:
        return "-"
    mean = number(factor * estimate["mean"])
    if estimate["margin"] is None:
        return mean
    return f"{mean} ± {number(factor * estimate['margin'])}"


def statistic(distribution: Any, name: str) -> str:
    """The interval of one statistic, unless no seed has a sample."""
    if distribution is None or distribution["count"]["mean"] == 0:
        return "-"
    return interval(distribution[name])


def table(headings: list[str], rows: Iterable[list[str]], text_columns: int = 1) -> str:
    """The columns after the first `text_columns` hold numbers, and are aligned to the right."""
    rule = ["---" if column < text_columns else "---:" for column in range(len(headings))]
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, rule, *rows])
