"""Writing up the interference that `prepare` found."""

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.interference.figures import findings, interference
from fastjit.studies.interference.result import InterferenceFound, Ripple
from fastjit.studies.study import Topic, study


@study(InterferenceFound, Topic.INTERFERENCE, [interference], findings)
def describe_interference(pulses: Pulses) -> InterferenceFound:
    found = pulses.interference
    rows = _count(found.row_score, "rows")
    channels = _count(found.channel_score, "channels")

    fate = "They are still in the results; --exclude-rfi leaves them out."
    if pulses.choices.exclude_rfi:
        fate = "They are left out."
    warnings = []
    if rows:
        warnings.append(f"{rows} of {len(found.row_score)} rows hold interference. {fate}")
    if channels:
        warnings.append(f"{channels} of {len(found.channel_score)} channels hold interference. {fate}")

    lines = [] if isinstance(found.ripple, Unsupported) else list(found.ripple)
    if locked := found.locked_ripple:
        lines.append(locked)
        warnings.append(
            f"A ripple at {locked.frequency.value:.5g} Hz keeps step with the pulsar, and is in the mean profile."
        )
    lines.sort(key=lambda line: -line.amplitude.value)
    strongest: Estimate | Unsupported = lines[0].frequency if lines else found.ripple  # type: ignore[assignment]
    return InterferenceFound(
        rows=rows,
        channels=channels,
        ripple_frequency=strongest,
        ripple=tuple(
            Ripple(frequency=one.frequency, amplitude=one.amplitude, toa_error=one.toa_error) for one in lines
        ),
        row_flag=found.flagged,
        row_score=found.row_score,
        channel_flag=found.channel_score > 1,
        channel_score=found.channel_score,
        warnings=tuple(warnings),
    )


def _count(score: NDArray[np.float64], noun: str) -> int | Unsupported:
    if not np.isfinite(score).any():
        return Unsupported(f"there are too few {noun} to compare")
    return int(np.sum(score > 1))
