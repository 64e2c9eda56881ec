"""The exact TOA jitter of a whole model, with its modes, nulls and subpulses, summed over its band.

The variance of a long mean is the sum over all lags of the covariance of two pulses' projections. By
Mehler's formula that is a power series in the correlation of their deviates, and each term sums in closed form.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.special
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.model.components import Component
from fastjit.model.effects import Mode
from fastjit.model.model import Model
from fastjit.model.spectra import harmonics_of, mean_spectrum, projection_series

_MOST_CHANNELS = 128
_ORDERS = 128


def band_spectrum(model: Model) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Harmonics, and there the spectrum of the mean over all pulses, nulls included, and all channels."""
    frequency, weight = _channels(model)
    share, _ = _chain(model)
    k = harmonics_of([part for edge in frequency[[0, -1]] for part in model.components_at(edge)])
    spectrum = np.zeros(len(k), np.complex128)
    for (state, channel, _), part, scale in _parts(model, frequency):
        spectrum += share[state] * weight[channel] * scale * mean_spectrum([part], k)
    return k, spectrum


def long_run_jitter(model: Model) -> float:
    """The large-N limit of σ_τ √N in cycles, where N counts nulls too. Changes and scintillation are left out."""
    k, spectrum = band_spectrum(model)
    slope = 2j * np.pi * k * spectrum
    if abs(slope).max() <= 1e-12 * abs(spectrum[0]):
        raise InputError(
            "The model's mean profile is flat, so it has no TOA; give less jitter, or narrower components."
        )
    terms = [(1.0, [slope] * len(model.components), 0.0)]
    if subpulses := model.subpulses:
        points = 4 * len(k)
        sampled = np.fft.irfft(slope, points)
        carriers = [
            2 * np.pi * model.longitude(part, np.arange(points) / points) / subpulses.p2 for part in model.components
        ]
        # At the Nyquist rate of the pulses the carrier only changes sign, and so has no sine part.
        for wave in (waves := [np.cos] if 2 / subpulses.p3 % 2 == 1 else [np.cos, np.sin]):
            probes = [np.fft.rfft(sampled * wave(carrier))[k] for carrier in carriers]
            terms.append((subpulses.depth**2 / len(waves), probes, 1 / subpulses.p3))
    power, square = np.sum([weight * _power(model, k, probes, rate) for weight, probes, rate in terms], axis=0)
    # A factor that is new in each row adds the rows' own variance, which for long rows is the long-run one.
    variance = power + model.common_modulation**2 * (square if model.pulses_per_row == 1 else power)
    return float(np.sqrt(max(variance, 0)) / (2 * np.sum(abs(slope) ** 2)))


def _power(
    model: Model, k: NDArray[np.int64], probes: list[NDArray[np.complex128]], rate: float
) -> NDArray[np.float64]:
    """The pulses' projections on a probe for each component: their power at `rate` per pulse, and mean square."""
    frequency, weight = _channels(model)
    share, transition = _chain(model)
    series = np.zeros((len(share), len(frequency), len(probes), _ORDERS))
    known: dict[tuple[Component, int], NDArray[np.float64]] = {}
    for (state, channel, index), part, scale in _parts(model, frequency):
        if (part, index) not in known:
            known[part, index] = projection_series(part, probes[index], k)
        series[state, channel, index, : len(known[part, index])] = weight[channel] * scale * known[part, index]

    def over_lags(step: NDArray[np.floating]) -> NDArray[np.float64]:
        same = np.eye(len(share))
        return share[:, None] * (2 * np.linalg.inv(same - np.exp(2j * np.pi * rate) * step).real - same)

    means = series[..., 0].sum(axis=(1, 2))
    square = share @ means**2
    means -= share @ means
    power = means @ over_lags(transition - share) @ means
    in_time = np.exp(-1 / model.correlation_pulses) if model.correlation_pulses else 0.0
    apart = np.subtract.outer(frequency, frequency) / (model.decorrelation_bandwidth or np.inf)
    spread = np.log1p([part.modulation**2 for part in model.components])[:, None]
    heights = spread ** np.arange(_ORDERS) / scipy.special.factorial(np.arange(_ORDERS))  # the log-normal's series
    for order in range(1, _ORDERS):
        terms = series[..., : order + 1]
        mixed = np.tensordot(np.exp(-order * apart**2 / 2), terms * heights[:, order::-1], (1, 1))
        products = np.einsum("scjn,ctjn->st", terms, mixed)
        power += np.sum(over_lags(in_time**order * transition) * products)
        square += share @ products.diagonal()
    return np.array([power, square])


def _channels(model: Model) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The frequencies that stand for the band, and their weights in its mean."""
    count = min(model.channels, _MOST_CHANNELS) if model.evolving or model.chromatic_jitter else 1
    frequency = np.array([group.mean() for group in np.array_split(model.frequency, count)])
    return frequency, np.array([group.sum() for group in np.array_split(model.gain, count)]) / model.channels


def _chain(model: Model) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    """The share of each state and the (from, to) chances of a step: the modes, then each of them in a null."""

    def chain(dwells: list[float]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        dwell, others = np.array(dwells), len(dwells) - 1
        leaving = (1 - np.eye(len(dwell))) / (dwell[:, None] * max(others, 1))
        return dwell / dwell.sum(), leaving + np.diag(1 - leaving.sum(axis=1))

    nulls = model.nulls
    switch = chain([nulls.dwell_pulses * (1 / nulls.fraction - 1), nulls.dwell_pulses] if nulls else [1.0])
    modes = chain([mode.dwell_pulses for mode in model.modes] or [1.0])
    return np.kron(switch[0], modes[0]), np.kron(switch[1], modes[1])


def _parts(model: Model, frequency: NDArray[np.float64]) -> Iterator[tuple[tuple[int, int, int], Component, float]]:
    """Each component in each mode and channel: (mode, channel, component), its shape, and a factor on it."""
    for channel, centre in enumerate(frequency):
        for index, part in enumerate(model.components_at(centre)):
            for state, mode in enumerate(model.modes or [Mode(1)]):
                moved = dataclasses.replace(part, phase=part.phase + mode.shifts[index]) if mode.shifts else part
                yield (state, channel, index), moved, mode.scales[index] if mode.scales else 1.0
