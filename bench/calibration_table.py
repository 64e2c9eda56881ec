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
_OVERVIEW_HEADINGS = "Estimate", "Bias", "Within 1σ", "False alarms", "Gives up"


@dataclass(frozen=True)
class Outcome:
    """One estimate from one seed of one case."""

    estimate: str
    case: str
    truth: float | Reference
    reading: Reading | None


@dataclass(frozen=True)
class Run:
    """All the estimates from one seed of one case."""

    outcomes: list[Outcome]
    failure: str | None = None  #: which case and seed made `analyze` raise, and what it raised


@dataclass(frozen=True)
class _Scored:
    """A reading beside what it should be."""

    offset: float
    error: float | None
    truth: float | Reference


def overview(estimates: Sequence[Estimate], outcomes: Sequence[Outcome]) -> str:
    """One row for each estimate, over all the pulsars. Each share is followed by the number of runs behind it."""
    rows = [_OVERVIEW_HEADINGS, ("---",) * len(_OVERVIEW_HEADINGS)]
    for estimate in estimates:
        by_case = collections.defaultdict(list)
        for outcome in outcomes:
            if outcome.estimate == estimate.name:
                by_case[outcome.case].append(outcome)
        runs = [run for own in by_case.values() for run in own]
        scores = [score for own in by_case.values() for score in _scores(estimate, own)]
        absent = [run for run in runs if run.truth == estimate.nothing]
        due = [run for run in runs if run.truth != estimate.nothing or not estimate.detection]
        covered = [abs(score.offset) <= score.error for score in scores if score.error is not None]
        rows.append(
            (
                f"`{estimate.name}`",
                _bias(estimate, scores),
                _share_of(covered),
                _share_of([_claims(estimate, run.reading) for run in absent]),
                _share_of([not _is_given(estimate, run) for run in due]),
            )
        )
    return _markdown(rows)


def table(estimates: Sequence[Estimate], outcomes: Sequence[Outcome], pool: bool = True) -> str:
    """With `pool`, the pulsars that lack an estimate's effect share one row."""
    rows = [_HEADINGS, ("---",) * len(_HEADINGS)]
    for estimate in estimates:
        own = [outcome for outcome in outcomes if outcome.estimate == estimate.name]
        for place, cells in enumerate(_rows(estimate, own, pool)):
            rows.append(("" if place else f"`{estimate.name}`", *cells))
    return _markdown(rows)


def _markdown(rows: Sequence[Sequence[str]]) -> str:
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
    scores = _scores(estimate, runs)
    missed = sum(not _is_given(estimate, run) for run in runs)
    return str(len(runs)), _bias(estimate, scores), _coverage(scores), "", _share(missed, len(runs))


def _absent(estimate: Estimate, runs: Sequence[Outcome]) -> tuple[str, ...]:
    """The same for pulsars that lack it."""
    alarmed = collections.Counter(run.case for run in runs if _claims(estimate, run.reading))
    alarms = _share(alarmed.total(), len(runs))
    if alarmed and len({run.case for run in runs}) > 1:
        culprits = [f"{name}: {count}" for name, count in alarmed.most_common()]
        alarms += f" ({'; '.join(culprits)})"
    if estimate.detection:  # then null is the right answer
        return str(len(runs)), "", "", alarms, ""
    scores = _scores(estimate, runs)
    bias = _mean([score.offset for score in scores], ".2g")
    return str(len(runs)), bias, _coverage(scores), alarms, _share(len(runs) - len(scores), len(runs))


def _is_given(estimate: Estimate, run: Outcome) -> bool:
    """Whether the run has a value, other than a denial of the effect."""
    if run.reading is None:
        return False
    return not (estimate.detection and run.reading.value == estimate.nothing)


def _scores(estimate: Estimate, runs: Sequence[Outcome]) -> list[_Scored]:
    """The values that the runs of one pulsar gave, false alarms apart."""
    given = [run for run in runs if _is_given(estimate, run)]
    if estimate.detection:
        given = [run for run in given if run.truth != estimate.nothing]
    if runs[0].truth is MEAN_OF_SEEDS:
        offsets = _from_their_mean([run.reading.value for run in given])
    else:
        offsets = [run.reading.value - run.truth for run in given]
    return [_Scored(offset, run.reading.error, run.truth) for offset, run in zip(offsets, given, strict=False)]


def _bias(estimate: Estimate, scores: Sequence[_Scored]) -> str:
    known = [score for score in scores if score.truth is not MEAN_OF_SEEDS]
    if scores and not known:
        return "n/a"
    if not estimate.relative:
        return _mean([score.offset for score in known], ".2g")
    return _mean([100 * score.offset / score.truth for score in known if score.truth], ".1f", "%")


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


def _coverage(scores: Sequence[_Scored]) -> str:
    if not scores or scores[0].error is None:
        return ""
    return _share(sum(abs(score.offset) <= score.error for score in scores), len(scores))


def _share_of(flags: Sequence[bool]) -> str:
    return f"{_share(sum(flags), len(flags))} of {len(flags)}" if flags else ""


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
