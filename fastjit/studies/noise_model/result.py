"""What the study gives, and the names under which it is stored."""

from fastjit.results.declarations import estimate, file
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, NONE


class NoiseParameters(Result, title="Noise parameters"):
    """For the subband TOAs, of `group_pulses` pulses each, with their radiometer errors."""

    efac: Estimate | Unsupported = estimate(
        "efac",
        NONE,
        "EFAC, the factor on the radiometer errors",
        label="EFAC",
        sentence="EFAC, which scales the radiometer errors, is {value}.",
    )
    equad: Estimate | Unsupported = estimate(
        "equad", CYCLES, "EQUAD, the scatter that each TOA has alone", label="EQUAD"
    )
    ecorr: Estimate | Unsupported = estimate(
        "ecorr", CYCLES, "ECORR, the scatter that a group's TOAs share", label="ECORR"
    )
    text: str | None = file("noise.par", "EFAC, EQUAD and ECORR for timing software, if the period is known")
