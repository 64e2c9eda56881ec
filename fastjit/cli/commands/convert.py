"""Write a pulse store, the quickest input for analyze."""

import argparse

import fastjit
from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_input(parser)
    shared.add_output(parser, "STORE.zarr", "folder for the store")
    shared.add_band(parser)
    parser.add_argument(
        "--all-polarisations", action="store_true", help="keep every polarisation product, not only total intensity"
    )


def run(options: argparse.Namespace) -> None:
    observation = shared.open_input(options)
    with shared.job(options) as job:
        store = fastjit.convert(observation, band=options.band, all_polarisations=options.all_polarisations, **job)
        shared.warn(observation.warnings)
    shared.announce(store, options)
