"""What analyze and demo say when they have finished."""

from pathlib import Path
from typing import Any

from fastjit.cli.options import warn
from fastjit.cli.tables import print_table
from fastjit.cli.terminal import say
from fastjit.report.findings import findings, shown
from fastjit.report.page import REPORT
from fastjit.report.summary import Summary

_PAGE_ONLY = "scatter_over_shuffled", "rank_two_needed"


def print_cautions(summary: dict[str, Any]) -> None:
    """The warnings, less those about null entries, for which the table speaks."""
    warn(Summary(summary).cautions)


def print_findings(summary: dict[str, Any], output: str, truth: dict[str, float | None] | None = None) -> None:
    """`truth` is by the summary's names, with None for what is not there to be found."""
    summary = Summary(summary)
    found = [one for topic in findings(summary).values() for one in topic if one.name not in _PAGE_ONLY]
    headings, rows = ["Finding", "Value"], [[one.label, one.value] for one in found]
    if truth:
        headings.append("Truth")
        told = {name: "none" if value is None else shown(summary, name, value) for name, value in truth.items()}
        for row, one in zip(rows, found, strict=True):
            row.append(told.get(one.name, "").partition(" cycles")[0])  # the unit is beside it
    print_table(f"{summary.name}: {summary.size}", headings, rows)
    page = f"; open {Path(output) / REPORT}" if REPORT in summary["files"] else ""
    say(f"The results are in {output}{page}")
