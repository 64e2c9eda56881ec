"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import estimate, records, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Record, Result
from fastjit.results.units import CYCLES, INPUT, NONE, PULSES


class ShapeChange(Record):
    """An abrupt change of the pulse's shape."""

    pulse: Estimate = estimate("pulse", NONE, "the number of the first changed pulse")
    decay_pulses: Estimate | Unsupported = estimate("decay_pulses", PULSES, "the time in which it falls by a factor e")
    remaining: float = value("remaining", NONE, "the share that is left after that decay; 0 unless the data demand one")
    size: float = value("size", NONE, "the rms of the change at its onset, over that of the mean profile")
    significance: float = value("significance", NONE, "in standard deviations, before allowing for the search")

    profile: NDArray[np.float64]  #: (bin,): the change in a pulse of mean brightness, less its mean


class States(Result, title="Nulls, modes and changes"):
    """Nulls, modes and abrupt changes. Arrays over states have the nulls first; a state that is never seen is NaN."""

    null_fraction: Estimate | Unsupported = estimate(
        "null_fraction",
        NONE,
        "the share of the rows in which the pulsar is off. If none is found it is 0, and its error is an upper limit",
        label="Nulls",
        sentence="Nulls make up {value} of the {row}s.",
        percent=True,
    )
    modes: int = value("modes", NONE, "how many shapes the pulsar switches between; 0 if no pulse shows", label="Modes")
    searched_modes: bool | None = value("modes_searched", NONE, "whether the rows were enough to look for modes")
    mode_scale: int = value("mode_scale_rows", NONE, "the rows that were averaged to see the modes; 0 without modes")
    changes: tuple[ShapeChange, ...] = records("shape_changes", ShapeChange, "each abrupt change of shape")

    state: NDArray[np.int8] = variable(
        "state", "pulse", NONE, "0 null, 1 and up the modes with the commonest first, -1 unknown"
    )
    probability: NDArray[np.float32] = variable(
        "state_probability", "pulse", NONE, "the chance that the state is right"
    )
    transition: NDArray[np.float64] = variable(
        "transition", "state_a state_b", NONE, "chance that a row in state a is followed by one in state b"
    )
    transition_error: NDArray[np.float64] = variable("transition_error", "state_a state_b", NONE, "its error")
    dwell_pulses: NDArray[np.float64] = variable("dwell_pulses", "state_a", PULSES, "mean length of a stay")
    dwell_error: NDArray[np.float64] = variable("dwell_pulses_error", "state_a", PULSES, "its error")

    fraction: NDArray[np.float64]  #: (state,): the share of the rows in each


class StateProfiles(Result, title="Profiles of the states"):
    """The profile of each state and each change. With two or more modes, each row is timed against its own."""

    rows: NDArray[np.int64] = variable("state_rows", "state_a", NONE, "rows in each state, nulls first")
    profile: NDArray[np.float64] = variable("state_profile", "state_a bin", INPUT, "their mean profile")
    change_profile: NDArray[np.float64] = variable(
        "change_profile", "change bin", INPUT, "each abrupt change of shape at its onset"
    )
    mode_template: NDArray[np.float64] | None = variable(
        "mode_template", "mode bin", NONE, "the template of each mode, all in the phase of mean_profile", optional=True
    )
    mode_toa: NDArray[np.float64] | None = variable(
        "mode_toa", "pulse", CYCLES, "shift from the template of the row's mode, drift taken out", optional=True
    )
    mode_toa_error: NDArray[np.float64] | None = variable(
        "mode_toa_error", "pulse", CYCLES, "error from the fit residual", optional=True
    )
