"""Write a simulated observation as a pulse store."""

import argparse

import fastjit
from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser, "STORE.zarr", "folder for the store")
    parser.add_argument(
        "--preset", choices=["vela"], required=True, help="vela: the paper's observation, 38 GB at full size"
    )
    for size in ("pulses", "channels", "bins"):
        parser.add_argument(f"--{size}", type=shared.positive, metavar="N", help=f"override the number of {size}")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same data (default: 0)"
    )


def run(options: argparse.Namespace) -> None:
    sizes = {name: getattr(options, name) for name in ("pulses", "channels", "bins")}
    with shared.job(options) as job:
        store = fastjit.simulate(options.preset, seed=options.seed, **sizes, **job)
    shared.announce(store, options)
