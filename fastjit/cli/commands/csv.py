"""Write the results for each pulse as CSV."""

import argparse
import sys

from fastjit.cli import options as shared
from fastjit.cli.terminal import say


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="OUT", help="the folder that analyze wrote")
    shared.add_output_file(parser, "FILE.csv", "file for the table (default: stdout)")
    parser.add_argument(
        "--variables",
        type=lambda text: text.split(","),
        metavar="A,B",
        help="only these, such as toa,snr (default: all that there are for each pulse)",
    )
    shared.add_quiet(parser)


def run(options: argparse.Namespace) -> None:
    from fastjit.jobs.export import write_csv

    output = sys.stdout if options.output in (None, "-") else options.output
    write_csv(options.results, output, variables=options.variables, overwrite=options.overwrite)
    if output is not sys.stdout and not options.quiet:
        say(f"Wrote {output}")
