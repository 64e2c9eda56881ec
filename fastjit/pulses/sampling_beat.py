"""The beat of the period with the sampling, which changes the look of a pulse that is not resolved.

Such a pulse looks different as it moves across a sample of a time series, or across a bin, and no shift undoes that.
Both phases are known for every row. So whatever in the aligned rows is a fixed periodic function of them is the
instrument's, and it is fitted as a Fourier series and taken out. Real jitter does not follow those phases, and stays.
"""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special
from numpy.typing import NDArray

from fastjit.formats.core.observation import Observation
from fastjit.profiles.arrays import wrap
from fastjit.profiles.noise import measure_noise
from fastjit.pulses.alignment import refit_drift, time_sums
from fastjit.pulses.drift import Drift
from fastjit.pulses.patterns import Pattern
from fastjit.pulses.sample import Sample
from fastjit.pulses.sampling import sampling_phases, with_colour_of_fold
from fastjit.pulses.summed_cube import SummedCube
from fastjit.results.estimate import Estimate

#: A term of the series: its whole cycles in one cycle of the sample phase, and in one of the bin phase.
Term = tuple[int, int]

_FALSE_ALARM = 1e-4  # for each term that is tried
_MOST_TERMS = 32
_ROWS_FOR_A_TERM = 24  # the fit then takes under a twelfth of the real variance with it
_TESTED_BINS = 8  # those at which the mean profile is sharpest, and aliases most
_LEAST_NEW_SHARE = 0.01  # of a term's variance over the rows, if it is to be told from the mean and the other terms
_MOST_REFITS = 4  # of the drift; each leaves a fifth of its error, or less, if the beat has two cycles
_REFIT_SIGMAS = 1.0
_FLUX_TERMS = ((1, 0), (2, 0), (0, 1), (0, 2))  # a pulse a quarter of a bin wide has no others in its flux
_FEWEST_FLUX_CYCLES = 6  # a slower change of brightness is more likely scintillation
_LEAST_FLUX_FACTOR = 0.1  # a row that misses the pulse says nothing of its brightness
_ROUNDING = 1e-6  # of the pulse: a scatter that float32 arithmetic may make

#: The energy that sampling can alias is taken as at most this many times the sum of the mean profile's spectrum,
#: weighed by (harmonic / highest harmonic)⁶. That covers a spike, and the error of the cubic that folds a series.
_ALIASED = 10.0
_ALIASING_POWER = 6


@dataclass(frozen=True)
class Beat:
    patterns: tuple[Pattern, ...]
    period: float  # of its strongest term, in pulses
    size: float  # its rms, over that of the mean profile

    @property
    def warning(self) -> str:
        return (
            f"The period beats with the sampling every {self.period:.4g} pulses, which changes the pulse by "
            f"{100 * self.size:.2g}%. That is the instrument's, and was taken out of each row."
        )


def without_beat(sample: Sample, cube: SummedCube) -> tuple[Sample, Beat | None]:
    """The sample less any significant beat, with the noise that sampling gives it; and that beat."""
    observation = cube.plan.observation
    beat = _fit(sample, observation) if sample.alignment.template else None
    # A slow beat has pulled the drift, so the two are fitted in turn.
    for _ in range(_MOST_REFITS):
        drift = _better_drift(_less(sample, beat), cube) if beat else None
        if drift is None:
            break
        sample = sample.realigned(cube, drift)
        beat = _fit(sample, observation)

    noise = sample.alignment.noise
    if beat:
        sample = _less(sample, beat)
        # Shifting a pulse that is not resolved makes it ring all round the turn, which had passed for noise.
        noise = measure_noise(sample.profiles, noise.window)
    noise = with_colour_of_fold(noise, observation, sample.alignment.drift)
    return dataclasses.replace(sample, alignment=dataclasses.replace(sample.alignment, noise=noise)), beat


def _less(sample: Sample, beat: Beat) -> Sample:
    profiles = sample.profiles.copy()
    for pattern in beat.patterns:
        pattern.for_rows(sample.rows).subtract_from(profiles)
    return dataclasses.replace(sample, profiles=profiles)


def _better_drift(sample: Sample, cube: SummedCube) -> Drift | None:
    """None unless it differs significantly from the drift that was taken out."""
    earlier = sample.alignment.drift
    pulse_number = cube.pulse_number[sample.rows]
    as_aligned = dataclasses.replace(sample.alignment, drift=Drift(0.0, earlier.pivot, earlier.estimate))
    drift = refit_drift(time_sums(sample.profiles, pulse_number, as_aligned, len(sample.rows)), sample.alignment)
    if not isinstance(drift.estimate, Estimate):
        return None
    change = np.ptp(drift.at(pulse_number) - earlier.at(pulse_number))
    return drift if change > _REFIT_SIGMAS * drift.estimate.error * np.ptp(pulse_number) else None


def _fit(sample: Sample, observation: Observation) -> Beat | None:
    rows = sample.rows
    most_terms = min(_MOST_TERMS, len(rows) // _ROWS_FOR_A_TERM)
    mean = sample.profiles.mean(axis=0, dtype=np.float64)
    noise = float(sample.alignment.noise.window.variance(sample.profiles).mean())
    most_energy = _most_aliased_energy(mean, noise / len(rows))
    if not most_terms or most_energy <= 0 or mean.sum() <= 0:
        return None

    peak = (mean.argmax() + 0.5) / len(mean)
    phases = sampling_phases(observation, sample.alignment.drift, peak)
    brightness = _Brightness.of(sample, mean, noise, phases)
    tested = sample.profiles[:, _sharpest_bins(mean)].astype(np.float64)
    terms = _significant_terms(tested, phases[rows], most_energy, most_terms, brightness.of_rows)
    if not terms:
        return None

    waves = _waves(phases, terms)
    # With this mean of zero, the mean profile stays as it is.
    waves -= np.average(waves[rows], axis=0, weights=brightness.of_rows).astype(np.float32)
    sampled = waves[rows].astype(np.float64)
    # A row holds the beat in proportion to its brightness, whose noise would bias least squares. These equations
    # ask instead that nothing in step with the waves be left.
    response = sampled.T @ (sampled * brightness.of_rows[:, None])
    shapes = np.linalg.lstsq(response, waves[rows].T @ sample.profiles)[0]
    # Each shape that is fitted takes up the noise of one row.
    energy = np.sum(shapes * (sampled.T @ sampled @ shapes)) - len(shapes) * len(mean) * noise
    return Beat(
        patterns=brightness.patterns(shapes.astype(np.float32), waves),
        period=_period(phases @ terms[0], observation.rows.pulse_number),
        size=float(np.sqrt(max(energy, 0) / len(rows) / (mean @ mean))),
    )


@dataclass(frozen=True)
class _Brightness:
    """The best guess of a row's brightness, which averages 1: its flux, drawn towards the mean as noise requires."""

    filter: NDArray[np.float64]  # (bin,): gives the flux over the mean flux
    flux_beat: NDArray[np.float64]  # (row of the observation,): the factor by which sampling changes that
    trust: float  # the share of the flux's variance that is the pulsar's
    of_rows: NDArray[np.float64]  # of the sample

    @classmethod
    def of(cls, sample: Sample, mean: NDArray[np.float64], noise: float, phases: NDArray[np.float64]) -> _Brightness:
        off_pulse = sample.alignment.noise.window.mask
        less_baseline = 1 - off_pulse * len(mean) / off_pulse.sum()
        summing = less_baseline / mean.sum()
        seen = (sample.profiles @ summing.astype(np.float32)).astype(np.float64)
        flux_beat = _flux_beat(seen, phases, sample.rows)
        flux = seen / flux_beat[sample.rows]
        variance = flux.var()
        trust = max(variance - noise * (summing @ summing), 0) / variance if variance else 0.0
        return cls(summing, flux_beat, float(trust), 1 + trust * (flux - 1))

    def patterns(self, shapes: NDArray[np.float32], waves: NDArray[np.float32]) -> tuple[Pattern, ...]:
        amounts = (waves / self.flux_beat[:, None]).astype(np.float32)
        measured = Pattern(shapes, amounts, (self.trust * self.filter).astype(np.float32))
        assumed = Pattern(((1 - self.trust) * shapes).astype(np.float32), waves)
        return measured, assumed


def _flux_beat(flux: NDArray[np.float64], phases: NDArray[np.float64], rows: NDArray[np.int64]) -> NDArray[np.float64]:
    """A factor for every row, from the flux of some. It is 1 unless the bins sample the pulse and do not average it."""
    cycles = abs(wrap(np.diff(phases, axis=0))).sum(axis=0)
    threshold = scipy.special.chdtri(2, _FALSE_ALARM)
    factor = np.ones(len(phases))
    for term in _FLUX_TERMS:
        if cycles @ np.sign(term) < _FEWEST_FLUX_CYCLES:
            continue
        waves = _waves(phases, [term])
        waves -= waves[rows].mean(axis=0)
        residual = flux - factor[rows]
        change = waves @ np.linalg.lstsq(waves[rows], residual, rcond=_LEAST_NEW_SHARE)[0]
        if change[rows] @ change[rows] > threshold * residual.var():
            factor += change
    return np.maximum(factor, _LEAST_FLUX_FACTOR)


def _sharpest_bins(mean: NDArray[np.float64]) -> NDArray[np.int64]:
    curvature = abs(np.roll(mean, 1) - 2 * mean + np.roll(mean, -1))
    nearby = curvature + np.roll(curvature, 1) + np.roll(curvature, -1)
    return np.argsort(nearby)[-_TESTED_BINS:]


def _most_aliased_energy(mean: NDArray[np.float64], noise: float) -> float:
    """The largest sum of squares that a beat can have, given the mean profile and the variance of its noise."""
    energy = 2 * (abs(np.fft.rfft(mean)[1:]) ** 2 / len(mean) - noise)
    weight = (np.arange(1, len(energy) + 1) / len(energy)) ** _ALIASING_POWER
    return float(_ALIASED * energy @ weight)


def _significant_terms(
    tested: NDArray[np.float64],
    phases: NDArray[np.float64],
    most_energy: float,
    most_terms: int,
    brightness: NDArray[np.float64],
) -> list[Term]:
    """Grow the series from its lowest terms, taking each time the one that explains most of the (row, bin) values."""
    rows, bins = tested.shape
    threshold = scipy.special.chdtri(2 * bins, _FALSE_ALARM)
    rounding = _ROUNDING**2 * np.sum(tested.mean(axis=0) ** 2) * np.eye(bins)
    # Orthonormal series that are already explained: the mean, and changes of brightness alone.
    explained = scipy.linalg.orth(np.stack([np.ones(rows), brightness], axis=1), _ROUNDING)
    residual = tested - explained @ (explained.T @ tested)

    terms: list[Term] = []
    candidates = {term: _waves(phases, [term]) for term in _neighbours((0, 0), phases)}
    while len(terms) < most_terms:
        whitening = np.linalg.inv(residual.T @ residual / (rows - explained.shape[1]) + rounding)
        best = None
        highest = threshold
        for term, waves in candidates.items():
            basis, share = _new_part(waves, explained)
            held = basis.T @ residual
            chi_square = np.sum(held * (held @ whitening))
            # A real modulation of a pulse that is resolved may fall on a term by chance, but is then too strong.
            energy = np.sum(held**2 / share[:, None]) / rows
            if chi_square > highest and energy <= most_energy:
                best = term
                highest = chi_square
        if best is None:
            break
        basis, _ = _new_part(candidates.pop(best), explained)
        residual -= basis @ (basis.T @ residual)
        explained = np.concatenate([explained, basis], axis=1)
        terms.append(best)
        for term in _neighbours(best, phases):
            if term not in terms and term not in candidates:
                candidates[term] = _waves(phases, [term])
    return terms


def _neighbours(term: Term, phases: NDArray[np.float64]) -> list[Term]:
    """The terms next to this one, with only one of each pair that differ in sign alone. The simplest come first."""
    along_samples = (0, 1, -1) if phases[:, 0].any() else (0,)
    neighbours = []
    for samples, bins in itertools.product(along_samples, (0, 1, -1)):
        moved = (term[0] + samples, term[1] + bins)
        if any(moved):
            neighbours.append(max(moved, (-moved[0], -moved[1])))
    return neighbours


def _new_part(waves: NDArray[Any], explained: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """An orthonormal (row, k) basis for what a term adds to those `explained`, and the share of it that each keeps."""
    new = waves - explained @ (explained.T @ waves)
    squares, directions = np.linalg.eigh(new.T @ new)
    share = squares / (len(waves) / 2)
    kept = share > _LEAST_NEW_SHARE
    return new @ directions[:, kept] / np.sqrt(squares[kept]), share[kept]


def _waves(phases: NDArray[np.float64], terms: list[Term]) -> NDArray[np.float32]:
    """(row, 2 × term): the cosine and the sine of each."""
    cycles = phases @ np.transpose(terms) % 1
    return np.exp(2j * np.pi * cycles).astype(np.complex64).view(np.float32)


def _period(cycles: NDArray[np.float64], pulse_number: NDArray[np.int64]) -> float:
    """In pulses, of a (row,) phase as the rows see it, which is an alias."""
    step = np.diff(pulse_number)
    advance = np.mean(np.diff(cycles) / step) * step.min()
    return float(step.min() / max(abs(advance - round(advance)), np.finfo(float).eps))
