"""Write a simulated observation as a pulse store."""

import argparse
from pathlib import Path

import fastjit
from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_output(parser, "STORE.zarr", "folder for the store")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--preset", choices=["vela"], help="vela: the paper's observation, 38 GB at full size")
    source.add_argument("--model", type=Path, metavar="FILE.toml", help="a model, such as one that analyze has fitted")
    for size in ("pulses", "channels", "bins"):
        parser.add_argument(f"--{size}", type=shared.positive, metavar="N", help=f"override the number of {size}")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same data (default: 0)"
    )


def run(options: argparse.Namespace) -> None:
    sizes = {name: getattr(options, name) for name in ("pulses", "channels", "bins")}
    with shared.job(options) as job:
        store = fastjit.simulate(options.preset or options.model, seed=options.seed, **sizes, **job)
    shared.announce(store, options)
