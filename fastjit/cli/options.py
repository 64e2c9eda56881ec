"""The options that several commands share, and acting on them."""

import argparse
import contextlib
import logging
from collections.abc import Iterable, Iterator
from typing import Any

import fastjit
from fastjit.cli.terminal import say

logger = logging.getLogger(__name__)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not LO:HI in MHz, such as 2685:2985") from None
    if not 0 <= low < high < float("inf"):
        raise argparse.ArgumentTypeError(f"in {text!r}, LO must lie below HI")
    return low, high


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        nargs="+",
        metavar="INPUT",
        help="PSRFITS, SIGPROC or text files or a folder of them, a PRESTO series, .npy, .npz, or a Zarr store",
    )
    parser.add_argument("--period", type=float, metavar="S", help="supply or override the period, in seconds")
    parser.add_argument("--dm", type=float, metavar="DM", help="supply or override the dispersion measure, in pc/cm^3")
    parser.add_argument("--polyco", metavar="FILE", help="fold search-mode data with this polyco or tempo2 predictor")
    parser.add_argument(
        "--bins", type=positive, metavar="N", help="fold search-mode data, or cut one long column of text, into N bins"
    )
    parser.add_argument(
        "--gate", type=float, metavar="TURNS", help="supply or override the part of a turn that a profile spans"
    )
    parser.add_argument(
        "--dedisperse",
        choices=["shift", "rotate"],
        help="shift the channels of single pulses across rows, or rotate each row (default: as the data call for)",
    )
    parser.add_argument(
        "--axes",
        metavar="NAMES",
        help="the axes of an array or text, such as bin,pulse or pulse,polarisation,channel,bin",
    )
    parser.add_argument("--polarisation", metavar="STATE", help="what the products are: IQUV, AABB, AABBCRCI or INTEN")
    parser.add_argument("--rows", metavar="A:B", help="keep only rows A up to B, counted from 0 and with B left out")
    for noun in ("rows", "channels"):
        parser.add_argument(
            f"--zap-{noun}", action="append", metavar="LIST", help=f"zap these {noun} of the input, such as 3,7,20:40"
        )


def add_on_pulse(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--on-pulse",
        action="append",
        metavar="LO:HI",
        help="the pulse's window in cycles, such as 0.4:0.6 or 0.9:0.1; may be repeated (default: found from the data)",
    )


def add_band(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--band", type=_band, metavar="LO:HI", help="keep only these frequencies, in MHz")


def add_output(parser: argparse.ArgumentParser, metavar: str, meaning: str, default: str | None = None) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=default is None, default=default, help=meaning)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace what fastjit wrote there before, once this run has succeeded"
    )
    add_running(parser)


def add_output_file(parser: argparse.ArgumentParser, metavar: str, meaning: str, required: bool = False) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=required, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace that file, once this run has succeeded")


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="print only errors")


def add_running(parser: argparse.ArgumentParser) -> None:
    add_quiet(parser)
    where = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    where.add_argument("--threads", type=positive, metavar="N", help="on N threads (default: all cores)")
    where.add_argument("--workers", type=positive, metavar="N", help="on a new local Dask cluster of N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="on the Dask cluster at this address")


def add_no_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-report", action="store_true", help="do not draw report.html")


@contextlib.contextmanager
def job(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Set up the console and any cluster, and give the arguments that every job takes."""
    from fastjit.cli.console import reporting
    from fastjit.engine.cluster import cluster_client

    with reporting(options.quiet) as progress, cluster_client(options.workers, options.scheduler):
        yield {
            "output": options.output,
            "overwrite": options.overwrite,
            "threads": options.threads,
            "progress": progress,
        }


def open_input(options: argparse.Namespace) -> Any:
    names = "period", "dm", "polyco", "bins", "gate", "dedisperse", "axes", "polarisation"
    selection = "rows", "zap_rows", "zap_channels"
    return fastjit.open(options.input, **{name: getattr(options, name) for name in names + selection})


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logger.warning("%s", warning)


def announce(store: Any, options: argparse.Namespace) -> None:
    if not options.quiet:
        say(f"Wrote {store.pulses} rows x {store.channels} channels x {store.bins} bins to {options.output}")
