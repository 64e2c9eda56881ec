"""Periodic modulation: every significant feature, and the P3 and P2 of the strongest fundamental."""

from dataclasses import dataclass

import numpy as np

from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.fluctuations.harmonics import harmonic_numbers
from fastjit.studies.fluctuations.layout import Layout
from fastjit.studies.fluctuations.result import PeriodicFeature
from fastjit.studies.fluctuations.search import Detection, search_spectra
from fastjit.studies.fluctuations.series import SmoothedSums
from fastjit.studies.fluctuations.spectra import Spectrum, slower_spectra
from fastjit.studies.fluctuations.sums import SpectrumSums

_DEGREES = 360


@dataclass(frozen=True)
class Periodicity:
    p3: Estimate | Unsupported
    p2: Estimate | Unsupported
    significance: float = np.nan
    features: tuple[PeriodicFeature, ...] = ()
    shortest: float | None = None  # the periods that were searched, in pulses
    longest: float | None = None


def find_periodicity(layout: Layout, sums: SpectrumSums, smoothed: SmoothedSums, gate: float) -> Periodicity:
    """From the sums of all the stretches. The bins span `gate` turns."""
    of_rows = Spectrum(layout, sums)
    if not of_rows.can_be_searched:
        too_few = Unsupported("the rows are too few, or too scattered, to look for a periodic modulation")
        return Periodicity(too_few, too_few)

    search = search_spectra([of_rows, *slower_spectra(layout, smoothed.means())])
    if not search.detections:
        reason = f"no periodic modulation from {search.shortest:.0f} to {search.longest:.0f} pulses is significant"
        if search.saw_interference:
            reason += ", except interference that shows off the pulse too"
        p3 = none_found(reason, searched=(search.shortest, search.longest))
        return Periodicity(p3, none_found(reason), shortest=search.shortest, longest=search.longest)

    centroids = [detection.centroid for detection in search.detections]
    numbers = harmonic_numbers(centroids, layout.pulses_per_row)
    strongest = centroids[0].power
    features = tuple(
        _feature(detection, number, strongest, gate)
        for detection, number in zip(search.detections, numbers, strict=True)
    )
    main = features[numbers.index(1)]
    return Periodicity(main.p3, main.p2, main.significance, features, search.shortest, search.longest)


def _feature(detection: Detection, harmonic: int, strongest: float, gate: float) -> PeriodicFeature:
    centroid = detection.centroid
    p2: Estimate | Unsupported = none_found("the modulation shows no significant drift in phase")
    if centroid.wave is not None:
        p2 = _reciprocal(centroid.wave)
    return PeriodicFeature(
        p3=_reciprocal(centroid.frequency),
        p2=p2,
        p2_degrees=p2.scaled(_DEGREES * gate) if isinstance(p2, Estimate) else p2,
        harmonic=harmonic,
        slowest=centroid.slowest,
        fastest=centroid.fastest,
        power=centroid.power / strongest,
        significance=detection.significance,
    )


def _reciprocal(estimate: Estimate) -> Estimate:
    return Estimate(1 / estimate.value, estimate.error / estimate.value**2)
