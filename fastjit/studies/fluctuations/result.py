"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, estimate, records, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Record, Result
from fastjit.results.units import CYCLES, INPUT_SQUARED, NONE, PULSES

_FREQUENCY = "fluctuation_frequency"
_PER_PULSE = "cycles per pulse"


class PeriodicFeature(Record):
    """A significant peak of the two-dimensional fluctuation spectrum."""

    p3: Estimate = estimate("period_pulses", PULSES, "its P3; if that wanders, the reciprocal of the mean of 1 / P3")
    p2: Estimate | Unsupported = estimate("subpulse_spacing", CYCLES, "its P2, if it drifts")
    p2_degrees: Estimate | Unsupported = estimate("subpulse_spacing_degrees", "degrees", "the same in longitude")
    harmonic: int = value("harmonic", NONE, "1 for a fundamental, and n for the nth harmonic of another feature")
    slowest: float = value("lowest_frequency", _PER_PULSE, "where it falls to a tenth of its height")
    fastest: float = value("highest_frequency", _PER_PULSE, "the same on its other side")
    power: float = value("relative_power", NONE, "its power over that of the strongest feature")
    significance: float = value("significance", NONE, "in standard deviations, before allowing for the search")


class Fluctuations(Result, title="Fluctuations"):
    """How the intensity at each phase varies. Powers are NaN if the rows are too few for a spectrum."""

    p3: Estimate | Unsupported = estimate(
        "modulation_period_pulses",
        PULSES,
        "P3, the period of the strongest modulation that is not a harmonic; it may be an alias",
        label="P3",
        sentence="The pulses are modulated with a period P3 of {value}, or an alias.",
    )
    p2: Estimate | Unsupported = estimate(
        "subpulse_spacing",
        CYCLES,
        "P2, the spacing of drifting subpulses; positive if they come later and later",
        label="P2",
        sentence="Subpulses drift with a spacing P2 of {value}; positive is towards later phases.",
        shown=Shown.IF_MEASURED,
    )
    shortest_searched: float | None = value("shortest_period_searched_pulses", PULSES, "the shortest P3 searched for")
    longest_searched: float | None = value("longest_period_searched_pulses", PULSES, "the longest")
    features: tuple[PeriodicFeature, ...] = records(
        "periodic_features", PeriodicFeature, "each significant periodic feature, the strongest first"
    )

    modulation_index: NDArray[np.float64] = variable(
        "modulation_index", "bin", NONE, "rms over mean at each phase, less the noise"
    )
    modulation_index_error: NDArray[np.float64] = variable("modulation_index_error", "bin", NONE, "its error")
    frequency: NDArray[np.float64] = variable(_FREQUENCY, _FREQUENCY, _PER_PULSE, "1 / P3")
    phase: NDArray[np.float64] = variable("longitude", "longitude", CYCLES, "on-pulse phase")
    lrfs: NDArray[np.float64] = variable(
        "lrfs", f"{_FREQUENCY} longitude", INPUT_SQUARED, "longitude-resolved fluctuation spectrum"
    )
    wave: NDArray[np.float64] = variable("wave", "wave", "cycles per turn", "1 / P2")
    two_dfs: NDArray[np.float64] = variable(
        "two_dfs", f"{_FREQUENCY} wave", INPUT_SQUARED, "two-dimensional fluctuation spectrum"
    )

    significance: float  #: of the peak behind `p3`, in standard deviations for one trial; NaN with no peak
    on_energy: NDArray[np.float64] | None = None  #: (row,), in units of the mean profile's energy
    off_energy: NDArray[np.float64] | None = None
