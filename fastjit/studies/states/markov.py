"""Hidden Markov chains over rows with gaps. States are on the first axes, so that NumPy works along the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CHUNK = 1 << 15  # rows whose matrices are held at once
_LEAST_LIKELIHOOD = 1e-30  # of a row's likeliest state, so that no product of two steps underflows
_LEAST_CHANCE = 1e-12  # of a transition, which rounding could otherwise make negative
_PRIOR_COUNT = 0.02  # of each transition, so that none is quite impossible
_SKIPPED_ROW = 1.6  # times a short step: between one row and two, even if a row is not a whole number of pulses
_LENGTHS_PER_OCTAVE = 8  # gaps are rounded to 9%, so that few powers of the transition matrix are needed
_ENDLESS_GAP = 2.0**30  # rows


def usual_step(pulse_number: NDArray[Any]) -> float:
    """The pulses in a row: the mean of the steps that skip no row, which need not be a whole number."""
    steps = np.diff(pulse_number)
    steps = steps[steps > 0]
    if not steps.size:
        return 1.0
    lower_quartile = np.quantile(steps, 0.25, method="lower")
    return float(steps[steps < _SKIPPED_ROW * lower_quartile].mean())


@dataclass(frozen=True)
class Spacing:
    """How far each row is from the one before, in rows."""

    lengths: NDArray[np.int64]  # (length,): those that occur, rising from 1
    index: NDArray[np.uint16]  # (row,), into the lengths; the first row follows an endless gap

    @classmethod
    def of(cls, time: NDArray[Any]) -> Spacing:
        steps = np.rint(np.diff(time, prepend=-np.inf)).clip(1, _ENDLESS_GAP)
        codes = np.rint(_LENGTHS_PER_OCTAVE * np.log2(steps)).astype(np.uint16)
        present = np.bincount(codes) > 0
        present[0] = True
        lengths = 2 ** (np.flatnonzero(present) / _LENGTHS_PER_OCTAVE)
        index_of_code = (np.cumsum(present) - 1).astype(np.uint16)
        return cls(np.rint(lengths).astype(np.int64), index_of_code[codes])

    @property
    def adjacent(self) -> NDArray[np.bool_]:
        """(row,): whether it follows the one before without a gap."""
        return self.index == 0

    def powers(self, transition: NDArray[Any]) -> NDArray[np.float64]:
        """The (from, to, length) transition matrices."""
        values, vectors = np.linalg.eig(transition)
        values = values / np.maximum(abs(values), 1)
        powers = (vectors * values ** self.lengths[:, None, None]) @ np.linalg.pinv(vectors)
        powers[0] = transition
        return np.maximum(powers.real, _LEAST_CHANCE).transpose(1, 2, 0).copy()


@dataclass(frozen=True)
class Posterior:
    log_likelihood: float
    probability: NDArray[Any]  # (state, row), given all the rows
    filtered: NDArray[Any]  # (state, row), given the rows up to this one
    backward: NDArray[Any]  # (state, row): P(i, then j at row t) = filtered[i, t − 1] · matrix[i, j] · backward[j, t]

    def counts(self, transition: NDArray[Any], weight: NDArray[Any]) -> NDArray[np.float64]:
        """The expected (from, to) numbers of steps into rows of this (row,) weight, which is 0 after a gap."""
        arrivals = np.multiply(self.backward[:, 1:], weight[1:], dtype=np.float64)
        return transition * (self.filtered[:, :-1] @ arrivals.T)


def forward_backward(likelihood: NDArray[Any], transition: NDArray[Any], spacing: Spacing) -> Posterior:
    """Each row's chance of each state, for (state, row) likelihoods and a (from, to) matrix for one step.

    A loop over rows would be slow, so the rows' matrices are multiplied in pairs, up a binary tree and down again.
    """
    states, rows = likelihood.shape
    powers = spacing.powers(transition)
    chunks = [slice(first, first + _CHUNK) for first in range(0, rows, _CHUNK)]
    precision = np.float64 if len(chunks) == 1 else np.float32
    probability, filtered, backward = np.empty((3, states, rows), precision)
    largest = likelihood.max(axis=0)

    def tree_of(chunk: slice) -> tuple[NDArray[np.float64], list[NDArray[np.float64]]]:
        relative = np.maximum(likelihood[:, chunk] / largest[chunk], _LEAST_LIKELIHOOD, dtype=np.float64)
        return relative, _pairwise_products(powers.take(spacing.index[chunk], axis=2) * relative)

    log_likelihood = np.log(largest).sum(dtype=np.float64)
    carried = np.full(states, 1 / states)
    for chunk in chunks:
        relative, tree = tree_of(chunk)
        joint = np.einsum("in,ijn->jn", _products_before(tree, carried), tree[0])
        evidence = joint.sum(axis=0)
        log_likelihood += np.log(evidence).sum()
        filtered[:, chunk] = joint / evidence
        backward[:, chunk] = relative / evidence
        carried = joint[:, -1] / evidence[-1]

    carried = np.ones(states)
    for chunk in reversed(chunks):
        if chunk is not chunks[-1]:
            _, tree = tree_of(chunk)
        later = _products_after(tree, carried)
        later /= np.einsum("in,in->n", filtered[:, chunk], later)
        probability[:, chunk] = filtered[:, chunk] * later
        backward[:, chunk] *= later
        carried = tree[-1][:, :, 0] @ carried
        carried /= carried.sum()
    return Posterior(float(log_likelihood), probability, filtered, backward)


def _pairwise_products(matrices: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """The (from, to, n) matrices, then the scaled products of their pairs, and so on up to one."""
    tree = [matrices]
    while (size := matrices.shape[2]) > 1:
        pairs = np.einsum("ijn,jkn->ikn", matrices[:, :, : size - 1 : 2], matrices[:, :, 1::2])
        matrices = np.concatenate([pairs, matrices[:, :, -1:]], axis=2) if size % 2 else pairs
        matrices /= matrices.sum(axis=(0, 1))
        tree.append(matrices)
    return tree


def _products_before(tree: list[NDArray[np.float64]], start: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row, the (state,) product of `start` and all the matrices before it, scaled to a sum of 1."""
    vectors = start[:, None]
    for matrices in tree[-2::-1]:
        size = matrices.shape[2]
        second = np.einsum("in,ijn->jn", vectors[:, : size // 2], matrices[:, :, : size - 1 : 2])
        vectors = vectors.repeat(2, axis=1)[:, :size]
        vectors[:, 1::2] = second / second.sum(axis=0)
    return vectors


def _products_after(tree: list[NDArray[np.float64]], end: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row, the scaled (state,) product of all the matrices after it and `end`."""
    vectors = end[:, None]
    for matrices in tree[-2::-1]:
        size = matrices.shape[2]
        first = np.einsum("ijn,jn->in", matrices[:, :, 1::2], vectors[:, : size // 2])
        vectors = vectors.repeat(2, axis=1)[:, :size]
        vectors[:, : size - 1 : 2] = first / first.sum(axis=0)
    return vectors


def transition_from(counts: NDArray[Any]) -> NDArray[np.float64]:
    """The transition matrix for (from, to) counts."""
    counts = counts + _PRIOR_COUNT
    return counts / counts.sum(axis=1, keepdims=True)


def transition_for_stay(states: int, stay: float) -> NDArray[np.float64]:
    """The transition matrix of a chain that draws its state afresh about once in `stay` steps."""
    return (1 - 1 / stay) * np.eye(states) + 1 / (stay * states)
