"""Draw the report again from saved results, and save its figures for a paper."""

import argparse

from fastjit.cli import options as shared
from fastjit.cli.terminal import say


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="OUT", help="the folder that analyze wrote")
    parser.add_argument("--figures", choices=["pdf", "png"], help="also save each figure, as figure-NAME.pdf or .png")
    parser.add_argument("-o", "--output", metavar="PLACE", help="write to this folder or .html file (default: OUT)")
    parser.add_argument("--overwrite", action="store_true", help="replace files of the same names at PLACE")
    shared.add_quiet(parser)


def run(options: argparse.Namespace) -> None:
    from fastjit.cli.console import reporting
    from fastjit.jobs.report import write_report

    with reporting(options.quiet):
        page, *figures = write_report(
            options.results, options.output, figures=options.figures, overwrite=options.overwrite
        )
    if not options.quiet:
        say(f"Wrote {page}" + (f", and {len(figures)} figures beside it" if figures else ""))
