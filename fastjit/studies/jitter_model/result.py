"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.model.model import Model
from fastjit.results.declarations import Shown, estimate, file, records, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Record, Result
from fastjit.results.units import CYCLES, INPUT, NONE

FALSE_ALARM = 0.001  # of saying that a true model does not fit


class FittedComponent(Record):
    """The fields of a `Component`, with their errors."""

    phase: Estimate = estimate("phase", CYCLES, "its centre")
    width: Estimate = estimate("width", CYCLES, "its rms width")
    amplitude: Estimate = estimate("amplitude", INPUT, "its mean height")
    modulation: Estimate = estimate("modulation", NONE, "its modulation index m, for a single pulse")
    jitter: Estimate = estimate("jitter", NONE, "its jitter parameter f, for a single pulse")


class ModelFit(Result, title="The fitted model"):
    """The paper's model of Gaussian components that vary in brightness and phase, fitted to the pulses."""

    components: tuple[FittedComponent, ...] = records(
        "model_components", FittedComponent, "the fitted components, in order of phase"
    )
    jitter_per_pulse: Estimate | Unsupported = estimate(
        "model_jitter_per_pulse",
        CYCLES,
        "the jitter that the fitted model predicts for independent pulses; "
        f"quote it only if `model_p_value` is above {FALSE_ALARM}",
        label="Jitter of the model",
        shown=Shown.IF_MEASURED,
    )
    reduced_chi_squared: float = value("model_misfit", NONE, "the fitted model's reduced χ²; about 1 if it fits")
    p_value: float = value("model_p_value", NONE, "the chance of a worse misfit if the model were true")

    profiles: NDArray[np.float64] = variable(
        "model_profile", "model_component bin", INPUT, "mean profile of each component of the fitted model"
    )
    text: str | None = file("model.toml", "the fitted model, if there is one")

    common_modulation: Estimate | Unsupported  #: of the whole row, beyond the components' own
    model: Model  #: the best fit, observed as the data were but in one channel

    @property
    def describes_data(self) -> bool:
        """If not, the components are only an approximation, and their errors are too small to cover that."""
        return self.p_value > FALSE_ALARM

    @property
    def warning(self) -> str | None:
        return self.warnings[0] if self.warnings else None
