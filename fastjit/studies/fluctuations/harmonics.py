"""Which periodic features are harmonics of others."""

from collections.abc import Sequence

import numpy as np

from fastjit.studies.fluctuations.centroids import Centroid

_SIGMAS = 3.0  # within which a frequency must be a multiple of the fundamental's
_EXTENT_SHARE = 0.1  # of the feature's extent, allowed besides, since its neighbours pull its centroid
_SAME_SPACING = 1.25  # the factor within which the P2 of two drift modes agree
_MOST_SKIPPED = 2  # harmonics, beyond as many as were seen; a higher multiple is as likely to be chance


def harmonic_numbers(centroids: Sequence[Centroid], pulses_per_row: float) -> list[int]:
    """1 for each fundamental, and n for an nth harmonic. The features are in order of power, the strongest first."""
    numbers = [1] * len(centroids)
    # The strongest feature may itself be a harmonic, so the slower ones that it is a multiple of go first.
    order = sorted(range(len(centroids)), key=lambda index: not _underlies(centroids[index], centroids[0]))
    claimed: set[int] = set()
    for index in order:
        if index in claimed:
            continue
        claimed.add(index)
        highest = 1
        number = 2
        while number <= 2 * highest + _MOST_SKIPPED:
            for other, centroid in enumerate(centroids):
                if other not in claimed and _is_harmonic(centroid, centroids[index], number, 1 / pulses_per_row):
                    numbers[other] = number
                    claimed.add(other)
                    highest = number
            number += 1
    return numbers


def _underlies(slower: Centroid, strongest: Centroid) -> bool:
    number = round(strongest.frequency.value / slower.frequency.value)
    return 2 <= number <= _MOST_SKIPPED + 2 and _is_harmonic(strongest, slower, number, np.inf)


def _is_harmonic(feature: Centroid, fundamental: Centroid, number: int, row_rate: float) -> bool:
    """`row_rate` is the rows per pulse, about which a harmonic is aliased."""
    expected = fundamental.frequency.scaled(number)
    aliased = min(expected.value % row_rate, row_rate - expected.value % row_rate)
    tolerance = _SIGMAS * np.hypot(expected.error, feature.frequency.error)
    tolerance += _EXTENT_SHARE * (feature.fastest - feature.slowest)
    if abs(feature.frequency.value - aliased) > min(tolerance, fundamental.frequency.value / 2):
        return False
    if feature.wave is None or fundamental.wave is None:
        return True
    # A second drift rate keeps the spacing of the subpulses, and a harmonic does not.
    return not 1 / _SAME_SPACING < abs(feature.wave.value / fundamental.wave.value) < _SAME_SPACING
