"""Deciding how a search-mode series is cut into single pulses."""

import dataclasses
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import Shape, cut, length
from fastjit.formats.core.dispersion import dispersion_delay, lag_in_bins
from fastjit.formats.core.observation import EARLIEST_MJD, SECONDS_PER_DAY, Observation, Rows, check_period_and_dm
from fastjit.formats.core.row_edges import emitting_bins
from fastjit.formats.search.folded import FoldedCube
from fastjit.formats.search.polyco_file import read_predictor
from fastjit.formats.search.series import BARYCENTRE, Series, UnfoldedError
from fastjit.limits import MAX_FOLDED_TURNS, MIN_BINS, check_samples

_MOST_DEFAULT_BINS = 1024
_LOOK_BINS, _LOOK_ROWS, _LOOK_VALUES = 128, 256, 2**27  # of the first look, which finds the pulse
_CLEARANCE = 0.05  # turns between the pulse and a row's edge


def fold_series(
    series: Series, period: float | None, polyco: Path | None, dm: float | None, bins: int | None
) -> Observation:
    """One row for each rotation that every channel holds whole."""
    name = series.name
    if period is None and polyco is None:
        raise UnfoldedError(series)
    if period is not None and polyco is not None:
        raise InputError(f"{name}: it can be folded in only one way; give --period or --polyco, not both.")
    predictor = read_predictor(polyco, series.header.source) if polyco else None
    if predictor and predictor.barycentric != (series.header.telescope == BARYCENTRE):
        raise InputError(f"{polyco}: only one of it and {name} is barycentric; make a polyco for the data's own site.")
    period = predictor.typical_period() if predictor else period
    assert period is not None
    series = _with_dm(series, dm, predictor.dm if predictor else None)
    check_period_and_dm(str(polyco or name), period, None)
    check_period_and_dm(name, None, series.header.dm)
    series, bins = _with_bins(series, period, bins)

    (start, stop), step = (series.stretches[0].start, series.stretches[-1].stop), series.sample_time
    if (stop - start) * step / period > MAX_FOLDED_TURNS:
        raise InputError(f"{name}: it spans over {MAX_FOLDED_TURNS} turns of {period:g} s; fold it in parts.")
    if predictor:
        removed, top = series.header.dm or 0.0, series.header.reference_frequency
        times = predictor.turn_starts(series.day, series.seconds + start * step, (stop - start) * step, removed, top)
    else:
        times = np.arange(-1, (stop - start) * step / period + 2) * period
    edges = start + times / step

    if moved := _clear_of_pulse(_cut(series, edges, min(bins, _LOOK_BINS))):
        edges = edges[:-1] + moved * np.diff(edges)
        remark = f"Rows start {moved:.3g} of a turn after phase 0, where their edges do not cut the pulse."
        series = dataclasses.replace(series, remarks=(*series.remarks, remark))
    cube = _cut(series, edges, bins)
    periods = np.diff(edges)[cube.turn] * step if predictor else np.full(len(cube.turn), period)
    days, seconds = np.divmod(series.seconds + edges[cube.turn] * step, SECONDS_PER_DAY)
    known = 1 if series.day >= EARLIEST_MJD else np.nan
    rows = Rows(cube.turn - cube.turn[0], periods, periods, (series.day + days) * known, seconds * known)
    return Observation(cube, series.header, rows, series.frequency, series.remarks)


def _with_dm(series: Series, given: float | None, predicted: float | None) -> Series:
    """The series with its DM and reference frequency. One channel has no delays, so it came dedispersed."""
    header, remarks, frequency = series.header, series.remarks, series.frequency
    dm = next((value for value in (given, predicted or None, header.dm) if value is not None), None)
    if series.packing.channels == 1:
        dm = header.dm or dm if given is None else given
    elif dm is None:
        remarks += ("No DM is known, so the channels are not dedispersed; give --dm.",)
    elif dm and frequency is None:
        raise InputError(f"{series.name}: its header gives no frequencies to dedisperse; mend it, or give --dm 0.")
    header = dataclasses.replace(
        header,
        dm=dm or 0.0,
        dm_removed=(dm or 0.0) * (series.packing.channels == 1),
        reference_frequency=None if frequency is None else float(frequency.max()),
    )
    return dataclasses.replace(series, header=header, remarks=remarks)


def _with_bins(series: Series, period: float, bins: int | None) -> tuple[Series, int]:
    samples = period / series.sample_time * (1 + 1e-6)
    if bins is None:
        bins = min(max(2 ** math.floor(math.log2(samples / 1.5)), MIN_BINS), _MOST_DEFAULT_BINS)
    check_samples(series.name, (bins,), np.dtype(np.float32))
    if bins > 2 * samples:
        way = f"give --bins {int(samples)} or fewer" if samples >= MIN_BINS else "check the period, which is in seconds"
        raise InputError(
            f"{series.name}: a turn of {period:g} s has {samples:.4g} samples, too few for {bins} bins; {way}."
        )
    remark = f"A turn has {samples:.4g} samples for {bins} bins, so bins share noise and fitted errors are too small."
    return dataclasses.replace(series, remarks=series.remarks + (remark,) * (bins > samples)), bins


def _cut(series: Series, edges: NDArray[np.float64], bins: int) -> FoldedCube:
    header, period = series.header, float(np.diff(edges).mean()) * series.sample_time
    delay = np.zeros(series.packing.channels)
    if series.frequency is not None and header.reference_frequency:
        delay = dispersion_delay(header.dm or 0.0, series.frequency, header.reference_frequency)
    lag, runs = lag_in_bins(delay / period, bins, 1.0), series.unbroken
    turns = np.arange(len(edges))
    ends = np.interp(turns + 1 + lag.max() / bins, turns, edges, right=np.inf)
    run = np.searchsorted(runs[:, 0], edges + 1e-3) - 1
    turn = np.flatnonzero((run >= 0) & (ends <= runs[run, 1] + 1e-3))
    if not turn.size:
        raise InputError(
            f"{series.name}: its {np.ptp(runs, axis=1).max() * series.sample_time:.4g} s hold no whole turn of "
            f"{period:.4g} s after a dispersion sweep of {delay.max():.4g} s; check the period and the DM."
        )
    shape = Shape(len(turn), 1, series.packing.channels, bins)
    return FoldedCube(series.name, shape, np.dtype(np.float32), series, edges, turn, runs[run[turn]], lag)


def _clear_of_pulse(cube: FoldedCube) -> float:
    """The phase at which rows should start: 0, unless the first rows show the pulse there and a better place."""
    _, _, channels, bins = cube.shape
    values = float(np.diff(cube.edges).mean()) * channels
    rows, profile = slice(0, int(np.clip(_LOOK_VALUES // values, 1, min(_LOOK_ROWS, cube.shape.rows)))), np.zeros(bins)
    if cube.shape.rows < 3:
        return 0.0
    for slab_rows in cut(rows, cube.slab_shape[0]):
        for band in cut(slice(0, channels), cube.slab_shape[1]):
            with np.errstate(all="ignore"):
                slab = cube.samples(slab_rows, 0, band).astype(np.float64)
                sums = np.nan_to_num(slab - slab.mean(axis=2, keepdims=True), posinf=0, neginf=0).sum(axis=0)
            profile += sums[np.arange(length(band))[:, None], (np.arange(bins) + cube.lag[band, None]) % bins].sum(0)
    if not (emitting := np.flatnonzero(emitting_bins(profile))).size:
        return 0.0
    apart = abs((np.arange(bins)[:, None] - emitting - 0.5 + bins / 2) % bins - bins / 2).min(axis=1) / bins
    return 0.0 if apart[0] >= min(_CLEARANCE, apart.max() / 2) else float(apart.argmax() / bins)
