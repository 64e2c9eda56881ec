"""The two results that every figure and sentence leans on: what was observed, and its mean profile."""

from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import Shown, estimate, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, DM, INPUT, INPUT_SQUARED, MHZ, NONE, PULSES, SECONDS
from fastjit.wording import counted


class Description(Result, title="The observation"):
    """The observation, and the axes of its results."""

    input: str = value("input", NONE, "the name of the input")
    source: str | None = value("source", NONE, "the pulsar, as the header names it")
    telescope: str | None = value("telescope", NONE, "the telescope, as the header names it")
    start_mjd: float | None = value("start_mjd", "MJD", "when the first row starts")
    duration: float | None = value("duration_s", SECONDS, "from the start of the first row to the end of the last")
    centre_frequency: float | None = value("frequency_mhz", MHZ, "the centre of the band that was analysed")
    bandwidth: float | None = value("bandwidth_mhz", MHZ, "the width of that band")
    rows: int = value("pulses", NONE, "rows that were analysed")
    channels: int = value("channels", NONE, "channels that were analysed")
    bins: int = value("bins", NONE, "phase bins in a profile")
    period: float | None = value("period_s", SECONDS, "the median folding period")
    gate: float = value("gate", "turns", "the part of a turn that a profile spans")
    dm: float | None = value("dm", DM, "the dispersion measure")
    pulses_per_row: float = value("pulses_per_row", PULSES, "1 for single pulses, and more for subintegrations")
    gaps: int = value("gaps", NONE, "places where rows are missing")
    zapped_fraction: float = value("zapped_fraction", NONE, "the share of the profiles that are zapped")

    pulse_number: NDArray[np.int64] = variable(
        "pulse_number", "pulse", NONE, "turns of the pulsar since the first row", coordinate=True
    )
    time: NDArray[np.float64] | None = variable(
        "time", "pulse", SECONDS, "time since the first row, if the period is known", optional=True, coordinate=True
    )
    bin: NDArray[np.int64] = variable("bin", "bin", NONE, "phase bin")
    phase: NDArray[np.float64] = variable("phase", "bin", CYCLES, "phase of the bin", coordinate=True)
    frequency: NDArray[np.float64] | None = variable(
        "frequency", "channel", MHZ, "centre of the channel, if it is known", optional=True, coordinate=True
    )

    @property
    def name(self) -> str:
        return self.source or PurePath(self.input).name or self.input

    @property
    def row(self) -> str:
        """What to call one row."""
        return "pulse" if self.pulses_per_row == 1 else "row"

    @property
    def cycle(self) -> float | None:
        """The seconds that a profile spans."""
        return self.period and self.period * (self.gate or 1)

    @property
    def size(self) -> str:
        rows = counted(self.rows, self.row)
        if self.row == "row":
            rows += f" of {self.pulses_per_row:.0f} pulses"
        return f"{rows} × {counted(self.channels, 'channel')} × {self.bins} bins"


class MeanProfile(Result, title="The mean profile"):
    """The mean of the aligned rows, the template that times them, and the drift that was taken out."""

    least_snr: float = value("least_snr", NONE, "the S/N from which a TOA is trusted")
    effective_width: float | None = value(
        "effective_width",
        CYCLES,
        "W_eff of the template; null if there is no pulse",
        label="Effective width",
        sentence="The template's effective width is {value}.",
    )
    drift: Estimate | Unsupported = estimate(
        "drift_per_pulse",
        "cycles per pulse",
        "the steady slip of the pulse that a slightly wrong period gives; positive when it comes later and later",
        label="Drift",
        sentence="A drift of {value} was taken out.",
    )
    drift_curvature: Estimate | Unsupported = estimate(
        "drift_curvature",
        "cycles per pulse^2",
        "the change of that drift from one pulse to the next, which is taken out only if it is significant",
        label="Bend of the drift",
        sentence="The drift changes by {value}, and that was taken out too.",
        shown=Shown.IF_MEASURED,
    )
    drift_pivot: float = value("drift_pivot", NONE, "the pulse number at which the drift is zero")
    drift_set_aside: int = value("drift_set_aside", NONE, "TOAs that were left out of the fit of the drift")

    template: NDArray[np.float64] = variable("template", "bin", NONE, "the template, with baseline 0 and peak 1")
    profile: NDArray[np.float64] = variable("mean_profile", "bin", INPUT, "mean of the rows, less drift and baseline")
    off_pulse: NDArray[np.bool_] = variable(
        "off_pulse", "bin", NONE, "whether a bin of the mean profile is off the pulse"
    )
    harmonic: NDArray[np.int64] = variable("harmonic", "harmonic", "cycles per turn", "harmonic of the profile")
    power_spectrum: NDArray[np.float64] = variable(
        "power_spectrum", "harmonic", INPUT_SQUARED, "mean |FFT|^2 of the rows, less their baselines"
    )

    @property
    def has_pulse(self) -> bool:
        return self.effective_width is not None
