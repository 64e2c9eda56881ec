"""Hidden Markov chains over rows with gaps. States are on the first axes, so that NumPy works along the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CHUNK = 1 << 15  # rows whose matrices are held at once
_FLOOR = 1e-30  # on a likelihood ratio, so that no product of two steps underflows


def usual_step(pulse_number: NDArray[Any]) -> float:
    """The pulses in a row: the mean of the steps that skip no row, which need not be a whole number."""
    steps = np.diff(pulse_number)
    steps = steps[steps > 0]
    return float(steps[steps < 1.6 * np.quantile(steps, 0.25, method="lower")].mean()) if steps.size else 1.0


@dataclass(frozen=True)
class Steps:
    """How far each row is from the one before, in rows' lengths. Long gaps are rounded to 9%."""

    lengths: NDArray[np.int64]  # (kind,), rising from 1
    kind: NDArray[np.uint16]  # (row,); the first row follows an endless gap

    @classmethod
    def of(cls, time: NDArray[Any]) -> Steps:
        steps = np.clip(np.rint(np.diff(time, prepend=-np.inf)), 1, 2.0**30)
        codes = np.rint(8 * np.log2(steps)).astype(np.uint16)
        present = np.bincount(codes) > 0
        present[0] = True
        lengths = np.rint(2 ** (np.flatnonzero(present) / 8)).astype(np.int64)
        return cls(lengths, (np.cumsum(present) - 1).astype(np.uint16)[codes])

    @property
    def adjacent(self) -> NDArray[np.bool_]:
        return self.kind == 0

    def powers(self, transition: NDArray[Any]) -> NDArray[np.float64]:
        """The (from, to, kind) transition matrices."""
        values, vectors = np.linalg.eig(transition)
        values = values / np.maximum(abs(values), 1)
        powers = (vectors * values ** self.lengths[:, None, None]) @ np.linalg.pinv(vectors)
        powers[0] = transition
        return np.maximum(powers.real, 1e-12).transpose(1, 2, 0).copy()


@dataclass(frozen=True)
class Posterior:
    log_likelihood: float
    probability: NDArray[Any]  # (state, row), given all the rows
    filtered: NDArray[Any]  # (state, row), given the rows up to this one
    ahead: NDArray[Any]  # (state, row): P(i, then j at row t) = filtered[i, t − 1] · matrix[i, j] · ahead[j, t]

    def counts(self, transition: NDArray[Any], weight: NDArray[Any]) -> NDArray[np.float64]:
        """The expected (from, to) numbers of steps into rows of this (row,) weight, which is 0 after a gap."""
        return transition * (self.filtered[:, :-1] @ np.multiply(self.ahead[:, 1:], weight[1:], dtype=np.float64).T)


def smooth(likelihood: NDArray[Any], transition: NDArray[Any], steps: Steps) -> Posterior:
    """The forward–backward algorithm for (state, row) likelihoods and a (from, to) matrix for one step."""
    states, rows = likelihood.shape
    powers, chunks = steps.powers(transition), [slice(first, first + _CHUNK) for first in range(0, rows, _CHUNK)]
    probability, filtered, ahead = np.empty((3, states, rows), np.float64 if len(chunks) == 1 else np.float32)

    def tree(chunk: slice) -> tuple[NDArray[np.float64], list[NDArray[np.float64]]]:
        relative = np.maximum(likelihood[:, chunk] / likelihood[:, chunk].max(axis=0), _FLOOR, dtype=np.float64)
        return relative, _products(powers.take(steps.kind[chunk], axis=2) * relative)

    carried, log_likelihood = np.full(states, 1 / states), float(np.log(likelihood.max(axis=0)).sum(dtype=np.float64))
    for chunk in chunks:
        relative, levels = tree(chunk)
        after = np.einsum("in,ijn->jn", _entering(levels, carried), levels[0])
        evidence = after.sum(axis=0)
        log_likelihood += np.log(evidence).sum()
        filtered[:, chunk], ahead[:, chunk] = after / evidence, relative / evidence
        carried = after[:, -1] / evidence[-1]
    carried = np.ones(states)
    for chunk in reversed(chunks):
        levels = levels if chunk is chunks[-1] else tree(chunk)[1]
        later = _leaving(levels, carried)
        later /= np.einsum("in,in->n", filtered[:, chunk], later)
        probability[:, chunk] = filtered[:, chunk] * later
        ahead[:, chunk] *= later
        carried = levels[-1][:, :, 0] @ carried
        carried /= carried.sum()
    return Posterior(float(log_likelihood), probability, filtered, ahead)


def _products(matrices: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """The (from, to, n) matrices, then the scaled products of their pairs, and so on up to one."""
    levels = [matrices]
    while (size := matrices.shape[2]) > 1:
        pairs = np.einsum("ijn,jkn->ikn", matrices[:, :, : size - 1 : 2], matrices[:, :, 1::2])
        matrices = np.concatenate([pairs, matrices[:, :, -1:]], axis=2) if size % 2 else pairs
        matrices /= matrices.sum(axis=(0, 1))
        levels.append(matrices)
    return levels


def _entering(levels: list[NDArray[np.float64]], start: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row, the (state,) product of `start` and all the matrices before it, scaled to a sum of 1."""
    vectors = start[:, None]
    for matrices in levels[-2::-1]:
        size = matrices.shape[2]
        second = np.einsum("in,ijn->jn", vectors[:, : size // 2], matrices[:, :, : size - 1 : 2])
        vectors = vectors.repeat(2, axis=1)[:, :size]
        vectors[:, 1::2] = second / second.sum(axis=0)
    return vectors


def _leaving(levels: list[NDArray[np.float64]], end: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row, the scaled (state,) product of all the matrices after it and `end`."""
    vectors = end[:, None]
    for matrices in levels[-2::-1]:
        size = matrices.shape[2]
        first = np.einsum("ijn,jn->in", matrices[:, :, 1::2], vectors[:, : size // 2])
        vectors = vectors.repeat(2, axis=1)[:, :size]
        vectors[:, : size - 1 : 2] = first / first.sum(axis=0)
    return vectors


def transition_from(counts: NDArray[Any]) -> NDArray[np.float64]:
    """The transition matrix for (from, to) counts, in which nothing is quite impossible."""
    counts = counts + 0.02
    return counts / counts.sum(axis=1, keepdims=True)


def past_sums(values: NDArray[Any], spans: NDArray[np.int64]) -> NDArray[np.float64]:
    """(span, row): the sums of (row,) values over the `span` rows before each."""
    most = int(spans.max())
    totals = np.concatenate([np.zeros(most + 1), np.cumsum(values[:-1], dtype=np.float64)])
    return np.stack([totals[most:] - totals[most - span : len(totals) - span] for span in spans])
