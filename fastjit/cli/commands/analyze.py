"""Measure jitter, noise parameters, modes and interference, and write a report."""

import argparse

import fastjit
from fastjit.cli import options as shared


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_input(parser)
    shared.add_output(parser, "OUT", "folder for the results")
    parser.add_argument(
        "--template", metavar="FILE", help="PSRFITS, paas .m, .npy or text (default: made from the data)"
    )
    shared.add_band(parser)
    shared.add_on_pulse(parser)
    parser.add_argument(
        "--subbands",
        type=shared.positive,
        metavar="N",
        help="sum channels into N subbands (default: 24, or every channel if fewer)",
    )
    parser.add_argument(
        "--group",
        type=shared.positive,
        metavar="N",
        help="sum rows in groups of N for subband TOAs (default: 36 pulses, or fewer for small data)",
    )
    parser.add_argument(
        "--per-channel",
        action="store_true",
        help="also time every pulse in every channel, and correlate all the channels",
    )
    parser.add_argument(
        "--exclude-rfi", action="store_true", help="leave out the rows and channels that are flagged as interference"
    )
    parser.add_argument(
        "--arrival-bins",
        type=float,
        metavar="N",
        help="group pulses by arrival time in ranges N bins wide (default: 4, or to suit the scatter)",
    )
    shared.add_no_report(parser)
    parser.add_argument("--profile", action="store_true", help="say where the time went")


def run(options: argparse.Namespace) -> None:
    from fastjit.limits import check_matrices

    observation = shared.open_input(options)
    channels = observation.channels_in(options.band)
    # analyze checks this too, but only after seconds of imports.
    check_matrices(observation.name, options.subbands or 1, (channels.stop - channels.start) * options.per_channel)

    from fastjit.cli import findings, tables

    names = "template", "band", "subbands", "group", "per_channel", "exclude_rfi", "arrival_bins", "profile"
    chosen = {name: getattr(options, name) for name in names}
    with shared.job(options) as job:
        results = fastjit.analyze(observation, on_pulse=options.on_pulse, report=not options.no_report, **chosen, **job)
        findings.print_cautions(results)
    if not options.quiet:
        findings.print_findings(results, options.output)
    if options.profile:
        tables.print_profile(results.summary["profile"])
