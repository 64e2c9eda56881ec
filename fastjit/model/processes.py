"""The random processes behind a simulation."""

import enum
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.model.effects import Scintillation

_BLOCK = 256  # pulse numbers that share a stream in `deviates_at`
_MEMORY = 12  # e-folding times after which a process has forgotten its start
_RAYS = 256
_MOST_SCINTLES = 16  # averaged along each side of a profile's patch of time and frequency


class Stream(enum.IntEnum):
    """Each effect has its own random numbers, so that turning one on leaves the others as they were."""

    GAPS = 0
    AMPLITUDES = 1
    PHASES = 2
    NOISE = 3
    NULLS = 4
    MODES = 5
    DECORRELATION = 6
    SELF_NOISE = 7
    SCINTILLATION = 8
    DM = 9
    IMPULSES = 10
    TRANSMISSIONS = 11
    NARROWBAND = 12
    BRIGHTNESS = 13
    WOBBLE = 14
    WANDER = 15
    DROPOUTS = 16

    def generator(self, seed: int, *place: int) -> np.random.Generator:
        return np.random.default_rng([seed, self.value, *place])


def log_normal(modulation: ArrayLike, deviates: NDArray[np.float64]) -> NDArray[np.float64]:
    """Factors of mean 1 and rms `modulation`, from unit normal deviates."""
    spread = np.sqrt(np.log1p(np.square(modulation)))
    return np.exp(spread * deviates - spread**2 / 2)


def correlated(white: NDArray[np.float64], time: NDArray[np.generic], timescale: float) -> NDArray[np.float64]:
    """Turn (time, ...) unit deviates into ones whose correlation is exp(−|Δt| / timescale)."""
    if not timescale:
        return white
    kept = np.exp(-np.diff(time, prepend=-np.inf) / timescale).reshape(-1, *[1] * (white.ndim - 1))
    values, step = white * np.sqrt(1 - kept**2), 1
    while kept.max() > 1e-12:  # the recursion x[i] += kept[i] · x[i − 1], in steps that double
        values[step:] += kept[step:] * values[:-step]
        kept[step:] = kept[step:] * kept[:-step]
        step *= 2
    return values


def deviates_at(
    stream: Stream, seed: int, number: NDArray[np.int64], shape: tuple[int, ...], timescale: float
) -> NDArray[np.float64]:
    """(pulse, *shape) `correlated` deviates at rising pulse numbers, without drawing all that came before."""
    past = np.arange(math.ceil(_MEMORY * timescale / _BLOCK) + 1)
    blocks = np.unique(np.maximum(np.unique(number // _BLOCK)[:, None] - past, 0))
    white = np.concatenate([stream.generator(seed, block).standard_normal((_BLOCK, *shape)) for block in blocks])
    drawn = (blocks[:, None] * _BLOCK + np.arange(_BLOCK)).ravel()
    return correlated(white, drawn, timescale)[np.searchsorted(drawn, number)]


def markov_states(random: np.random.Generator, dwells: list[float], step: NDArray[np.int64]) -> NDArray[np.int64]:
    """The state at each rising step of a stationary chain that leaves any state for each other with equal chance."""
    dwell = np.maximum(dwells, 1.0)
    state, end, states = random.choice(len(dwell), p=dwell / dwell.sum()), 0, np.zeros(len(step), np.int64)
    while len(dwell) > 1 and end <= step[-1]:
        visits = (state + np.cumsum(np.r_[0, random.integers(1, len(dwell), 4096)])) % len(dwell)
        ends = end + np.cumsum(random.geometric(1 / dwell[visits[:-1]]))
        covered = slice(*np.searchsorted(step, [end, ends[-1]]))
        states[covered] = visits[np.searchsorted(ends, step[covered], side="right")]
        state, end = visits[-1], ends[-1]
    return states


def spells(random: np.random.Generator, fraction: float, dwell: float, step: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which steps lie in spells of this mean length that fill this fraction of the time."""
    if fraction == 1:
        return np.ones(len(step), bool)
    return markov_states(random, [dwell, min(dwell * (1 - fraction) / fraction, 1e14)], step) == 0


def scintillation_gain(
    screen: Scintillation,
    seed: int,
    time: NDArray[np.float64],
    duration: float,
    frequency: NDArray[np.float64],
    width: float,
) -> NDArray[np.float64]:
    """The (time, frequency) intensity of many interfering rays, averaged over `duration` s and `width` MHz."""
    random = Stream.SCINTILLATION.generator(seed)
    rate = random.standard_normal(_RAYS) / screen.timescale
    lag, phase = random.standard_exponential(_RAYS) / screen.bandwidth, random.uniform(0, 2 * np.pi, _RAYS)

    def within(centres: NDArray[np.float64], span: float, scale: float) -> NDArray[np.float64]:
        points = min(math.ceil(2 * span / scale), _MOST_SCINTLES)
        return centres[:, None, None] + span * ((np.arange(points)[:, None] + 0.5) / points - 0.5)

    along_time = np.exp(1j * (within(time, duration, screen.timescale) * rate + phase))
    along_band = np.exp(1j * within(frequency, width, screen.bandwidth) * lag)
    return np.mean(abs(np.tensordot(along_time, along_band, (2, 2))) ** 2, axis=(1, 3)) / _RAYS
