"""Bias, coverage, false alarms and giving up, for every estimate over many seeds of plain and awkward pulsars.

    python bench/calibration.py [--cases PATTERN ...] [--estimates PATTERN ...] [--seeds N] [--processes N]

Each seed goes through `fastjit.analyze` with its defaults. Honest errors hold the truth 68% of the time, give or
take 47% / √seeds. The pulsars are listed in calibration_cases.py, and the truths in calibration_estimates.py.
"""

import argparse
import fnmatch
import functools
import multiprocessing
import os
import pickle
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import threadpoolctl
from calibration_cases import CASES, Case
from calibration_estimates import ESTIMATES, Estimate, Trial
from calibration_table import LEGEND, Outcome, Run, overview, table

import fastjit
from fastjit.model.simulation import Simulation

_PORTRAIT_PULSES = 10_000  # which leave a hundredth of the jitter in a given portrait

Named = TypeVar("Named", Case, Estimate)


def run(case: Case, index: int) -> Run:
    """Analyse one seed of a case, and set every estimate beside its truth."""
    # Cases with one seed would share their noise, and so their false alarms.
    seed = zlib.crc32(case.name.encode()) + index
    with tempfile.TemporaryDirectory() as folder, threadpoolctl.threadpool_limits(1):
        template = write_portrait(case.model, Path(folder)) if case.given_portrait else None
        try:
            summary = fastjit.analyze(fastjit.simulate(case.model, seed=seed), template=template, threads=1).summary
        except Exception as error:  # one seed should not cost the whole table
            return Run([], f"{case.name}, with the seed {seed}: {error!r}")
    trial = Trial(case, Simulation.draw(case.model, seed), summary)
    outcomes = []
    for estimate in ESTIMATES:
        if (truth := estimate.truth(trial)) is not None:
            outcomes.append(Outcome(estimate.name, case.name, truth, estimate.read(summary)))
    return Run(outcomes)


def kept_run(folder: Path | None, case: Case, index: int) -> Run:
    """The same, from `folder` if it was kept there."""
    if folder is None:
        return run(case, index)
    path = folder / f"{case.name} {index}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(run(case, index)))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())


def write_portrait(model: fastjit.Model, folder: Path) -> Path:
    """Save one long profile of the pulsar, with nothing between it and an ideal receiver."""
    ideal = fastjit.Model(
        model.components,
        pulses=1,
        pulses_per_row=_PORTRAIT_PULSES,
        channels=model.channels,
        bins=model.bins,
        period=model.period,
        band=model.band,
        wobble=model.wobble,
        jitter_index=model.jitter_index,
    )
    path = folder / "portrait.zarr"
    fastjit.simulate(ideal, path, threads=1)
    return path


def run_all(cases: Sequence[Case], indices: range, processes: int, folder: Path | None) -> Iterator[Run]:
    """The first seed of every case, then the second, and so on, whatever the number of processes."""
    each_case = list(cases) * len(indices)
    each_index = [index for index in indices for _ in cases]
    run_one = functools.partial(kept_run, folder)
    if processes == 1:
        yield from map(run_one, each_case, each_index)
        return
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(run_one, each_case, each_index)


def matching(entries: Sequence[Named], pattern: str) -> list[Named]:
    matches = [entry for entry in entries if fnmatch.fnmatchcase(entry.name, pattern)]
    if not matches:
        names = "; ".join(entry.name for entry in entries)
        raise argparse.ArgumentTypeError(f"nothing matches {pattern!r}; choose from: {names}")
    return matches


def chosen(entries: Sequence[Named], matches: list[list[Named]] | None) -> list[Named]:
    """The entries that any pattern matched, or all of them if none was given."""
    return [entry for entry in entries if matches is None or any(entry in match for match in matches)]


def whole_number(least: int, text: str) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"give a whole number, {least} or more")
    return int(text)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for flag, entries in (("--cases", CASES), ("--estimates", ESTIMATES)):
        match = functools.partial(matching, entries)
        parser.add_argument(flag, nargs="+", type=match, metavar="PATTERN", help="names, in which * matches anything")
    count = functools.partial(whole_number, 1)
    parser.add_argument("--seeds", type=count, default=100, metavar="N", help="of each case (default: 100)")
    parser.add_argument(
        "--skip-seeds",
        type=functools.partial(whole_number, 0),
        default=0,
        metavar="N",
        help="start after so many, to try a threshold on seeds that did not set it",
    )
    parser.add_argument("--processes", type=count, default=os.cpu_count() or 1, metavar="N", help="default: all cores")
    parser.add_argument("--each", action="store_true", help="give each pulsar that lacks an effect its own row")
    parser.add_argument("--brief", action="store_true", help="one row for each estimate, over all the pulsars")
    parser.add_argument(
        "--keep",
        type=Path,
        metavar="FOLDER",
        help="save each run here, and reuse those that it holds; empty it when the code changes",
    )
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(arguments)
    cases = chosen(CASES, options.cases)
    indices = range(options.skip_seeds, options.skip_seeds + options.seeds)
    outcomes = []
    failures = []
    for done, result in enumerate(run_all(cases, indices, options.processes, options.keep), 1):
        outcomes += result.outcomes
        if result.failure:
            failures.append(result.failure)
        if done % len(cases) == 0:
            print(f"{done // len(cases)} of {options.seeds} seeds", file=sys.stderr, flush=True)

    estimates = chosen(ESTIMATES, options.estimates)
    print(overview(estimates, outcomes) if options.brief else table(estimates, outcomes, pool=not options.each))
    print(f"\n{LEGEND}")
    if failures:
        print("\nThese analyses failed, and are not in the table:\n")
        for failure in failures:
            print(f"- {failure}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
