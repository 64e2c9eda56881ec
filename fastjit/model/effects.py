"""What a model may add to its components: states, propagation and interference."""

import math
from dataclasses import dataclass

from fastjit.model.components import require

LONGEST_MEMORY = 10_000  # pulses; a prediction sums over lags until a correlation has died away
_SHARPEST = 16  # each step costs a harmonic of the subpulses to draw


def _positive(owner: object, *names: str) -> None:
    for name in names:
        require(0 < getattr(owner, name) < math.inf, name, getattr(owner, name), "a positive number")


def _finite(owner: object, *names: str) -> None:
    for name in names:
        require(math.isfinite(getattr(owner, name)), name, getattr(owner, name), "a finite number")


def _share(owner: object, name: str) -> None:
    require(0 <= getattr(owner, name) <= 1, name, getattr(owner, name), "0 to 1")


def _memory(owner: object, name: str) -> None:
    require(0 <= getattr(owner, name) <= LONGEST_MEMORY, name, getattr(owner, name), f"0 to {LONGEST_MEMORY}")


def _check_reshaping(owner: "Mode | Change") -> None:
    for name in ("scales", "shifts"):
        object.__setattr__(owner, name, tuple(getattr(owner, name)))
    require(all(0 <= scale < math.inf for scale in owner.scales), "scales", owner.scales, "factors of 0 or more")
    require(all(map(math.isfinite, owner.shifts)), "shifts", owner.shifts, "numbers of cycles")


def _check_spells(fraction: float, length: float, name: str) -> None:
    """Spells of this mean length can fill this fraction only if a step or more lies between them."""
    least = max(1.0, fraction / (1 - fraction)) if fraction < 1 else 1.0
    require(least * (1 - 1e-12) <= length <= 1e12, name, length, f"{least:.6g} or more, for a fraction of {fraction:g}")


@dataclass(frozen=True)
class Nulls:
    """A Markov chain that switches the pulsar off, whichever mode it is in."""

    fraction: float  #: of all pulses
    dwell_pulses: float = 10.0  #: the mean length of a null

    def __post_init__(self) -> None:
        require(0 < self.fraction < 1, "fraction", self.fraction, "a number between 0 and 1")
        _check_spells(self.fraction, self.dwell_pulses, "dwell_pulses")


@dataclass(frozen=True)
class Mode:
    """One state of a Markov chain, which is left for any other with equal chance."""

    dwell_pulses: float  #: the mean length of a stay
    scales: tuple[float, ...] = ()  #: a factor on each component's amplitude
    shifts: tuple[float, ...] = ()  #: cycles added to each component's phase

    def __post_init__(self) -> None:
        require(1 <= self.dwell_pulses <= 1e12, "dwell_pulses", self.dwell_pulses, "1 or more")
        _check_reshaping(self)


@dataclass(frozen=True)
class Change:
    """A change of shape that starts at full strength and decays exponentially."""

    pulse: int  #: the pulse number at which it starts, counting the pulses in gaps
    decay_pulses: float = math.inf  #: its e-folding time
    scales: tuple[float, ...] = ()  #: a factor on each component's amplitude, at full strength
    shifts: tuple[float, ...] = ()  #: cycles added to each component's phase, at full strength
    remaining: float = 0.0  #: the share of it that never decays

    def __post_init__(self) -> None:
        require(0 <= self.pulse <= 10**15, "pulse", self.pulse, "a pulse number, 0 or more")
        require(self.decay_pulses > 0, "decay_pulses", self.decay_pulses, "a positive number")
        _share(self, "remaining")
        _check_reshaping(self)


@dataclass(frozen=True)
class Wobble:
    """A normal shift of the whole pulse, which correlates as exp(−Δn / memory_pulses) · cos(2π Δn / period_pulses)."""

    rms: float  #: cycles, at the band's centre
    memory_pulses: float = 0.0  #: with 0 every pulse has its own
    period_pulses: float = math.inf

    def __post_init__(self) -> None:
        _positive(self, "rms")
        _memory(self, "memory_pulses")
        require(self.period_pulses >= 2, "period_pulses", self.period_pulses, "2 or more")


@dataclass(frozen=True)
class Subpulses:
    """Pulse n is multiplied by 1 + depth · cos θ, with θ = 2π(φ / p2 − n / p3) and φ counted from the first component.

    Sharper subpulses have (1 + cos θ)^sharpness, scaled to a mean of 1, in place of 1 + cos θ.
    """

    p3: float  #: pulses between drift bands
    p2: float = math.inf  #: cycles between subpulses; positive if they come later and later, infinite if they stand
    depth: float = 1.0
    sharpness: int = 1
    wander: float = 0.0  #: the rms of the rate 1 / P3 over its mean
    wander_pulses: float = 100.0  #: the e-folding time of that rate's correlation

    def __post_init__(self) -> None:
        _positive(self, "p3", "wander_pulses")
        require(abs(self.p2) > 0, "p2", self.p2, "a number of cycles other than 0")
        _share(self, "depth")
        _share(self, "wander")
        _memory(self, "wander_pulses")
        whole = self.sharpness in range(1, _SHARPEST + 1)
        require(whole, "sharpness", self.sharpness, f"a whole number from 1 to {_SHARPEST}")
        # Aliased harmonics could fall on one another, and then their jitter would not add in quadrature.
        resolved = self.sharpness == 1 or self.p3 > 2 * self.sharpness
        require(resolved, "sharpness", self.sharpness, "1, or less than half of p3")

    @property
    def harmonic_depths(self) -> tuple[float, ...]:
        """The factors on cos θ, cos 2θ and so on."""
        power = int(self.sharpness)
        mean = math.comb(2 * power, power)
        shares = [2 * math.comb(2 * power, power - harmonic) / mean for harmonic in range(1, power + 1)]
        return tuple(self.depth * share for share in shares)


@dataclass(frozen=True)
class SelfNoise:
    """Amplitude-modulated shot noise. Both numbers are for one bin of one channel of one pulse."""

    samples: float | None = None  #: independent samples of intensity; by default 2 · channel width · bin time
    shots: float = math.inf  #: the mean number of shots at the mean profile's peak

    def __post_init__(self) -> None:
        require(self.samples is None or 1 <= self.samples < math.inf, "samples", self.samples, "1 or more")
        require(self.shots > 0, "shots", self.shots, "a positive number")


@dataclass(frozen=True)
class Scintillation:
    """Strong diffractive scintillation: an exponentially distributed gain of mean 1."""

    timescale: float  #: s, at which the gain's ACF falls to 1 / e
    bandwidth: float  #: MHz, at which it falls to a half

    def __post_init__(self) -> None:
        _positive(self, "timescale", "bandwidth")


@dataclass(frozen=True)
class DmVariation:
    """How far the true DM lies above the header's, in pc cm⁻³. It delays nothing at the band's centre."""

    offset: float = 0.0
    rate: float = 0.0  #: per second
    rms: float = 0.0  #: of a random part
    timescale: float = 0.0  #: s, its e-folding time; with 0 every row has its own

    def __post_init__(self) -> None:
        _finite(self, "offset", "rate")
        for name in ("rms", "timescale"):
            require(0 <= getattr(self, name) < math.inf, name, getattr(self, name), "0 or more")


@dataclass(frozen=True)
class Impulses:
    """Broadband, undispersed Gaussian spikes at random phases."""

    fraction: float  #: of the rows, each of which has one
    height: float = 20.0  #: over the noise in one bin of a band-summed row
    width: float = 0.003  #: rms, in cycles

    def __post_init__(self) -> None:
        _share(self, "fraction")
        _positive(self, "height")
        require(0 < self.width <= 0.5, "width", self.width, "an rms width above 0 and up to 0.5 cycles")


@dataclass(frozen=True)
class Narrowband:
    """A transmitter, which adds white noise or a tone to the channels that it overlaps."""

    frequency: float  #: MHz
    bandwidth: float = 0.0  #: MHz
    strength: float = 10.0  #: its rms over that of a channel's noise
    tone: float | None = None  #: Hz, of a sinusoid whose phase is new in each row; None for white noise
    fraction: float = 1.0  #: of the rows
    dwell_rows: float = 20.0  #: the mean length of a transmission

    def __post_init__(self) -> None:
        _positive(self, "frequency", "strength", *["tone"] * (self.tone is not None))
        require(0 <= self.bandwidth < math.inf, "bandwidth", self.bandwidth, "0 MHz or more")
        require(0 < self.fraction <= 1, "fraction", self.fraction, "a number above 0 and up to 1")
        _check_spells(self.fraction, self.dwell_rows, "dwell_rows")


@dataclass(frozen=True)
class Dropouts:
    """Spells in which the receiver's gain falls, and with it the pulse, the noise and the baseline."""

    fraction: float  #: of the rows
    dwell_rows: float = 3.0  #: the mean length of a dropout
    gain: float = 0.1  #: what is left of everything
    baseline: float = 10.0  #: the system's level, which the samples have had taken off, over a channel's noise

    def __post_init__(self) -> None:
        require(0 < self.fraction < 1, "fraction", self.fraction, "a number between 0 and 1")
        _check_spells(self.fraction, self.dwell_rows, "dwell_rows")
        _share(self, "gain")
        require(0 <= self.baseline <= 1e6, "baseline", self.baseline, "0 to 1e6")


@dataclass(frozen=True)
class Ripple:
    """amplitude · cos 2π(frequency · t + phase) in every channel, with t = 0 at the start of the first pulse."""

    frequency: float  #: Hz
    amplitude: float  #: in the units of the components' amplitudes
    phase: float = 0.0  #: cycles of the ripple

    def __post_init__(self) -> None:
        _positive(self, "frequency", "amplitude")
        _finite(self, "phase")
