"""A pulsar and how it is observed."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.limits import MAX_BINS, MAX_CHANNELS, MAX_COMPONENTS, MIN_BINS
from fastjit.model.components import Component, require
from fastjit.model.effects import (
    LONGEST_MEMORY,
    Change,
    DmVariation,
    Dropouts,
    Impulses,
    Mode,
    Narrowband,
    Nulls,
    Ripple,
    Scintillation,
    SelfNoise,
    Subpulses,
    Wobble,
)

_EDGE = 0.02  # of the band: the scale on which the pulsar fades outside the usable part
MOST_PULSES = 10**8
MOST_PULSES_PER_ROW = 10**6
_WIDEST_WOBBLE = 10  # widths of the narrowest component; the series for the true jitter converges within it


@dataclass(frozen=True)
class Model:
    """Everything that `simulate` needs."""

    components: tuple[Component, ...]
    pulses: int = 1024  #: rows, each of `pulses_per_row` pulses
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
    pulses_per_row: int = 1  #: how many pulses each row is the mean of
    common_modulation: float = 0.0  #: the rms of a log-normal factor of mean 1 on the whole of each row
    correlation_pulses: float = 0.0  #: the deviates behind amplitudes and phases correlate as exp(−Δn / this)
    decorrelation_bandwidth: float | None = None  #: MHz; and between channels as exp(−Δν² / 2 this²)
    jitter_index: float = 0.0  #: the rms of each component's phase ∝ (ν / ν₀)^this, with ν₀ the band's centre
    self_noise: SelfNoise | None = None
    scintillation: Scintillation | None = None
    dm_variation: DmVariation | None = None
    nulls: Nulls | None = None
    modes: tuple[Mode, ...] = ()
    subpulses: Subpulses | None = None
    changes: tuple[Change, ...] = ()
    impulses: Impulses | None = None
    narrowband: tuple[Narrowband, ...] = ()
    ripple: tuple[Ripple, ...] = ()
    drift_curvature: float = 0.0  #: what `drift` gains with each pulse, in cycles per pulse²
    wobble: Wobble | None = None
    dropouts: Dropouts | None = None

    def __post_init__(self) -> None:
        for name in ("components", "band", "usable_band", "modes", "changes", "narrowband", "ripple"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(getattr(self, name)))
        require(len(self.components) > 0, "components", self.components, "at least one")
        for name, count in (("components", len(self.components)), ("modes", len(self.modes))):
            require(count <= MAX_COMPONENTS, f"the number of {name}", count, f"at most {MAX_COMPONENTS}")
        require(1 <= self.pulses_per_row <= MOST_PULSES_PER_ROW, "pulses_per_row", self.pulses_per_row, "1 to 1000000")
        most_rows = MOST_PULSES // self.pulses_per_row
        require(1 <= self.pulses <= most_rows, "pulses", self.pulses, f"1 to {most_rows}")
        require(1 <= self.channels <= MAX_CHANNELS, "channels", self.channels, f"1 to {MAX_CHANNELS}")
        require(MIN_BINS <= self.bins <= MAX_BINS, "bins", self.bins, f"{MIN_BINS} to {MAX_BINS}")
        require(self.snr > 0, "snr", self.snr, "a positive number")
        require(0 < self.period < math.inf, "period", self.period, "a positive number of seconds")
        require(math.isfinite(self.drift), "drift", self.drift, "a number of cycles per pulse")
        require(abs(self.drift_curvature) <= 1, "drift_curvature", self.drift_curvature, "-1 to 1 cycles per pulse²")
        for name, band in (("band", self.band), ("usable_band", self.usable_band or self.band)):
            require(
                len(band) == 2 and 0 < band[0] < band[1] < math.inf, name, band, "a low and a high frequency in MHz"
            )
        require(0 <= self.dm < math.inf, "dm", self.dm, "0 or more")
        require(self.block_pulses is None or self.block_pulses >= 1, "block_pulses", self.block_pulses, "1 or more")
        require(1 <= self.gap_pulses <= 1e10, "gap_pulses", self.gap_pulses, "1 to 1e10")
        require(0 <= self.start_mjd <= 10**6, "start_mjd", self.start_mjd, "0 to 1000000")
        self._check_variation()
        self._check_states()
        self._check_interference()

    def _check_variation(self) -> None:
        memory = self.correlation_pulses
        require(0 <= memory <= LONGEST_MEMORY, "correlation_pulses", memory, f"0 to {LONGEST_MEMORY}")
        require(0 <= self.common_modulation <= 100, "common_modulation", self.common_modulation, "0 to 100")
        require(abs(self.jitter_index) <= 20, "jitter_index", self.jitter_index, "-20 to 20")
        low, high = self.band
        if (scale := self.decorrelation_bandwidth) is not None:
            finest = (high - low) / 100
            require(finest <= scale < math.inf, "decorrelation_bandwidth", scale, f"{finest:g} MHz or more")
        if self.chromatic_jitter:
            expected = "up to 10000 where jitter changes with frequency"
            require(self.pulses_per_row <= 10**4, "pulses_per_row", self.pulses_per_row, expected)
        if self.wobble:
            most = _WIDEST_WOBBLE * min(part.width for part in self.components)
            expected = f"up to {most:g} cycles, which is {_WIDEST_WOBBLE} times the narrowest width"
            require(self.wobble.rms <= most, "the wobble's rms", self.wobble.rms, expected)
        for part in self.components if self.evolving else ():
            widest = max(part.width * (edge / self.centre) ** part.width_index for edge in self.band)
            require(widest <= 0.5, "width_index", part.width_index, "one that keeps the width within 0.5 cycles")

    def _check_states(self) -> None:
        count = len(self.components)
        for entry, name in itertools.product((*self.modes, *self.changes), ("scales", "shifts")):
            values = getattr(entry, name)
            require(len(values) in (0, count), name, list(values), f"one for each of the {count} components")
        shining = not self.modes or any(any(mode.scales or [1]) for mode in self.modes)
        require(shining, "every scale of every mode", 0, "one above 0")

    def _check_interference(self) -> None:
        low, high = self.band
        for source in self.narrowband:
            inside = low <= source.frequency <= high
            require(inside, "a narrowband frequency", source.frequency, f"{low:g} to {high:g} MHz")
        if self.impulses or self.narrowband:
            require(self.snr < math.inf, "snr", self.snr, "a finite one, since interference is measured in noise")

    @property
    def centre(self) -> float:
        """The frequency in MHz at which the components are as given."""
        return sum(self.band) / 2

    @property
    def channel_width(self) -> float:
        return (self.band[1] - self.band[0]) / self.channels

    @property
    def frequency(self) -> NDArray[np.float64]:
        """(channel,) centres in MHz."""
        low, high = self.band
        return low + (np.arange(self.channels) + 0.5) * (high - low) / self.channels

    @property
    def gain(self) -> NDArray[np.float64]:
        """(channel,): how much of the pulsar each channel shows."""
        low, high = self.usable_band or self.band
        outside = np.maximum(np.maximum(low - self.frequency, self.frequency - high), 0)
        return np.exp(-outside / (_EDGE * np.ptp(self.band)))

    @property
    def evolving(self) -> bool:
        """Whether the components' amplitudes, widths or phases depend on frequency."""
        return any(part.spectral_index or part.width_index or part.phase_slope for part in self.components)

    @property
    def chromatic_jitter(self) -> bool:
        """Whether a pulse departs from the mean differently in each channel."""
        return bool(self.decorrelation_bandwidth or self.jitter_index)

    def drift_at(self, number: NDArray[np.integer | np.floating]) -> NDArray[np.float64]:
        """How many cycles late the folding period's error makes the pulses of these numbers."""
        turns = np.asarray(number, np.float64)
        return self.drift * turns + self.drift_curvature / 2 * turns**2

    def wobble_at(self, frequency: float) -> float:
        """The wobble's rms in cycles at a frequency in MHz."""
        return self.wobble.rms * (frequency / self.centre) ** self.jitter_index if self.wobble else 0.0

    def longitude(self, part: Component, phase: NDArray[np.float64]) -> NDArray[np.float64]:
        """Phases counted from the first component, with the wrap opposite `part`."""
        return (phase - part.phase + 0.5) % 1 + (part.phase - self.components[0].phase + 0.5) % 1 - 1

    def components_at(self, frequency: float) -> tuple[Component, ...]:
        """The components as they are at a frequency in MHz."""
        ratio = float(frequency) / self.centre
        return tuple(
            Component(
                part.phase + part.phase_slope * math.log(ratio),
                part.width * ratio**part.width_index,
                part.amplitude * ratio**part.spectral_index,
                part.modulation,
                part.jitter * ratio ** (self.jitter_index - part.width_index),
            )
            for part in self.components
        )

    def mean_components_at(self, frequency: float) -> tuple[Component, ...]:
        """The same with the wobble counted as their own jitter, which gives the right mean profile."""
        wobble = self.wobble_at(frequency)
        return tuple(
            dataclasses.replace(part, jitter=math.hypot(part.jitter, wobble / part.width))
            for part in self.components_at(frequency)
        )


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
