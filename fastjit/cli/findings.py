"""What analyze and demo say when they have finished."""

from pathlib import Path

from fastjit.cli.options import warn
from fastjit.cli.tables import print_table
from fastjit.cli.terminal import say
from fastjit.figures.findings import in_unit
from fastjit.figures.source import Source
from fastjit.notebook.results import Results, stored_of
from fastjit.report.contents import findings
from fastjit.report.page import REPORT
from fastjit.results.declarations import Quantity
from fastjit.results.summary import cautions
from fastjit.studies.catalogue import declarations


def print_cautions(results: Results) -> None:
    """The warnings, less those about null entries, for which the table speaks."""
    warn(cautions(results.summary))


def print_findings(results: Results, output: str, truth: dict[str, float | None] | None = None) -> None:
    """`truth` is by the summary's names, with None for what is not there to be found."""
    source = Source(stored_of(results))
    found = [finding for topic in findings(source).values() for finding in topic]
    headings = ["Finding", "Value"]
    rows = [[finding.label, finding.value] for finding in found]
    if truth:
        headings.append("Truth")
        for row, finding in zip(rows, found, strict=True):
            row.append(_true_value(finding.name, truth))
    print_table(f"{source.observation.name}: {source.observation.size}", headings, rows)
    page = f"; open {Path(output) / REPORT}" if REPORT in results.summary["files"] else ""
    say(f"The results are in {output}{page}")


def _true_value(name: str, truth: dict[str, float | None]) -> str:
    quantity = declarations().get(name)
    if name not in truth or not isinstance(quantity, Quantity):
        return ""
    value = truth[name]
    return "none" if value is None else in_unit(quantity, value, None)
