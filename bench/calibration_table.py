"""Scoring estimates against their truths, as a Markdown table."""

import collections
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from calibration_estimates import MEAN_OF_SEEDS, Estimate, Reading, Reference

ALARM_SIGMA = 3  # honest errors pass it by chance 0.27% of the time

LEGEND = f"""\
Bias is the mean of the estimates less the truth, with its standard error. Within 1σ counts the estimates that were
given. A false alarm is an effect reported in a pulsar without it; for an estimate that always has a value, it is one
{ALARM_SIGMA}σ from none. To give up is to give null, or to miss an effect that is there. Where the truth has no closed
form there is no bias (n/a), and the errors are set against the mean of the seeds."""

_HEADINGS = "Estimate", "Pulsar", "Runs", "Bias", "Within 1σ", "False alarms", "Gives up"


@dataclass(frozen=True)
class Outcome:
    """One estimate from one seed of one case."""

    estimate: str
    case: str
    truth: float | Reference
    reading: Reading | None


def table(estimates: Sequence[Estimate], outcomes: Sequence[Outcome], pool: bool = True) -> str:
    """With `pool`, the pulsars that lack an estimate's effect share one row."""
    rows = [_HEADINGS, ("---",) * len(_HEADINGS)]
    for estimate in estimates:
        own = [outcome for outcome in outcomes if outcome.estimate == estimate.name]
        for place, cells in enumerate(_rows(estimate, own, pool)):
            rows.append(("" if place else f"`{estimate.name}`", *cells))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _rows(estimate: Estimate, outcomes: Sequence[Outcome], pool: bool) -> Iterator[tuple[str, ...]]:
    with_effect = collections.defaultdict(list)
    without = collections.defaultdict(list)
    for outcome in outcomes:
        by_case = without if outcome.truth == estimate.nothing else with_effect
        by_case[outcome.case].append(outcome)
    for name, runs in with_effect.items():
        yield name, *_present(estimate, runs)
    if pool and len(without) > 1:
        pooled = [outcome for runs in without.values() for outcome in runs]
        without = {f"{len(without)} without the effect": pooled}
    for name, runs in without.items():
        yield name, *_absent(estimate, runs)


def _present(estimate: Estimate, runs: Sequence[Outcome]) -> tuple[str, ...]:
    """The cells from Runs on, for a pulsar that has the effect."""
    found = [run for run in runs if run.reading and not _denies(estimate, run.reading)]
    readings = [run.reading for run in found]
    if runs[0].truth is MEAN_OF_SEEDS:
        bias = "n/a"
        offsets = _from_their_mean([reading.value for reading in readings])
    else:
        offsets = [run.reading.value - run.truth for run in found]
        shares = [100 * offset / run.truth for offset, run in zip(offsets, found, strict=True)]
        bias = _mean(shares, ".1f", "%") if estimate.relative else _mean(offsets, ".2g")
    gives_up = _share(len(runs) - len(found), len(runs))
    return str(len(runs)), bias, _coverage(offsets, readings), "", gives_up


def _absent(estimate: Estimate, runs: Sequence[Outcome]) -> tuple[str, ...]:
    """The same for pulsars that lack it."""
    alarmed = collections.Counter(run.case for run in runs if _claims(estimate, run.reading))
    alarms = _share(alarmed.total(), len(runs))
    if alarmed and len({run.case for run in runs}) > 1:
        culprits = [f"{name}: {count}" for name, count in alarmed.most_common()]
        alarms += f" ({'; '.join(culprits)})"
    if estimate.detection:  # then null is the right answer
        return str(len(runs)), "", "", alarms, ""
    readings = [run.reading for run in runs if run.reading]
    offsets = [reading.value - estimate.nothing for reading in readings]
    gives_up = _share(len(runs) - len(readings), len(runs))
    return str(len(runs)), _mean(offsets, ".2g"), _coverage(offsets, readings), alarms, gives_up


def _denies(estimate: Estimate, reading: Reading) -> bool:
    return estimate.detection and reading.value == estimate.nothing


def _claims(estimate: Estimate, reading: Reading | None) -> bool:
    if reading is None:
        return False
    if estimate.detection:
        return reading.value != estimate.nothing
    return abs(reading.value - estimate.nothing) > ALARM_SIGMA * reading.error


def _from_their_mean(values: Sequence[float]) -> list[float]:
    """Each value's offset from the mean of all, enlarged for its own pull on that mean. One value gives none."""
    if len(values) < 2:
        return []
    mean = statistics.fmean(values)
    enlargement = math.sqrt(len(values) / (len(values) - 1))
    return [(value - mean) * enlargement for value in values]


def _coverage(offsets: Sequence[float], readings: Sequence[Reading]) -> str:
    if not offsets or readings[0].error is None:
        return ""
    covered = sum(abs(offset) <= reading.error for offset, reading in zip(offsets, readings, strict=True))
    return _share(covered, len(offsets))


def _mean(values: Sequence[float], style: str, unit: str = "") -> str:
    if not values:
        return ""
    text = f"{statistics.fmean(values):+{style}}"
    if len(values) > 1:
        text += f" ± {statistics.stdev(values) / math.sqrt(len(values)):{style}}"
    return text + unit


def _share(count: int, total: int) -> str:
    percent = 100 * count / total
    return f"{percent:.2g}%" if percent < 10 else f"{percent:.0f}%"
