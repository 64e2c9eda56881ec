"""P3 and P2 of one peak of a 2DFS, from its centroids, with errors from a jackknife over the observation."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.reducers.resampling import jackknife_error, leave_one_out
from fastjit.results.estimate import Estimate
from fastjit.studies.fluctuations.peaks import Band, Peak, flanks, merit_of
from fastjit.studies.fluctuations.spectra import Spectrum, with_signed_waves

_EDGE = 0.1  # of a feature's height, at which it ends; a wandering P3 leaves more than this between its horns
_NARROWEST_WEIGHT = 2.5  # bins: the half width of the weight that holds all of a line
_WEIGHT_OVER_EXTENT = 0.55  # its half width for a wider feature, whose edges must still count
_CALM = 5.0  # times a flank's lower quartile, above which noise seldom reaches
_CORE_MERIT = 1.5  # over that of its band, which the noise of a broad feature seldom gives one frequency
_ITERATIONS = 30
_LEAST_NET_SHARE = 0.3  # of the summed sizes of the excess; dividing by less would let noise throw the centroid far

# The centroids of a line without noise are right to these parts of a step.
_FREQUENCY_FLOOR = 0.001
_WAVE_FLOOR = 0.003

_DRIFT_SIGMAS = 4.0  # of the difference between the two senses, for a peak that was not found by that difference
_LEAST_LOPSIDED = 0.2  # that difference over the peak; less is a small lag between components, not a drift


@dataclass(frozen=True)
class Centroid:
    """Frequencies are in cycles per pulse, and waves in cycles per turn."""

    frequency: Estimate
    wave: Estimate | None  # None without a significant drift
    slowest: float  # the feature's extent
    fastest: float
    across: NDArray[np.float64]  # (signed wave,): its variance, had there been no gaps
    lobe: Band  # the signed waves that hold it

    @property
    def power(self) -> float:
        return float(self.across[self.lobe.bins].max())

    @property
    def height(self) -> NDArray[np.float64]:
        """(signed wave,): about its variance per unit of frequency at its top."""
        return 2 * np.maximum(self.across, 0) / (self.fastest - self.slowest)

    def covers(self, frequency: NDArray[np.float64]) -> NDArray[np.bool_]:
        """At these frequencies from 0 up to the Nyquist frequency."""
        return (frequency > self.slowest) & (frequency < self.fastest)

    def wing(self, frequency: NDArray[np.float64], column: int) -> NDArray[np.float64]:
        """Its variance per unit of frequency outside its extent. Nulls and jumps of phase leave wings of 1 / f²."""
        width = self.fastest - self.slowest
        distance = abs(frequency - (self.slowest + self.fastest) / 2)
        return _EDGE * self.height[column] / np.maximum(2 * distance / width, 1) ** 2


def density_of(spectrum: Spectrum, peak: Peak) -> float:
    """Its excess variance per unit of frequency, had there been no gaps."""
    return peak.excess / (spectrum.resolution * spectrum.kept)


class Centroids:
    """Measures the peaks of one spectrum."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum
        segments = spectrum.sums.power[spectrum.sums.weight > 0]
        #: (sample, frequency, signed wave): the whole spectrum, and then that without each segment
        self.samples = spectrum.scaled(with_signed_waves(leave_one_out(segments)))

    def measure(self, peak: Peak, others: Sequence[Centroid]) -> Centroid:
        """The feature that holds this peak, where it is clear of some stronger ones."""
        spectrum = self.spectrum
        free = np.ones(spectrum.power.shape, bool)
        free[0] = False
        free[spectrum.last_compared + 1 :] = False
        for other in others:
            outshines = other.height > density_of(spectrum, peak)
            free[np.ix_(other.covers(spectrum.frequency), outshines)] = False
        free &= free[:, ::-1]

        extent = self._extent(peak, free)
        whole = dataclasses.replace(peak, band=extent)
        across = (self._excess(self.samples[0], whole) * free)[extent.bins].sum(axis=0)
        lobe = _lobe(across, peak.column)
        columns = np.arange(lobe.first, lobe.stop)
        excess = self._excess(self.samples, whole, columns) * free[:, columns]
        place, weight = _centre(excess @ np.maximum(across[columns], 0), extent)
        widening = _student_factor(self.samples[:, extent.bins, peak.column].sum(axis=1))
        frequency = _jackknife(place - spectrum.tilt(place), widening, _FREQUENCY_FLOOR)
        wave = self._wave(peak, weight[:, None] * free, across[peak.column], widening)

        if frequency.value > spectrum.length / 2:
            frequency = Estimate(spectrum.length - frequency.value, frequency.error)
            wave = wave and wave.scaled(-1)
        return Centroid(
            frequency=frequency.scaled(spectrum.resolution),
            wave=wave,
            slowest=(min(extent.first, spectrum.length - extent.stop + 1) - 0.5) * spectrum.resolution,
            fastest=(min(extent.stop, spectrum.length // 2 + 1) - 0.5) * spectrum.resolution,
            across=across / spectrum.kept,
            lobe=lobe,
        )

    def _extent(self, peak: Peak, free: NDArray[np.bool_]) -> Band:
        """The frequencies that the peak's feature covers, which may be more or fewer than its band."""
        excess = self._excess(self.samples[0], peak)[:, peak.column]
        own = free[:, peak.column]
        core = _core(excess * own, peak.band)
        held = np.arange(core.first - 1, core.stop + 1)
        sidebands = self.spectrum.sidebands[np.arange(len(excess))[:, None] - held] @ np.maximum(excess[held], 0)
        box = np.ones(2 * max(1, core.width // 4) + 1)
        smooth = np.convolve((excess - sidebands) * own, box, "same") * own
        return _run_about(smooth, core.first + int(smooth[core.bins].argmax()), _EDGE)

    def _excess(self, power: NDArray[Any], peak: Peak, columns: Any = slice(None)) -> NDArray[Any]:
        """Columns of a (..., frequency, signed wave) power, less what would be there without a peak's band."""
        own = power[..., columns]
        # Near the Nyquist frequency, the opposite wave holds the feature's own alias.
        if peak.one_sided and peak.band.stop + _NARROWEST_WEIGHT < self.spectrum.length / 2:
            return own - power[..., ::-1][..., columns]
        sides = [self._calm_bins(side, peak.column) for side in flanks(self.spectrum, peak.band) if side.width > 0]
        middles = [side.mean() for side in sides]
        # The floor runs straight from one flank to the other.
        excess = own.copy()
        for side, alone in zip(sides, np.eye(len(sides)), strict=True):
            share = np.interp(np.arange(self.spectrum.length), middles, alone)
            excess -= share[:, None] * own[..., side, :].mean(axis=-2, keepdims=True)
        return excess

    def _calm_bins(self, flank: Band, column: int) -> NDArray[np.int64]:
        """Those of a flank that hold no other feature, such as a harmonic."""
        power = self.spectrum.power[flank.bins, column]
        return flank.first + np.flatnonzero(power <= _CALM * np.quantile(power, 0.25))

    def _wave(self, peak: Peak, weight: NDArray[np.float64], height: float, widening: float) -> Estimate | None:
        """From the difference between the two senses of drift, in which all that does not drift cancels."""
        across = np.einsum("sfw,fw->sw", self.samples, weight)
        lopsided = across - across[:, ::-1]
        column = peak.column
        if not peak.one_sided:
            own = _lobe(across[0], column)
            column = own.first + int(lopsided[0, own.bins].argmax())
        if lopsided[0, column] <= max(_LEAST_LOPSIDED * height, 0):
            return None
        lobe = _lobe(lopsided[0], column).bins
        top = lopsided[:, lobe] / abs(lopsided[:, lobe]).max(axis=1, keepdims=True)
        top = np.maximum(top - _EDGE, np.finfo(float).eps) ** 2
        difference = _jackknife(lopsided[:, lobe] @ top[0], widening)
        if not peak.one_sided and difference.value < _DRIFT_SIGMAS * difference.error:
            return None
        layout = self.spectrum.layout
        waves = top @ layout.signed_waves[lobe] / top.sum(axis=1)
        return _jackknife(waves, widening, _WAVE_FLOOR * layout.waves[1])


def _core(excess: NDArray[np.float64], band: Band) -> Band:
    """The band, or a line in it that holds most of its merit: a line's sidebands may have spoilt its own flanks."""
    top = band.first + int(excess[band.bins].argmax())
    line = Band(top, top + 1)
    return line if merit_of(excess[top], line) > _CORE_MERIT * merit_of(excess[band.bins].mean(), band) else band


def _run_about(values: NDArray[np.float64], index: int, share: float) -> Band:
    """The neighbours of `index` that hold over this share of its value."""
    low = np.flatnonzero(values <= share * values[index])
    return Band(int(low[low < index].max(initial=-1)) + 1, int(low[low > index].min(initial=len(values))))


def _lobe(values: NDArray[np.float64], index: int) -> Band:
    """The waves of the lobe at `index`. Below half its height, it ends at its edge or where another lobe starts."""
    core = _run_about(values, index, 0.5)
    edge = _EDGE * values[core.bins].max()
    first = core.first
    while first > 0 and edge < values[first - 1] < values[first]:
        first -= 1
    stop = core.stop
    while stop < len(values) and edge < values[stop] < values[stop - 1]:
        stop += 1
    return Band(first, stop)


def _centre(along: NDArray[np.float64], extent: Band) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The centroid of each (sample, frequency) excess, and the (frequency,) weight that the first one has.

    The weight has a flat top and follows the centroid, so that the jackknife sees the choice of band too.
    """
    bins = np.arange(1, along.shape[1])
    half_width = max(_NARROWEST_WEIGHT, _WEIGHT_OVER_EXTENT * extent.width)
    middle = extent.middle
    place = np.full(len(along), middle)
    for _ in range(_ITERATIONS):
        offset = bins - place[:, None]
        weight = np.exp(-0.5 * np.square(np.square(offset / half_width)))
        held = weight * along[:, 1:]
        total = np.maximum(held.sum(axis=1), _LEAST_NET_SHARE * abs(held).sum(axis=1))
        place += (held * offset).sum(axis=1) / np.where(total > 0, total, np.inf)
        place = np.clip(place, middle - half_width, middle + half_width)
    return place, np.concatenate([[0], weight[0]])


def _student_factor(powers: NDArray[np.float64]) -> float:
    """What widens 1 σ to the 68% interval of Student's t, given a feature's (sample,) powers.

    Only the segments that hold the feature count, and two fewer, since one burst of it falls in two windows.
    """
    held = powers[0] - powers[1:]
    segments = held.sum() ** 2 / (held @ held)
    return float(1 + 0.55 / max(segments - 2, 1))


def _jackknife(values: NDArray[Any], widening: float, floor: float = 0.0) -> Estimate:
    """From the whole's value and then those without each segment."""
    return Estimate(float(values[0]), float(np.hypot(widening * jackknife_error(values), floor)))
