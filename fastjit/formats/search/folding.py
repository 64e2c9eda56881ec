"""Deciding how a search-mode series is cut into single pulses."""

import dataclasses
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import Shape
from fastjit.formats.core.dispersion import dispersion_delay, lag_in_bins
from fastjit.formats.core.leap_seconds import next_leap_second
from fastjit.formats.core.metadata import Rows
from fastjit.formats.core.observation import EARLIEST_MJD, SECONDS_PER_DAY, Observation, check_period_and_dm
from fastjit.formats.search.first_look import LOOK_BINS, Look
from fastjit.formats.search.folded import FoldedCube
from fastjit.formats.search.polyco_file import read_predictor
from fastjit.formats.search.predictor import Predictor
from fastjit.formats.search.products import guess_products
from fastjit.formats.search.series import BARYCENTRE, Series, UnfoldedError
from fastjit.limits import MAX_FOLDED_TURNS, MIN_BINS, check_samples

_MOST_DEFAULT_BINS = 1024
_FEWEST_SAMPLES_A_BIN = 1.5  # by default; with fewer, neighbouring bins share much of their noise
_ROUNDING = 1e-3  # samples by which a turn may seem to overrun the data


def fold_series(
    series: Series, period: float | None, polyco: Path | None, dm: float | None, bins: int | None
) -> Observation:
    """One row for each rotation that every channel holds whole."""
    if period is None and polyco is None:
        raise UnfoldedError(series if series.products_known else guess_products(series, None, ""))
    if period is not None and polyco is not None:
        raise InputError(f"{series.name}: it can be folded in only one way; give --period or --polyco, not both.")
    predictor = _read_predictor(polyco, series) if polyco else None
    period = predictor.typical_period if predictor else period
    assert period is not None
    series = _with_dm(series, dm, predictor)
    check_period_and_dm(str(polyco or series.name), period, None)
    check_period_and_dm(series.name, None, series.header.dm)
    series, bins = _with_bins(series, period, bins)

    coarse = _cut(series, _turn_edges(series, predictor or period), min(bins, LOOK_BINS))
    look = Look.at(coarse) if series.products_known else _look_at_products(coarse)
    look = _check_dispersion(look, predictor or period, dm_given=dm is not None)
    series = look.cube.series
    edges = look.cube.edges
    if moved := look.row_start():
        edges = edges[:-1] + moved * np.diff(edges)
        series = series.remarking(
            f"Rows start {moved:.3g} of a turn after phase 0, where their edges do not cut the pulse."
        )
    if _leap_sample(series) < series.stretches[-1].stop:
        series = series.remarking(
            "A leap second falls within the data. Later times allow for it, and the pulses around it, "
            "which no MJD can label, are left out."
        )
    cube = _cut(series, edges, bins)
    rows = _rows(cube, None if predictor else period)
    header = dataclasses.replace(series.header, sample_time=series.sample_time)
    return Observation(cube, header, rows, series.frequency, series.remarks)


def _read_predictor(path: Path, series: Series) -> Predictor:
    start = series.seconds + series.stretches[0].start * series.sample_time
    predictor = read_predictor(path, series.header.source, series.day + start / SECONDS_PER_DAY)
    if predictor.barycentric != (series.header.telescope == BARYCENTRE):
        raise InputError(
            f"{path}: only one of it and {series.name} is barycentric; make a polyco for the data's own site."
        )
    if _leap_sample(series) < series.stretches[-1].stop:
        return predictor.counting_leap_second(series.day, next_leap_second(series.day, series.seconds))
    return predictor


def _with_dm(series: Series, given: float | None, predictor: Predictor | None) -> Series:
    """The series with its DM and reference frequency. One channel has no delays, so it came dedispersed."""
    one_channel = series.packing.channels == 1
    frequency = series.frequency
    stated = series.header.dm
    predicted = predictor.dm if predictor else None
    if given is not None:
        dm: float | None = given
    elif predictor and predictor.states_dm and not one_channel:
        dm = predicted or stated
    else:
        dm = stated or predicted or None
    if dm is None and not one_channel:
        series = series.remarking("No DM is known, so the channels are not dedispersed; give --dm.")
    if dm and frequency is None and not one_channel:
        raise InputError(f"{series.name}: its header gives no frequencies to dedisperse; mend it, or give --dm 0.")
    header = dataclasses.replace(
        series.header,
        dm=dm or 0.0,
        dm_removed=(dm or 0.0) if one_channel else 0.0,
        reference_frequency=None if frequency is None else float(frequency.max()),
    )
    return dataclasses.replace(series, header=header)


def _with_bins(series: Series, period: float, bins: int | None) -> tuple[Series, int]:
    samples = period / series.sample_time * (1 + 1e-6)
    if bins is None:
        bins = 2 ** math.floor(math.log2(samples / _FEWEST_SAMPLES_A_BIN))
        bins = min(max(bins, MIN_BINS), _MOST_DEFAULT_BINS)
    check_samples(series.name, (bins,), np.dtype(np.float32))
    if bins > 2 * samples:
        way = f"give --bins {int(samples)} or fewer" if samples >= MIN_BINS else "check the period, which is in seconds"
        raise InputError(
            f"{series.name}: a turn of {period:g} s has {samples:.4g} samples, too few for {bins} bins; {way}."
        )
    if bins > samples:
        series = series.remarking(
            f"A turn has {samples:.4g} samples for {bins} bins, so bins share noise and fitted errors are too small."
        )
    return series, bins


def _look_at_products(cube: FoldedCube) -> Look:
    """The look at total intensity, once the pulse in the first two products has shown what they are."""
    first = Look.at(dataclasses.replace(cube, series=cube.series.summing(range(1))))
    second = Look.at(dataclasses.replace(cube, series=cube.series.summing(range(1, 2))))
    series = guess_products(cube.series, first.share_in(second), "their pulses")
    sums = first.sums + second.sums if len(series.packing.summed) == 2 else first.sums
    return Look(dataclasses.replace(cube, series=series), sums)


def _check_dispersion(look: Look, spin: Predictor | float, dm_given: bool) -> Look:
    """The look at the series as it should be folded, with a remark if its pulse is not dispersed as expected.

    No header says whether the delays are still in the data, so unless the user gave the DM, the data decide.
    """
    cube = look.cube
    series = cube.series
    dm = series.header.dm
    if look.prefers(np.zeros_like(cube.lag)):
        dedispersed = _as_dedispersed(series)
        other = Look.at(_cut(dedispersed, _turn_edges(dedispersed, spin), cube.shape.bins))
        if not other.pulse_persists():
            return look
        finding = f"The data prefer DM 0 to {dm:g}"
        if dm_given:
            way = "leave out --dm, or give --dm 0 if neither the header nor a polyco has one"
            return _remarking(look, f"{finding}. If they are already dedispersed, {way}.")
        reference = dedispersed.header.reference_frequency
        return _remarking(
            other, f"{finding}, so they are taken as already dedispersed, to {reference:g} MHz; --dm overrules this."
        )
    if look.prefers(cube.lag[::-1]):
        return _remarking(look, "The pulse is sharper with the channels in reverse order; check their frequencies.")
    return look


def _remarking(look: Look, remark: str) -> Look:
    cube = dataclasses.replace(look.cube, series=look.cube.series.remarking(remark))
    return dataclasses.replace(look, cube=cube)


def _as_dedispersed(series: Series) -> Series:
    assert series.frequency is not None
    highest = float(series.frequency.max())
    centre = (highest + float(series.frequency.min())) / 2
    header = dataclasses.replace(
        series.header,
        dm_removed=series.header.dm or 0.0,
        reference_frequency=centre if series.dedispersed_to_centre else highest,
    )
    return dataclasses.replace(series, header=header)


def _turn_edges(series: Series, spin: Predictor | float) -> NDArray[np.float64]:
    """The samples at which turns start at the reference frequency, by a predictor or a period in seconds."""
    start = series.stretches[0].start
    duration = (series.stretches[-1].stop - start) * series.sample_time
    period = spin.typical_period if isinstance(spin, Predictor) else spin
    if duration / period > MAX_FOLDED_TURNS:
        raise InputError(f"{series.name}: it spans over {MAX_FOLDED_TURNS} turns of {period:g} s; fold it in parts.")
    if isinstance(spin, Predictor):
        seconds = series.seconds + start * series.sample_time - _delay_after(spin, series)
        times = spin.turn_starts(series.day, seconds, duration)
    else:
        times = np.arange(-1, duration / period + 2) * period
    return start + times / series.sample_time


def _delay_after(predictor: Predictor, series: Series) -> float:
    """Seconds by which a pulse comes later in the series' times than at the predictor's frequency."""
    if series.at_infinite_frequency:
        return float(dispersion_delay(predictor.dm, np.array(np.inf), predictor.frequency))
    if series.header.reference_frequency is None:
        return 0.0
    reference = np.array(series.header.reference_frequency)
    return float(dispersion_delay(series.header.dm or 0.0, reference, predictor.frequency))


def _leap_sample(series: Series) -> float:
    """The sample at which the next leap second starts; inf if none does. Barycentric times have none."""
    if series.header.telescope == BARYCENTRE or series.day < EARLIEST_MJD:
        return np.inf
    return (next_leap_second(series.day, series.seconds) - series.seconds) / series.sample_time


def _cut(series: Series, edges: NDArray[np.float64], bins: int) -> FoldedCube:
    header = series.header
    turn_samples = float(np.diff(edges).mean())
    period = turn_samples * series.sample_time
    delay = np.zeros(series.packing.channels)
    if series.frequency is not None and header.reference_frequency:
        dm_left = (header.dm or 0.0) - header.dm_removed
        delay = dispersion_delay(dm_left, series.frequency, header.reference_frequency)
    lag = lag_in_bins(delay / period, bins, 1.0)

    turns = np.arange(len(edges))
    ends = np.interp(turns + 1 + lag.max() / bins, turns, edges, right=np.inf)  # in the lowest channel
    runs = series.unbroken
    run = np.searchsorted(runs[:, 0], edges + _ROUNDING) - 1
    whole = (run >= 0) & (ends <= runs[run, 1] + _ROUNDING)
    # A TOA may lie half a turn outside its row, and must stay on the row's side of a leap second.
    leap = _leap_sample(series)
    if leap < runs[-1, 1]:
        whole &= (ends + turn_samples / 2 <= leap) | (edges - turn_samples / 2 >= leap + 1 / series.sample_time)
    turn = np.flatnonzero(whole)
    if not turn.size:
        raise InputError(
            f"{series.name}: its {np.ptp(runs, axis=1).max() * series.sample_time:.4g} s hold no whole turn of "
            f"{period:.4g} s after a dispersion sweep of {delay.max():.4g} s; check the period and the DM."
        )
    shape = Shape(len(turn), 1, series.packing.channels, bins)
    return FoldedCube(series.name, shape, np.dtype(np.float32), series, edges, turn, runs[run[turn]], lag)


def _rows(cube: FoldedCube, period: float | None) -> Rows:
    """With no fixed period, each row has that between its edges."""
    series = cube.series
    starts = cube.edges[cube.turn]
    periods = np.diff(cube.edges)[cube.turn] * series.sample_time if period is None else np.full(len(starts), period)
    leap_seconds = starts > _leap_sample(series)
    days, seconds = np.divmod(series.seconds + starts * series.sample_time - leap_seconds, SECONDS_PER_DAY)
    known = 1 if series.day >= EARLIEST_MJD else np.nan
    return Rows(cube.turn - cube.turn[0], periods, periods, (series.day + days) * known, seconds * known)
