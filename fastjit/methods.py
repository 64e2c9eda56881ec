"""Each study of `analyze`, alone. For the same data and choices, the two give the same numbers.

Unless it says otherwise, a function takes `profiles` that are an `Observation`, an xarray DataArray, or a
(pulse, bin) array of any real type, with constant, masked or NaN rows counted as zapped. The drift is fitted and
taken out. `pulse_number` gives each row's turn of the pulsar where there are gaps, and without a `template` one is
made from the data. Phases are in cycles, positive when late. An estimate is an `Estimate`, or an `Unsupported` that
is false and gives the reason.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.jobs import method_inputs
from fastjit.jobs.one_study import prepared, run_alone
from fastjit.limits import MAX_MATRIX_CHANNELS
from fastjit.pulses.interference.ripple_lines import RippleLine
from fastjit.reducers.pairs import PairMoments
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.studies.acf.result import AcfComparison
from fastjit.studies.across_band import decorrelation
from fastjit.studies.arrival.result import ArrivalGroups
from fastjit.studies.averaging.result import ScatterCurves
from fastjit.studies.components.result import Decomposition
from fastjit.studies.correction.result import FittedCorrection
from fastjit.studies.dispersion.fit import DispersionFit, fit_in_white_noise
from fastjit.studies.fluctuations.result import Fluctuations
from fastjit.studies.jitter.result import Jitter
from fastjit.studies.jitter_model.result import ModelFit
from fastjit.studies.noise_model import selection
from fastjit.studies.snr.study import ScatterAgainstSnr
from fastjit.studies.states.result import ShapeChange, States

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

_Numbers = ArrayLike | None


def measure_jitter(
    profiles: Any, pulse_number: _Numbers = None, *, template: Any = None, pulses_per_row: float | None = None
) -> Jitter:
    """The large-N limit of σ_τ √N, less radiometer noise. By default a row of an array is one pulse."""
    return run_alone(Jitter, profiles, pulse_number, template=template, pulses_per_row=pulses_per_row)


def scatter_against_averaging(
    profiles: Any, pulse_number: _Numbers = None, *, template: Any = None, pulses_per_row: float | None = None
) -> ScatterCurves:
    """TOA scatter and mismatch for averages of 1, 2, 4, … rows, in order and shuffled, with power laws."""
    return run_alone(ScatterCurves, profiles, pulse_number, template=template, pulses_per_row=pulses_per_row)


def scatter_against_snr(profiles: Any, pulse_number: _Numbers = None, *, template: Any = None) -> ScatterAgainstSnr:
    """The scatter of the rows' TOAs in ranges of matched-filter S/N."""
    return run_alone(ScatterAgainstSnr, profiles, pulse_number, template=template)


def compare_acfs(profiles: Any, pulse_number: _Numbers = None) -> AcfComparison:
    """The mean single-pulse ACF and the average profile's, and the jitter parameter from their widths."""
    return run_alone(AcfComparison, profiles, pulse_number)


def principal_components(profiles: Any, pulse_number: _Numbers = None) -> Decomposition:
    """The first 16 principal components of the residuals, which are not aligned on their own TOAs."""
    return run_alone(Decomposition, profiles, pulse_number)


def group_by_arrival(
    profiles: Any, pulse_number: _Numbers = None, *, template: Any = None, width: float | None = None
) -> ArrivalGroups:
    """Sort pulses by TOA into groups `width` bins wide: by default 4, or what gives 4 to 32 groups."""
    return run_alone(ArrivalGroups, profiles, pulse_number, template=template, arrival_bins=width)


def fit_shape_correction(
    profiles: Any, pulse_number: _Numbers = None, *, template: Any = None, pulses_per_row: float | None = None
) -> FittedCorrection:
    """Predict each TOA's error from the shape of its profile, and take it out."""
    return run_alone(FittedCorrection, profiles, pulse_number, template=template, pulses_per_row=pulses_per_row)


def fit_model(
    profiles: Any, pulse_number: _Numbers = None, *, pulses_per_row: float | None = None, period: float | None = None
) -> ModelFit | Unsupported:
    """Fit the jitter model to profiles that are each the mean of `pulses_per_row` pulses of `period` seconds."""
    return run_alone(ModelFit, profiles, pulse_number, pulses_per_row=pulses_per_row, period=period)


def find_states(profiles: Any, pulse_number: _Numbers = None) -> States:
    """Nulls, modes and abrupt changes of shape. A row is as long as the usual step of `pulse_number`."""
    return run_alone(States, profiles, pulse_number, pulses_per_row=method_inputs.step_of(pulse_number))


def find_shape_changes(profiles: Any, pulse_number: _Numbers = None) -> tuple[ShapeChange, ...]:
    """Find when the shape changes abruptly, and how fast each change decays."""
    return find_states(profiles, pulse_number).changes


def fluctuation_spectra(profiles: Any, pulse_number: _Numbers = None) -> Fluctuations:
    """The modulation index, the spectra, P3 and P2. A row is as long as the usual step of `pulse_number`."""
    return run_alone(Fluctuations, profiles, pulse_number, pulses_per_row=method_inputs.step_of(pulse_number))


def find_rfi(profiles: Any, pulse_number: _Numbers = None) -> NDArray[np.float64]:
    """A (pulse,) score that is above 1 where a row holds interference or a dropout; NaN if it cannot be judged."""
    with prepared(method_inputs.as_observation(profiles, pulse_number)) as pulses:
        return pulses.interference.row_score


def find_channel_rfi(profiles: Any) -> NDArray[np.float64]:
    """The same score for each channel. An array is (pulse, channel, bin), and dedispersed."""
    with prepared(method_inputs.as_observation(profiles, axes=("pulse", "channel", "bin"))) as pulses:
        return pulses.interference.channel_score


def find_ripple(
    profiles: Any, period: float | None = None, pulse_number: _Numbers = None
) -> tuple[RippleLine, ...] | Unsupported:
    """The lines of ripple, strongest first. Without the `period` in seconds, only strong ones are found."""
    with prepared(method_inputs.as_observation(profiles, pulse_number, period)) as pulses:
        return pulses.interference.ripple


def correlate_toas(toa: ArrayLike) -> NDArray[np.float64]:
    """Pearson's (subband, subband) matrix of (group, subband) residuals, each pair over the rows that are not NaN."""
    residuals = method_inputs.toa_table(toa, 1.0)[0]
    if residuals.shape[1] > MAX_MATRIX_CHANNELS:
        raise InputError(
            f"toa has {residuals.shape[1]} columns; give (group, subband) with up to {MAX_MATRIX_CHANNELS}."
        )
    return PairMoments.of(residuals).correlation


def fit_noise_model(toa: ArrayLike, error: ArrayLike) -> selection.NoiseModel:
    """EFAC, EQUAD and ECORR of (group, subband) residuals, in any unit that the errors share. NaN leaves one out."""
    return selection.fit_noise_model(*method_inputs.toa_table(toa, error))


def jitter_across_band(toa: ArrayLike, error: ArrayLike, frequency: _Numbers = None) -> decorrelation.JitterAcrossBand:
    """Jitter against (subband,) MHz, and its correlations, from (group, subband) residuals and radiometer errors."""
    residuals, errors = method_inputs.toa_table(toa, error)
    megahertz = None if frequency is None else method_inputs.frequencies(frequency, residuals.shape[1])
    return decorrelation.jitter_across_band(residuals, errors, megahertz)


def fit_dispersion(
    profiles: Any,
    portrait: ArrayLike,
    frequency: _Numbers = None,
    period: float | None = None,
    *,
    reference: float | None = None,
) -> DispersionFit:
    """A TOA and a DM for each of some (group, subband, bin) profiles, given a (subband, bin) or (bin,) portrait.

    Both are dedispersed to the `reference` frequency, by default the mean of the (subband,) MHz. An `Observation`
    supplies its own frequencies, period and reference, and is loaded whole. The errors are those of white noise,
    measured where the portrait has no emission.
    """
    return fit_in_white_noise(*method_inputs.dispersion_inputs(profiles, portrait, frequency, period, reference))
