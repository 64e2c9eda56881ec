"""What the study gives, and the names under which it is stored."""

from fastjit.results.declarations import Shown, estimate, value
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, MHZ, NONE, SECONDS


class Jitter(Result, title="Jitter"):
    """How far the TOA of a long average of N pulses scatters, times √N."""

    per_pulse: Estimate | Unsupported = estimate(
        "jitter_per_pulse",
        CYCLES,
        "the large-N limit of σ_τ √N, less radiometer noise and without scintillation",
        label="Jitter per pulse",
        sentence="The jitter is {value} per pulse.",
        shown=Shown.HEADLINE,
    )
    one_hour: Estimate | Unsupported = estimate(
        "jitter_one_hour_s",
        SECONDS,
        "the jitter of a TOA from one hour of pulses",
        label="Jitter in one hour",
        sentence="It limits a TOA from one hour of pulses to {value}.",
        shown=Shown.HEADLINE,
    )
    frequency: float | None = value("jitter_frequency_mhz", MHZ, "the frequency that these refer to: the band's centre")
    radiometer: float = value("radiometer_per_pulse", CYCLES, "the same limit for the radiometer noise alone")
    block: int = value("jitter_block_rows", NONE, "the rows over which TOAs are correlated; 1 if they are not")
