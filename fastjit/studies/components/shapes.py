"""The shape of a profile once it is aligned on its own TOA, so that no shift of the whole pulse can change it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.profiles.arrays import shift_profiles
from fastjit.profiles.toa import ToaFit
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.studies.components.decomposition import PrincipalComponents, peak_signs

MOST_SHAPES = 12  # every average keeps a score for each, and the last of so many add little
_LEAST_NEW_PART = 0.02  # of a unit vector: with less outside the earlier ones, what is new is mostly their noise


@dataclass(frozen=True)
class ShapeBasis:
    """Orthonormal (shape, bin) vectors in the template's phase, all orthogonal to it and to its slope."""

    vectors: NDArray[np.float64]

    @classmethod
    def of(cls, mean: MeanPulse, principal: PrincipalComponents) -> ShapeBasis:
        """The principal components of the aligned residuals, which follow from those of the unaligned ones."""
        bins = len(mean.profile)
        if mean.template is None or not len(principal.variances):
            return cls(np.empty((0, bins)))
        centred = mean.shape - mean.shape.mean()
        slope = shifted(mean.shape, derivative=1)
        fitted = np.linalg.qr(np.column_stack([centred, slope])).Q  # what a fit of amplitude and TOA takes out
        spread = principal.components * np.sqrt(principal.variances)[:, None]
        _, rms, vectors = np.linalg.svd(spread - spread @ fitted @ fitted.T, full_matrices=False)
        # A component of noise alone holds the very rows that would be held out, so none is kept.
        vectors = vectors[rms**2 > principal.noise_edge][:MOST_SHAPES]
        if len(vectors):
            candidates = [*vectors, *_alignment_terms(mean.shape, vectors)]
            vectors = _orthonormal(candidates, fitted)[:MOST_SHAPES]
        vectors *= peak_signs(vectors)[:, None]
        return cls(shift_profiles(vectors, -mean.offset, threads=1).astype(np.float64))

    def scores(self, profiles: NDArray[Any], fit: ToaFit) -> NDArray[np.float32]:
        """(..., shape) dot products of (..., bin) profiles, each aligned on its TOA and divided by its amplitude."""
        if not len(self.vectors):
            return np.empty((*fit.toa.shape, 0), np.float32)
        aligned = shift_profiles(profiles, -np.nan_to_num(fit.toa), threads=1)
        products = aligned @ self.vectors.T.astype(np.float32)
        return (products / fit.amplitude[..., None]).astype(np.float32)


def _alignment_terms(template: NDArray[np.float64], vectors: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """What aligning a changed profile on its own TOA adds to it, to second and then to third order."""
    second = [shifted(template, derivative=2), *shifted(vectors[:2], derivative=1)]
    third = [shifted(vectors[0], derivative=2), shifted(template, derivative=3)]
    return [term / np.linalg.norm(term) for term in second + third]


def _orthonormal(candidates: list[NDArray[np.float64]], taken: NDArray[np.float64]) -> NDArray[np.float64]:
    """(shape, bin): the new part of each unit vector in turn, beyond some orthonormal (bin, column) ones."""
    basis = taken
    for candidate in candidates:
        new = candidate - basis @ (candidate @ basis)
        if (size := np.linalg.norm(new)) > _LEAST_NEW_PART:
            basis = np.column_stack([basis, new / size])
    return np.ascontiguousarray(basis.T[taken.shape[1] :])
