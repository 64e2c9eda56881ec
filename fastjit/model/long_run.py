"""The exact TOA jitter of a whole model, with its modes, nulls, wobble and subpulses, summed over its band.

The variance of a long mean is the sum over all lags of the covariance of two pulses' projections on the mean
profile's slope. By Mehler's formula that is a power series in the correlation of their deviates. The subpulses
and the wobble are independent of those, so each of their terms is a random factor on a projection on another probe.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.model.components import Component
from fastjit.model.effects import Mode
from fastjit.model.lags import Chain, Factor, subpulse_factor, wobble_correlation
from fastjit.model.model import Model
from fastjit.model.spectra import harmonics_of, mean_spectrum, projection_series

_MOST_CHANNELS = 128  # that stand for the band
_ORDERS = 128  # of each power series
_NEGLIGIBLE = 1e-8  # of the mean square: what two orders of the wobble's series add when it stops


@dataclass(frozen=True)
class _Term:
    """One of the uncorrelated parts of a pulse's TOA: its projection on the probes, times a factor."""

    probes: list[NDArray[np.complex128]]  #: a spectrum for each component
    factor: Factor


@dataclass(frozen=True)
class _Moments:
    power: float = 0.0  #: N times the variance of a mean of N pulses, for large N
    square: float = 0.0  #: the mean square of one pulse

    def __add__(self, other: "_Moments") -> "_Moments":
        return _Moments(self.power + other.power, self.square + other.square)


@dataclass(frozen=True)
class _Part:
    """One component in one mode and channel."""

    mode: int
    channel: int
    component: int
    shape: Component
    weight: float  #: of the channel in the band's mean, times the mode's scale


def band_spectrum(model: Model) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Harmonics, and there the spectrum of the mean over all pulses, nulls included, and all channels."""
    frequency, _ = _channels(model)
    share = Chain.of(model).share
    k = harmonics_of([*model.components_at(frequency[0]), *model.components_at(frequency[-1])])
    spectrum = np.zeros(len(k), np.complex128)
    for part in _parts(model, model.mean_components_at):
        spectrum += share[part.mode] * part.weight * mean_spectrum([part.shape], k)
    return k, spectrum


def long_run_jitter(model: Model) -> float:
    """The large-N limit of σ_τ √N in cycles, where N counts nulls too.

    It is the pulsar's own: scintillation, drift, changes, interference and dropouts are left out.
    """
    k, spectrum = band_spectrum(model)
    slope = 2j * np.pi * k * spectrum
    if abs(slope).max() <= 1e-12 * abs(spectrum[0]):
        raise InputError(
            "The model's mean profile is flat, so it has no TOA; give less jitter, or narrower components."
        )
    total = _Moments()
    for term in _terms(model, k, slope):
        total += _wobbled_moments(model, k, term)
    # A factor that is new in each row adds the rows' own variance, which for long rows is the long-run one.
    row_variance = total.square if model.pulses_per_row == 1 else total.power
    variance = total.power + model.common_modulation**2 * row_variance
    return float(np.sqrt(max(variance, 0)) / (2 * np.sum(abs(slope) ** 2)))


def _terms(model: Model, k: NDArray[np.int64], slope: NDArray[np.complex128]) -> Iterator[_Term]:
    """The pulse without subpulses, and then the cosine and the sine of each of their harmonics."""
    yield _Term([slope] * len(model.components), Factor())
    if not (subpulses := model.subpulses):
        return
    points = 4 * len(k)
    sampled_slope = np.fft.irfft(slope, points)
    phase = np.arange(points) / points
    carriers = [2 * np.pi * model.longitude(part, phase) / subpulses.p2 for part in model.components]
    # At the Nyquist rate of the pulses a steady carrier only changes sign, and so has no sine part.
    alternating = 2 / subpulses.p3 % 2 == 1 and not subpulses.wander
    waves = [np.cos] if alternating else [np.cos, np.sin]
    for harmonic, depth in enumerate(subpulses.harmonic_depths, 1):
        factor = subpulse_factor(subpulses, harmonic)
        rms = depth / math.sqrt(len(waves))
        for wave in waves:
            probes = [rms * np.fft.rfft(sampled_slope * wave(harmonic * carrier))[k] for carrier in carriers]
            yield _Term(probes, factor)


def _wobbled_moments(model: Model, k: NDArray[np.int64], term: _Term) -> _Moments:
    """A term's moments, summed over the Hermite polynomials of the wobble's deviate."""
    total = previous = _moments(model, _projections(model, k, term, 0), term.factor)
    if not model.wobble:
        return total
    correlation = wobble_correlation(model.wobble)
    for order in range(1, _ORDERS):
        added = _moments(model, _projections(model, k, term, order), term.factor.times(correlation**order))
        total += added
        if previous.square + added.square <= _NEGLIGIBLE * total.square:  # symmetry may empty every other order
            break
        previous = added
    return total


def _projections(model: Model, k: NDArray[np.int64], term: _Term, wobble_order: int) -> NDArray[np.float64]:
    """(mode, channel, component, order): each part's projection, as a Hermite series in the deviate of its phase."""
    frequency, _ = _channels(model)
    series = np.zeros((max(len(model.modes), 1), len(frequency), len(model.components), _ORDERS))
    known: dict[tuple[Component, int, float], NDArray[np.float64]] = {}
    for part in _parts(model, model.components_at):
        wobble = model.wobble_at(frequency[part.channel])
        key = part.shape, part.component, wobble
        if key not in known:
            probe = term.probes[part.component] * _shift_series(2 * np.pi * k * wobble, wobble_order)
            known[key] = projection_series(part.shape, probe, k)
        series[part.mode, part.channel, part.component, : len(known[key])] = part.weight * known[key]
    return series


def _shift_series(angle: NDArray[np.float64], order: int) -> NDArray[np.complex128]:
    """One term of exp(i · angle · z) in the orthonormal Hermite polynomials of the unit deviate z."""
    size = np.exp(scipy.special.xlogy(order, angle) - (angle**2 + math.lgamma(order + 1)) / 2)
    return 1j**order * size


def _moments(model: Model, series: NDArray[np.float64], factor: Factor) -> _Moments:
    """Those of the projections that `series` describes, times a factor."""
    chain = Chain.of(model)
    shining = slice(len(series))  # the other states are nulls
    share = chain.share[shining]

    means = series[..., 0].sum(axis=(1, 2))
    power = means @ chain.over_lags(factor, 1.0)[shining, shining] @ means
    square = share @ means**2

    kept = math.exp(-1 / model.correlation_pulses) if model.correlation_pulses else 0.0
    frequency, _ = _channels(model)
    apart = np.subtract.outer(frequency, frequency) / (model.decorrelation_bandwidth or np.inf)
    log_variance = np.log1p([part.modulation**2 for part in model.components])[:, None]
    log_normal_series = log_variance ** np.arange(_ORDERS) / scipy.special.factorial(np.arange(_ORDERS))
    for order in range(1, _ORDERS):
        # The deviates of phase and amplitude share this order between them in every way.
        of_phase = series[..., : order + 1]
        of_amplitude = log_normal_series[:, order::-1]
        across_band = np.exp(-order * apart**2 / 2)
        mixed = np.tensordot(across_band, of_phase * of_amplitude, (1, 1))
        products = np.einsum("scjn,ctjn->st", of_phase, mixed)
        power += np.sum(chain.over_lags(factor, kept**order)[shining, shining] * products)
        square += share @ products.diagonal()
    return _Moments(float(power), float(square))


def _channels(model: Model) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The frequencies that stand for the band, and their weights in its mean."""
    count = min(model.channels, _MOST_CHANNELS) if model.evolving or model.chromatic_jitter else 1
    frequency = np.array([group.mean() for group in np.array_split(model.frequency, count)])
    weight = np.array([group.sum() for group in np.array_split(model.gain, count)]) / model.channels
    return frequency, weight


def _parts(model: Model, components_at: Callable[[float], Sequence[Component]]) -> Iterator[_Part]:
    frequency, weight = _channels(model)
    for channel, centre in enumerate(frequency):
        for index, shape in enumerate(components_at(centre)):
            for state, mode in enumerate(model.modes or [Mode(1)]):
                moved = dataclasses.replace(shape, phase=shape.phase + mode.shifts[index]) if mode.shifts else shape
                scale = mode.scales[index] if mode.scales else 1.0
                yield _Part(state, channel, index, moved, weight[channel] * scale)
