"""Writing up the interference that `prepare` found."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.interference.ripple_lines import RippleLine
from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.interference.figures import findings, interference
from fastjit.studies.interference.result import InterferenceFound
from fastjit.studies.study import Topic, study


@study(InterferenceFound, Topic.INTERFERENCE, [interference], findings)
def describe_interference(pulses: Pulses) -> InterferenceFound:
    found = pulses.interference
    rows = _count(found.row_score, "rows")
    return InterferenceFound(
        rows=rows,
        dropouts=rows if isinstance(rows, Unsupported) else int(found.dropout.sum()),
        channels=_count(found.channel_score, "channels"),
        ripple_frequency=found.ripple if isinstance(found.ripple, Unsupported) else found.ripple[0].frequency,
        ripple=found.lines,
        row_flag=found.flagged,
        dropout_flag=found.dropout,
        row_score=found.row_score,
        channel_flag=found.channel_score > 1,
        channel_score=found.channel_score,
        warnings=(*_flag_warnings(pulses), *_ripple_warnings(pulses)),
    )


def _flag_warnings(pulses: Pulses) -> Iterator[str]:
    found = pulses.interference
    fate = "They are still in the results; --exclude-rfi leaves them out."
    row_fate = "They count in neither the jitter nor the states, but do in the rest; --exclude-rfi leaves them out."
    if pulses.choices.exclude_rfi:
        fate = row_fate = "They are left out."

    rows = len(found.row_score)
    if count := np.sum(found.flagged & ~found.dropout):
        yield f"{count} of {rows} rows hold interference. {row_fate}"
    if count := np.sum(found.dropout):
        yield f"{count} of {rows} rows lie in dropouts, where the noise falls with the pulse. {row_fate}"
    if count := np.sum(found.channel_score > 1):
        yield f"{count} of {len(found.channel_score)} channels hold interference. {fate}"


def _ripple_warnings(pulses: Pulses) -> Iterator[str]:
    lines = pulses.interference.lines
    if removed := [_frequency(line) for line in lines if line.removed]:
        remains = " It is still in the TOAs of single channels." if pulses.channel_fits else ""
        yield f"Ripple at {', '.join(removed)} was fitted and removed.{remains}"
    for line in lines:
        if not line.removed:
            yield f"A ripple at {_frequency(line)} keeps step with the pulsar, and is still in the mean profile."


def _frequency(line: RippleLine) -> str:
    if isinstance(line.frequency, Estimate):
        return f"{line.frequency.value:.5g} Hz"
    return f"{line.cycles.value:.5g} cycles a turn"


def _count(score: NDArray[np.float64], noun: str) -> int | Unsupported:
    if not np.isfinite(score).any():
        return Unsupported(f"there are too few {noun} to compare")
    return int(np.sum(score > 1))
