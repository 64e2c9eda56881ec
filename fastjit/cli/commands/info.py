"""Describe an observation."""

import argparse
import json

import fastjit
from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_input(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: argparse.Namespace) -> None:
    from fastjit.cli import tables
    from fastjit.cli.console import reporting
    from fastjit.formats.search.series import UnfoldedError
    from fastjit.jobs.info import describe_series

    with reporting(quiet=False):
        try:
            facts = fastjit.info(shared.open_input(options))
        except UnfoldedError as error:
            facts = describe_series(error.series)
        shared.warn(facts["warnings"])
    if options.json:
        print(json.dumps(facts, indent=2))
    else:
        shown = {
            name: "unknown" if value is None else f"{value:.12g}" if isinstance(value, float) else value
            for name, value in facts.items()
        }
        del shown["warnings"]
        tables.print_table(str(shown.pop("input")), ["", ""], shown.items())
