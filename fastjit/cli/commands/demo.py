"""Analyse a small simulated observation, and compare the findings with the truth."""

import argparse

from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser, "OUT", "folder for the results (default: fastjit-demo)", default="fastjit-demo")
    shared.add_no_report(parser)


def run(options: argparse.Namespace) -> None:
    from fastjit.cli import findings
    from fastjit.jobs.demo import demo

    with shared.job(options) as job:
        results, truth = demo(report=not options.no_report, **job)
        findings.print_cautions(results)
    if not options.quiet:
        findings.print_findings(results, options.output, truth)
