"""Each method of `analyze`, alone, on arrays in memory.

Unless it says otherwise, a function takes (pulse, bin) `profiles` of any real type, summed over frequency, with
constant or NaN rows counted as zapped. Its drift is fitted and taken out. `pulse_number` gives each row's turn of
the pulsar where there are gaps, and without a (bin,) `template` one is made from the data. Phases are in cycles,
positive when late. An estimate is an `Estimate`, or an `Unsupported` that is false and gives the reason.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.analysis.acf import AcfComparison
from fastjit.analysis.fluctuations import fluctuation_spectra
from fastjit.analysis.frequency import decorrelation, dispersion, noise_model
from fastjit.analysis.modelling.fit import fit_model
from fastjit.analysis.stack import PulseStack, checked_rows
from fastjit.analysis.states.classify import find_shape_changes, find_states
from fastjit.analysis.timing import arrival, averaging, jitter
from fastjit.analysis.timing.correction import HeldOut, ShapeCorrection, correct_ladder
from fastjit.analysis.timing.shape_scores import ShapeBasis, Timed
from fastjit.errors import InputError
from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.profiles.arrays import as_profiles, shift_profiles
from fastjit.profiles.offpulse import find_off_pulse
from fastjit.pulses import rfi, ripple
from fastjit.pulses.quiet import QuietBins
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import LabelledSums
from fastjit.results.estimate import Estimate, Unsupported

__all__ = [
    "Estimate",
    "Unsupported",
    "compare_acfs",
    "correlate_toas",
    "find_channel_rfi",
    "find_rfi",
    "find_ripple",
    "find_shape_changes",
    "find_states",
    "fit_dispersion",
    "fit_model",
    "fit_noise_model",
    "fit_shape_correction",
    "fluctuation_spectra",
    "group_by_arrival",
    "jitter_across_band",
    "measure_jitter",
    "principal_components",
    "scatter_against_averaging",
    "scatter_against_snr",
]

_Optional = ArrayLike | None


def measure_jitter(
    profiles: ArrayLike, pulse_number: _Optional = None, *, template: _Optional = None, pulses_per_row: float = 1
) -> jitter.Jitter:
    """The large-N limit of σ_τ √N, less radiometer noise."""
    stack = PulseStack.of(profiles, pulse_number, template)
    return jitter.measure_jitter(stack.measured, stack.pulse_number, pulses_per_row, stack.mean)


def scatter_against_averaging(
    profiles: ArrayLike, pulse_number: _Optional = None, *, template: _Optional = None, pulses_per_row: float = 1
) -> averaging.ScatterCurves:
    """TOA scatter and mismatch for averages of 1, 2, 4, … rows, in order and shuffled, with power laws."""
    stack = PulseStack.of(profiles, pulse_number, template)
    return averaging.scatter_curves(*_climb(stack, ShapeBasis.of(stack.mean)), pulses_per_row, stack.mean.least_snr)


def scatter_against_snr(
    profiles: ArrayLike, pulse_number: _Optional = None, *, template: _Optional = None
) -> averaging.ScatterAgainstSnr:
    """The scatter of the rows' TOAs in ranges of matched-filter S/N."""
    stack = PulseStack.of(profiles, pulse_number, template)
    toa, error, snr = (stack.measured[name] for name in ("toa_residual", "toa_radiometer_error", "snr"))
    return averaging.scatter_against_snr(toa, error, snr, stack.mean.least_snr)


def compare_acfs(profiles: ArrayLike, pulse_number: _Optional = None) -> AcfComparison:
    """The mean single-pulse ACF and the average profile's, and the jitter parameter from their widths."""
    return PulseStack.of(profiles, pulse_number).mean.acfs


@dataclass(frozen=True)
class Decomposition:
    components: NDArray[np.float64]  #: (component, bin), each with a sum of squares of 1
    variances: NDArray[np.float64]  #: (component,), falling
    scores: NDArray[np.float64]  #: (pulse, component): the dot products
    significant: int | Unsupported
    noise_edge: float  #: the largest variance that noise alone should give


def principal_components(profiles: ArrayLike, pulse_number: _Optional = None) -> Decomposition:
    """The first 16 principal components of the residuals, which are not aligned on their own TOAs."""
    stack = PulseStack.of(profiles, pulse_number)
    found, scores = stack.components, stack.measured["pca_scores"]
    return Decomposition(found.components, found.variances, scores, found.significant, found.noise_edge)


def group_by_arrival(
    profiles: ArrayLike, pulse_number: _Optional = None, *, template: _Optional = None, width: float | None = None
) -> arrival.ArrivalGroups:
    """Sort pulses by TOA into groups `width` bins wide: by default 4, or what gives 4 to 32 groups."""
    stack = PulseStack.of(profiles, pulse_number, template)
    arrival.check_width("profiles", width, stack.profiles.shape[1])
    strong = stack.measured["snr"] >= stack.mean.least_snr
    labels = arrival.arrival_labels(stack.measured["toa_residual"], strong, stack.profiles.shape[1], width)
    sums = LabelledSums.of(stack.profiles, labels[0])
    return arrival.describe_groups(labels, sums, stack.measured, strong, stack.components.variances)


@dataclass(frozen=True)
class FittedCorrection:
    toa: NDArray[np.float64]  #: (pulse,), less the drift and the median
    toa_corrected: NDArray[np.float64]  #: (pulse,), each by a fit that it took no part in
    ratio: Estimate | Unsupported  #: their scatter after over before; exactly 1 where there is no gain
    components: int  #: shapes used
    correction: ShapeCorrection | None  #: for `fastjit.toas`; None if it helps at no size of average


def fit_shape_correction(
    profiles: ArrayLike, pulse_number: _Optional = None, *, template: _Optional = None, pulses_per_row: float = 1
) -> FittedCorrection:
    """Predict each TOA's error from the shape of its profile, and take it out."""
    stack = PulseStack.of(profiles, pulse_number, template)
    basis, toa = ShapeBasis.of(stack.mean), stack.measured["toa_residual"]
    held_out, correction = correct_ladder(_climb(stack, basis)[0], stack.mean, basis, pulses_per_row)
    rows: HeldOut = held_out[0]
    return FittedCorrection(toa, rows.corrected(toa, stack.usable), rows.ratio, rows.components, correction)


def find_rfi(profiles: ArrayLike, pulse_number: _Optional = None) -> NDArray[np.float64]:
    """A (pulse,) score that is above 1 where a row holds interference; NaN if it is zapped or the rows are too few."""
    stack = PulseStack.of(profiles, pulse_number)
    aligned, score = stack.profiles[stack.usable], np.full(len(stack.usable), np.nan)
    if len(aligned) >= rfi.FEWEST_PROFILES:
        quiet = QuietBins.of(aligned)
        examined = rfi.RfiDetector.fit(aligned, quiet).examine(aligned)
        score[stack.usable] = rfi.row_scores(*examined, np.ones(len(aligned)), int(quiet.mask.sum()))
    return score


def find_channel_rfi(profiles: ArrayLike) -> NDArray[np.float64]:
    """The same score for each channel of dedispersed, drift-free (pulse, channel, bin) profiles."""
    cube = _with_axes(profiles, "(pulse, channel, bin)")
    parts = [shift_profiles(part, 0.0) for part in np.array_split(cube, min(len(cube), rfi.CHANNEL_GROUPS))]
    rows = np.array([np.isfinite(part[..., 0]).sum(axis=0) for part in parts])
    means = np.array([np.nansum(part, axis=0) for part in parts]) / np.maximum(rows, 1, dtype=np.float32)[..., None]
    band = checked_rows(np.concatenate([np.nansum(part, axis=1) for part in parts]), None)[0]
    return rfi.channel_scores(means, rows, QuietBins.of(band))


def find_ripple(
    profiles: ArrayLike, period: float, pulse_number: _Optional = None
) -> tuple[ripple.RippleLine, ...] | Unsupported:
    """Lines near multiples of 50 or 60 Hz in single pulses of `period` seconds, strongest first."""
    _check_period(period)
    stack, rows = PulseStack.of(profiles, pulse_number), checked_rows(profiles, pulse_number)[0]
    number, quiet = stack.pulse_number[stack.usable], QuietBins.of(stack.profiles[stack.usable])
    phasors = ripple.ripple_phasors(rows, quiet.mask, stack.mean.drift.at(number), period)
    return ripple.find_ripple(phasors, number, period, stack.mean.denoised)


def correlate_toas(toa: ArrayLike) -> NDArray[np.float64]:
    """Pearson's (subband, subband) matrix of (group, subband) residuals, each pair over the rows that are not NaN."""
    return PairMoments.of(_table(toa, 1.0)[0]).correlation


def fit_noise_model(toa: ArrayLike, error: ArrayLike) -> noise_model.NoiseModel:
    """EFAC, EQUAD and ECORR of (group, subband) residuals, in any unit that the errors share. NaN leaves one out."""
    return noise_model.fit_noise_model(*_table(toa, error))


def jitter_across_band(toa: ArrayLike, error: ArrayLike, frequency: _Optional = None) -> decorrelation.JitterAcrossBand:
    """Jitter against (subband,) MHz, and its correlations, from (group, subband) residuals and radiometer errors."""
    table = _table(toa, error)
    known = None if frequency is None else _frequencies(frequency, table[0].shape[1])
    return decorrelation.jitter_across_band(*table, known)


def fit_dispersion(
    profiles: ArrayLike, portrait: ArrayLike, frequency: ArrayLike, period: float, *, reference: float | None = None
) -> dispersion.DispersionFit:
    """A TOA and a DM for each of some (group, subband, bin) profiles, given a (subband, bin) or (bin,) portrait.

    Both are dedispersed to the `reference` frequency, by default the mean of the (subband,) MHz. The errors are
    those of white noise, measured where the portrait has no emission.
    """
    cube, shapes = _with_axes(profiles, "(group, subband, bin)"), as_profiles(portrait, "portrait").astype(np.float64)
    if shapes.shape not in (cube.shape[1:], cube.shape[2:]):
        raise InputError(f"portrait: its shape is {shapes.shape}; give {cube.shape[1:]} or {cube.shape[2:]}.")
    _check_period(period)
    shapes, megahertz = np.broadcast_to(shapes, cube.shape[1:]), _frequencies(frequency, cube.shape[1])
    delay = dispersion_delay(1.0, megahertz, reference or megahertz.mean()) / period
    cube, white = shift_profiles(cube, 0.0), np.ones(cube.shape[2] // 2 + 1)
    window = find_off_pulse(np.nansum(shapes, axis=0))
    rough = dispersion.fit_dispersion(
        cube, np.ones(cube.shape[:2]) * np.nanvar(np.diff(cube)) / 2, shapes, delay, white
    )
    aligned = shift_profiles(cube, -np.nan_to_num(rough.toa[:, None] + rough.dm[:, None] * delay))
    return dispersion.fit_dispersion(cube, window.variance(aligned), shapes, delay, white)


def _climb(stack: PulseStack, basis: ShapeBasis) -> tuple[list[Timed], list[Timed]]:
    aligned = stack.profiles[stack.usable]
    ladder = averaging.Ladder.plan(*aligned.shape)
    labels, rungs = ladder.labels(), None
    for first in range(0, len(aligned), ladder.stretch):
        own = slice(first, first + ladder.stretch)
        part = averaging.Rungs.of(aligned[own], labels[:, own], ladder, stack.mean, basis)
        rungs = rungs.merge(part) if rungs else part
    assert rungs is not None
    return rungs.finish(ladder, stack.mean, basis)


def _with_axes(profiles: ArrayLike, axes: str) -> NDArray[Any]:
    array = as_profiles(profiles)
    if array.ndim != 3 or not array.size:
        raise InputError(f"profiles: their shape is {array.shape}; give {axes}.")
    return array


def _table(toa: ArrayLike, error: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    values = np.asarray(toa, np.float64)
    if values.ndim != 2 or not values.size:
        raise InputError(f"toa: its shape is {values.shape}; give (group, subband).")
    try:
        return values, np.broadcast_to(np.asarray(error, np.float64), values.shape)
    except ValueError:
        raise InputError(f"error: give one number, or one for each TOA: shape {values.shape}.") from None


def _frequencies(frequency: ArrayLike, subbands: int) -> NDArray[np.float64]:
    values = np.asarray(frequency, np.float64)
    if values.shape != (subbands,) or not (values > 0).all():
        raise InputError(f"frequency: give {subbands} positive numbers of MHz, one for each subband.")
    return values


def _check_period(period: float) -> None:
    if not 0 < period < np.inf:
        raise InputError(f"period is {period}; give a positive number of seconds.")
