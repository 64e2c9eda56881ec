"""What each command does with its options."""

import argparse
import contextlib
import json
import logging
from collections.abc import Iterator
from typing import Any

import fastjit
from fastjit.cli import tables
from fastjit.cli.console import reporting
from fastjit.pipeline.cluster import cluster_client

logger = logging.getLogger(__name__)


def run(options: argparse.Namespace) -> None:
    {"analyze": _analyze, "convert": _convert, "demo": _demo, "info": _info, "simulate": _simulate}[options.command](
        options
    )


@contextlib.contextmanager
def _job(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Set up the console and any cluster, and give the arguments that every job takes."""
    with reporting(options.quiet) as progress, cluster_client(options.workers, options.scheduler):
        yield {
            "output": options.output,
            "overwrite": options.overwrite,
            "threads": options.threads,
            "progress": progress,
        }


def _open(options: argparse.Namespace) -> Any:
    return fastjit.open(options.input, period=options.period, dm=options.dm)


def _warn(warnings: Any) -> None:
    for warning in warnings:
        logger.warning("%s", warning)


def _analyze(options: argparse.Namespace) -> None:
    observation = _open(options)
    chosen = {
        name: getattr(options, name) for name in ("template", "band", "subbands", "group", "per_channel", "profile")
    }
    with _job(options) as job:
        summary = fastjit.analyze(observation, **chosen, **job).summary
        _warn(summary["warnings"])
    if not options.quiet:
        tables.print_table(tables.heading(summary), ["Finding", "Value"], tables.findings(summary).values())
        print(f"The results are in {options.output}")
    if options.profile:
        tables.print_profile(summary["profile"])


def _demo(options: argparse.Namespace) -> None:
    from fastjit.pipeline.demo import demo

    with _job(options) as job:
        results, truth = demo(**job)
        _warn(results.summary["warnings"])
    if not options.quiet:
        rows = [
            (*row, f"{truth[name]:.3g}" if name in truth else "")
            for name, row in tables.findings(results.summary).items()
        ]
        tables.print_table(tables.heading(results.summary), ["Finding", "Value", "Truth"], rows)
        print(f"The results are in {options.output}")


def _convert(options: argparse.Namespace) -> None:
    observation = _open(options)
    with _job(options) as job:
        _warn(observation.warnings)
        store = fastjit.convert(observation, band=options.band, all_polarisations=options.all_polarisations, **job)
    _announce(store, options)


def _simulate(options: argparse.Namespace) -> None:
    with _job(options) as job:
        store = fastjit.simulate(
            options.preset,
            pulses=options.pulses,
            channels=options.channels,
            bins=options.bins,
            seed=options.seed,
            **job,
        )
    _announce(store, options)


def _announce(store: Any, options: argparse.Namespace) -> None:
    if not options.quiet:
        print(f"Wrote {store.pulses} rows x {store.channels} channels x {store.bins} bins to {options.output}")


def _info(options: argparse.Namespace) -> None:
    with reporting(quiet=False):
        facts = fastjit.info(_open(options))
        _warn(facts["warnings"])
    if options.json:
        print(json.dumps(facts, indent=2))
    else:
        shown = {
            name: "unknown" if value is None else f"{value:.12g}" if isinstance(value, float) else value
            for name, value in facts.items()
        }
        del shown["warnings"]
        tables.print_table(str(shown.pop("input")), ["", ""], shown.items())
