"""Sums over rows against plain NumPy in float64."""

import numpy as np
import pytest

from fastjit.kernels.row_sums import sum_by_index, window_variances


@pytest.mark.parametrize(("bins", "scale"), [(16, 1e-20), (100, 1), (513, 1e30)])
def test_window_variances(bins, scale):
    rng = np.random.default_rng(0)
    rows = (scale * rng.normal(1e4, 1, (20, bins))).astype(np.float32)
    mask = (rng.random(bins) < 0.9) & (abs(np.arange(bins) - bins / 2) > 2)
    rows[:, ~mask] = np.nan
    rows[3, mask.argmax()] = np.nan
    np.testing.assert_allclose(window_variances(rows, mask), rows[:, mask].astype(float).var(axis=1, ddof=1), 1e-10)


def test_sum_by_index():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(50, 37)).astype(np.float32)
    index = rng.integers(-1, 4, 50)
    expected = [rows[index == value].sum(axis=0, dtype=float) for value in range(5)]
    np.testing.assert_allclose(sum_by_index(rows, index, 5), expected, atol=1e-13)
