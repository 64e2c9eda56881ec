"""Listing the periodic features of the spectra: each once, without the sidebands of gaps, and without interference."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastjit.studies.fluctuations.centroids import Centroid, Centroids, density_of
from fastjit.studies.fluctuations.peaks import LOWEST, Peak, significant_peaks
from fastjit.studies.fluctuations.spectra import Spectrum

_FALSE_ALARM = 0.004  # the chance of a false feature, shared among the spectra
_LOWEST_IF_SLOWER = 4  # below this frequency bin, a spectrum with longer windows measures a peak better
_MARGIN = 4.0  # times the power that the wings or the sidebands of a stronger feature give, which are noisy

_QUIET_SIGMAS = 5.0  # of a peak in the quiet bins
_QUIET_CONTRAST = 0.3  # of that peak over their usual power
_QUIET_SHARE = 0.05  # of a feature's power in one bin; taking out the baseline hides most of a slow ripple there


@dataclass(frozen=True)
class Detection:
    centroid: Centroid
    significance: float  # σ, for one trial


@dataclass(frozen=True)
class Search:
    detections: list[Detection]  # the strongest first
    shortest: float  # the periods that were searched, in pulses
    longest: float
    saw_interference: bool  # whether a periodicity was left out because it shows off the pulse too


def search_spectra(spectra: Sequence[Spectrum]) -> Search:
    """The spectra are in order of their windows' lengths, and the first is that of the rows themselves."""
    detections: list[Detection] = []
    saw_interference = False
    for spectrum in spectra:
        lowest = LOWEST if spectrum is spectra[-1] else _LOWEST_IF_SLOWER
        peaks = significant_peaks(spectrum, _FALSE_ALARM / len(spectra))
        found, interference = _features(spectrum, peaks, [detection.centroid for detection in detections])
        saw_interference |= interference
        for detection in sorted(found, key=_by_power):
            centroid = detection.centroid
            is_sideband = any(_is_sideband(centroid, other.centroid, spectra) for other in detections)
            if centroid.frequency.value >= lowest * spectrum.resolution and not is_sideband:
                detections.append(detection)

    shortest = 2 * spectra[0].layout.pulses_per_row
    longest = 1 / (LOWEST * spectra[-1].resolution)
    return Search(sorted(detections, key=_by_power), shortest, longest, saw_interference)


def _by_power(detection: Detection) -> float:
    return -detection.centroid.power


def _features(spectrum: Spectrum, peaks: list[Peak], known: list[Centroid]) -> tuple[list[Detection], bool]:
    """The features of these peaks, less those `known` from shorter windows; and whether any was interference."""
    if not peaks:
        return [], False
    centroids = Centroids(spectrum)
    stronger = list(known)
    found = []
    saw_interference = False
    while peaks := [peak for peak in peaks if not _is_explained(spectrum, peak, stronger)]:
        peak, *peaks = peaks
        centroid = centroids.measure(peak, stronger)
        if _is_interference(spectrum, peak):
            saw_interference = True
        else:
            within = [one for one in peaks if centroid.covers(spectrum.frequency[one.band.bins]).all()]
            # A feature may be strongest as a change of brightness, and yet drift significantly at another wave.
            drifting = [one for one in within if one.one_sided and not _is_interference(spectrum, one)]
            if centroid.wave is None and drifting:
                centroid = dataclasses.replace(centroid, wave=centroids.measure(drifting[0], stronger).wave)
            found.append(Detection(centroid, max(one.significance for one in [peak, *within])))
        stronger.append(centroid)
    return found, saw_interference


def _is_explained(spectrum: Spectrum, peak: Peak, stronger: list[Centroid]) -> bool:
    """Whether a peak is part of a stronger feature, or no more than their wings."""
    frequency = spectrum.frequency[peak.band.bins]
    if any(other.covers(frequency).any() for other in stronger if _hides(spectrum, other, peak)):
        return True
    wings = sum(other.wing(frequency, peak.column).mean() for other in stronger)
    return bool(density_of(spectrum, peak) < _MARGIN * wings)


def _hides(spectrum: Spectrum, feature: Centroid, peak: Peak) -> bool:
    """Shorter windows may have shown only the harmonic of a slow drift, which must not hide the drift itself."""
    power = density_of(spectrum, peak) * peak.band.width * spectrum.resolution
    return bool(_MARGIN * feature.power > power or feature.lobe.first <= peak.column < feature.lobe.stop)


def _is_interference(spectrum: Spectrum, peak: Peak) -> bool:
    return peak.off_pulse or _fills_the_turn(spectrum, peak)


def _fills_the_turn(spectrum: Spectrum, peak: Peak) -> bool:
    """Whether the quiet bins from all over the turn clearly share the peak."""
    quiet = spectrum.quiet_power[: spectrum.last_compared + 1]
    top = peak.band.first + int(quiet[peak.band.bins].argmax())
    floor = np.median(quiet)
    averaged = len(spectrum.layout.quiet_bins) * max(spectrum.windows / 2, 1)
    noise = floor * max(_QUIET_CONTRAST, _QUIET_SIGMAS / np.sqrt(averaged))
    on_pulse = spectrum.power[top, peak.column] / len(spectrum.layout.on_bins)
    return bool(quiet[top] - floor > max(noise, _QUIET_SHARE * on_pulse))


def _is_sideband(weaker: Centroid, stronger: Centroid, spectra: Sequence[Spectrum]) -> bool:
    """Whether the gaps carry enough of the stronger feature, from its frequency or its mirror image, to the weaker."""
    reach = (weaker.fastest - weaker.slowest + stronger.fastest - stronger.slowest) / 4
    shifts = weaker.frequency.value + np.array([[-1], [1]]) * stronger.frequency.value
    row_rate = 1 / spectra[0].layout.pulses_per_row
    aliased = np.minimum(abs(shifts), row_rate - abs(shifts))
    for spectrum in spectra:
        near = abs(spectrum.frequency - aliased) <= max(reach, spectrum.resolution)
        # Each size of frequency comes with both signs, of which one counts.
        share = (near @ spectrum.sidebands).sum() / 2
        if weaker.power < _MARGIN * share * stronger.power:
            return True
    return False
