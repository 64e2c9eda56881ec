"""A pulsar and how it is observed."""

import math
from dataclasses import dataclass

from fastjit.limits import MAX_BINS, MAX_CHANNELS, MIN_BINS
from fastjit.model.components import Component, require


@dataclass(frozen=True)
class Model:
    """Everything that `simulate` needs."""

    components: tuple[Component, ...]
    pulses: int = 1024
    channels: int = 1
    bins: int = 512
    snr: float = 100.0  #: the mean profile's peak over the noise in one bin of one pulse, summed over the band
    period: float = 1.0  #: s
    drift: float = 0.0  #: cycles per pulse, positive when pulses come later and later
    band: tuple[float, float] = (1200.0, 1600.0)  #: MHz, from edge to edge
    usable_band: tuple[float, float] | None = None  #: MHz; outside it the pulsar fades into the noise
    dm: float = 0.0  #: pc cm⁻³
    dedispersed: bool = True
    block_pulses: float | None = None  #: pulses recorded between gaps; None for no gaps
    gap_pulses: float = 3.0  #: the mean length of a gap
    source: str = "simulated"
    telescope: str = "barycenter"
    start_mjd: int = 60000

    def __post_init__(self) -> None:
        object.__setattr__(self, "components", tuple(self.components))
        require(len(self.components) > 0, "components", self.components, "at least one")
        require(1 <= self.pulses <= 10**8, "pulses", self.pulses, "1 to 100000000")
        require(1 <= self.channels <= MAX_CHANNELS, "channels", self.channels, f"1 to {MAX_CHANNELS}")
        require(MIN_BINS <= self.bins <= MAX_BINS, "bins", self.bins, f"{MIN_BINS} to {MAX_BINS}")
        require(self.snr > 0, "snr", self.snr, "a positive number")
        require(0 < self.period < math.inf, "period", self.period, "a positive number of seconds")
        require(math.isfinite(self.drift), "drift", self.drift, "a number of cycles per pulse")
        for name, band in (("band", self.band), ("usable_band", self.usable_band or self.band)):
            require(
                len(band) == 2 and 0 < band[0] < band[1] < math.inf, name, band, "a low and a high frequency in MHz"
            )
        require(0 <= self.dm < math.inf, "dm", self.dm, "0 or more")
        require(self.block_pulses is None or self.block_pulses >= 1, "block_pulses", self.block_pulses, "1 or more")
        require(1 <= self.gap_pulses < math.inf, "gap_pulses", self.gap_pulses, "1 or more")


#: The geometry is that of the paper's Parkes observation. The pulse is only like Vela's: a steady core,
#: a bright and fickle leading part, which makes bright pulses early, and a faint trailing part.
VELA = Model(
    components=(
        Component(phase=0.4945, width=0.0028, amplitude=0.55, modulation=1.3, jitter=0.4),
        Component(phase=0.5, width=0.0040, amplitude=1.0, modulation=0.5, jitter=0.3),
        Component(phase=0.5115, width=0.0065, amplitude=0.35, modulation=0.6, jitter=0.3),
    ),
    pulses=18254,
    channels=512,
    bins=2048,
    snr=30.0,
    period=0.0893,
    drift=2e-6,
    band=(2620.0, 3020.0),
    usable_band=(2685.0, 2985.0),
    dm=67.97,
    block_pulses=18254 / 204,
    gap_pulses=2.75,
    source="simulated Vela",
    telescope="parkes",
    start_mjd=57532,
)

PRESETS = {"vela": VELA}
