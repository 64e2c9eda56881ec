"""Analyse a small simulated observation, and compare the findings with the truth."""

import argparse

from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser, "OUT", "folder for the results (default: fastjit-demo)", default="fastjit-demo")
    shared.add_no_report(parser)


def run(options: argparse.Namespace) -> None:
    from fastjit.cli import tables
    from fastjit.pipeline.demo import demo

    with shared.job(options) as job:
        results, truth = demo(**job)
        shared.warn(results.summary["warnings"])
    if not options.quiet:
        rows = [
            (*row, f"{truth[name]:.3g}" if name in truth else "")
            for name, row in tables.findings(results.summary).items()
        ]
        tables.print_table(tables.heading(results.summary), ["Finding", "Value", "Truth"], rows)
        print(f"The results are in {options.output}")
