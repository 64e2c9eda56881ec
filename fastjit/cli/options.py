"""The commands and their options. Only the standard library is imported."""

import argparse
from typing import NoReturn

from fastjit.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see `{self.prog} --help`.\n")


def _positive(text: str) -> int:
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


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        nargs="+",
        metavar="INPUT",
        help="PSRFITS files or a folder of them, a .npy file, or a Zarr store or its URL",
    )
    parser.add_argument("--period", type=float, metavar="S", help="supply or override the period, in seconds")
    parser.add_argument("--dm", type=float, metavar="DM", help="supply or override the dispersion measure, in pc/cm^3")


def _add_band(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--band", type=_band, metavar="LO:HI", help="keep only these frequencies, in MHz")


def _add_output(parser: argparse.ArgumentParser, metavar: str, meaning: str, default: str | None = None) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=default is None, default=default, help=meaning)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace what fastjit wrote there before, once this run has succeeded"
    )
    parser.add_argument("--quiet", action="store_true", help="print only errors")
    where = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    where.add_argument("--threads", type=_positive, metavar="N", help="on N threads (default: all cores)")
    where.add_argument("--workers", type=_positive, metavar="N", help="on a new local Dask cluster of N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="on the Dask cluster at this address")


def _add_no_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-report", action="store_true", help="write only summary.json and results.zarr")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fastjit",
        description="Measure pulsar jitter in single pulses.",
        epilog="Start with `fastjit demo`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fastjit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".", allow_abbrev=False
        )

    demo = command("demo", "analyse a small simulated observation, and compare the findings with the truth")
    _add_output(demo, "OUT", "folder for the results (default: fastjit-demo)", default="fastjit-demo")
    _add_no_report(demo)

    analyze = command("analyze", "measure TOAs, ACFs, correlations between frequencies and principal components")
    _add_input(analyze)
    _add_output(analyze, "OUT", "folder for the results")
    analyze.add_argument("--template", metavar="FILE", help="PSRFITS or .npy (default: made from the data)")
    _add_band(analyze)
    analyze.add_argument(
        "--subbands",
        type=_positive,
        metavar="N",
        help="sum channels into N subbands (default: 24, or every channel if fewer)",
    )
    analyze.add_argument(
        "--group",
        type=_positive,
        metavar="N",
        help="sum rows in groups of N for subband TOAs (default: 36 pulses, or fewer for small data)",
    )
    analyze.add_argument(
        "--per-channel",
        action="store_true",
        help="also time every pulse in every channel, and correlate all the channels",
    )
    _add_no_report(analyze)
    analyze.add_argument("--profile", action="store_true", help="say where the time went")

    convert = command("convert", "write a pulse store, the quickest input for analyze")
    _add_input(convert)
    _add_output(convert, "STORE.zarr", "folder for the store")
    _add_band(convert)
    convert.add_argument(
        "--all-polarisations", action="store_true", help="keep every polarisation product, not only total intensity"
    )

    info = command("info", "describe an observation")
    _add_input(info)
    info.add_argument("--json", action="store_true", help="print JSON")

    simulate = command("simulate", "write a simulated observation as a pulse store")
    _add_output(simulate, "STORE.zarr", "folder for the store")
    simulate.add_argument(
        "--preset", choices=["vela"], required=True, help="vela: the paper's observation, 38 GB at full size"
    )
    for size in ("pulses", "channels", "bins"):
        simulate.add_argument(f"--{size}", type=_positive, metavar="N", help=f"override the number of {size}")
    simulate.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same data (default: 0)"
    )
    return parser
