"""Make a denoised template from an observation."""

import argparse

import fastjit
from fastjit.cli import options as shared
from fastjit.cli.terminal import say


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_input(parser)
    shared.add_output_file(parser, "FILE", "text if it ends in .txt, .asc, .dat or .csv; .npy; otherwise PSRFITS", True)
    shared.add_band(parser)
    shared.add_on_pulse(parser)
    shared.add_running(parser)


def run(options: argparse.Namespace) -> None:
    observation = shared.open_input(options)
    with shared.job(options) as job:
        profile = fastjit.make_template(observation, band=options.band, on_pulse=options.on_pulse, **job)
        shared.warn(observation.warnings)
    if not options.quiet:
        say(f"Wrote a template of {len(profile)} bins to {options.output}")
