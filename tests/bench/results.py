"""Figures, and the TSV files that keep them."""

import math
import statistics
from typing import NamedTuple


class Figure(NamedTuple):
    work: str
    contender: str
    value: float
    unit: str


def percentiles(work, contender, microseconds):
    return [Figure(work, contender, statistics.median(microseconds), "µs median"),
            Figure(work, contender, statistics.quantiles(microseconds, n=100)[98], "µs at 99%")]


def number(value):
    """Three significant digits, or all that stand before the point."""
    if value == int(value):
        return f"{value:,.0f}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def group(figures, field):
    groups = {}
    for figure in figures:
        groups.setdefault(getattr(figure, field), []).append(figure)
    return groups


def read(path):
    lines = path.read_text().splitlines()[1:] if path.exists() else []
    return [Figure(work, contender, float(value), unit)
            for work, contender, value, unit in (line.split("\t") for line in lines)]


def update(path, figures):
    """Replaces whole works, so that a ratio never mixes two runs."""
    works = {**group(read(path), "work"), **group(figures, "work")}
    rows = [Figure._fields, *(figure for work in works.values() for figure in work)]
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def show(figures):
    for work, of_work in group(figures, "work").items():
        print(f"\n{work}")
        for contender, own in group(of_work, "contender").items():
            cells = "".join(f"{number(figure.value):>9} {figure.unit:<14}" for figure in own)
            print(f"  {contender:<34}{cells}".rstrip(), flush=True)
