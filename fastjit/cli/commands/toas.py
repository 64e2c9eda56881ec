"""Write TOAs for tempo2 and PINT."""

import argparse
import logging
import sys

import fastjit
from fastjit.cli import options as shared

logger = logging.getLogger(__name__)


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_input(parser)
    parser.add_argument("--template", metavar="FILE", help="PSRFITS, paas .m, .npy or text")
    parser.add_argument(
        "--correction", metavar="FILE", help="correct by shape, with the correction.json of analyze and its template"
    )
    shared.add_output_file(parser, "FILE.tim", "file for the TOAs (default: stdout)")
    shared.add_band(parser)
    parser.add_argument("--subbands", type=shared.positive, metavar="N", help="sum channels into N subbands")
    parser.add_argument("--group", type=shared.positive, metavar="N", help="sum rows in groups of N")
    parser.add_argument("--min-snr", type=float, default=0.0, metavar="S", help="cut TOAs below this S/N")
    parser.add_argument("--site", metavar="NAME", help="the observatory's name in the timing software")
    parser.add_argument(
        "--own-frequency",
        action="store_true",
        help="give TOAs of dedispersed data at each channel's frequency, not all at the centre's",
    )
    shared.add_running(parser)


def run(options: argparse.Namespace) -> None:
    observation = shared.open_input(options)
    chosen = {
        name: getattr(options, name)
        for name in ("correction", "band", "subbands", "group", "min_snr", "site", "own_frequency")
    }
    with shared.job(options) as job:
        job["output"] = sys.stdout if options.output in (None, "-") else options.output
        made = fastjit.toas(observation, options.template, **chosen, **job)
        shared.warn(made.warnings)
        counts = made.written, made.zapped, made.failed, made.cut
        logger.info("Wrote %d TOAs. Left out: %d zapped, %d failed fits, %d cut.", *counts)
