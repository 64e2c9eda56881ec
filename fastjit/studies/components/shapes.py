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
from fastjit.studies.components.decomposition import PrincipalComponents

MOST_SHAPES = 12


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
        fitted = np.linalg.qr(np.stack([mean.shape - mean.shape.mean(), shifted(mean.shape, derivative=1)], axis=1))[0]
        spread = principal.components * np.sqrt(principal.variances)[:, None]
        _, roots, vectors = np.linalg.svd(spread - spread @ fitted @ fitted.T, full_matrices=False)
        # A component of noise alone holds the very rows that would be held out, so none is kept.
        vectors = vectors[roots**2 > principal.noise_edge][:MOST_SHAPES]
        if len(vectors):  # aligning a changed shape adds its slope, to second order
            extra = [shifted(mean.shape, derivative=2), *shifted(vectors[:2], derivative=1)]
            extra = [vector / np.linalg.norm(vector) for vector in extra]
            columns, triangle = np.linalg.qr(np.column_stack([fitted, *vectors, *extra]))
            vectors = columns.T[abs(np.diag(triangle)) > 0.02][2:][:MOST_SHAPES]
        vectors *= np.sign(np.take_along_axis(vectors, abs(vectors).argmax(axis=1)[:, None], axis=1))
        return cls(shift_profiles(vectors, -mean.offset, threads=1).astype(np.float64))

    def scores(self, profiles: NDArray[Any], fit: ToaFit) -> NDArray[np.float32]:
        """(..., shape) dot products of (..., bin) profiles, each aligned on its TOA and divided by its amplitude."""
        if not len(self.vectors):
            return np.empty((*fit.toa.shape, 0), np.float32)
        aligned = shift_profiles(profiles, -np.nan_to_num(fit.toa), threads=1)
        return (aligned @ self.vectors.T.astype(np.float32) / fit.amplitude[..., None]).astype(np.float32)
