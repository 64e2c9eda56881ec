import copy
import functools

import numpy as np
import reference
from hypothesis import given
from hypothesis import strategies as st

from fastjit.reducers.covariance import Covariance
from fastjit.reducers.pairs import PairMoments
from fastjit.reducers.sums import ProfileSums, segment_of

cuts = st.lists(st.integers(0, 90), max_size=6).map(sorted)


def merged(parts):
    """Merge from the left, checking that the right gives the same and that no part changes."""
    before = copy.deepcopy(parts)
    left = functools.reduce(lambda a, b: a.merge(b), parts)
    right = functools.reduce(lambda b, a: a.merge(b), parts[::-1])
    np.testing.assert_equal([vars(part) for part in parts], [vars(part) for part in before])
    for name in set(vars(left)) - {"mean"}:
        np.testing.assert_allclose(getattr(left, name), getattr(right, name), rtol=1e-6, atol=1e-6)
    return left


@given(cuts)
def test_covariance_keeps_its_digits_under_a_large_mean(cuts):
    values = np.random.default_rng(0).normal(1e7, 1, (90, 5))
    total = merged([Covariance.of(part) for part in np.split(values, cuts)])
    np.testing.assert_allclose(total.matrix, np.cov(values.T), atol=1e-8)
    np.testing.assert_allclose(total.mean, values.mean(axis=0), rtol=1e-14)


@given(cuts, st.floats(0, 0.9))
def test_correlations_are_pairwise_complete(cuts, missing):
    rng = np.random.default_rng(1)
    values = 1e5 + rng.normal(size=(90, 6)) + rng.normal(size=(90, 1))
    values[rng.random(values.shape) < missing] = values[:, 2] = np.nan
    total = merged([PairMoments.of(part) for part in np.split(values, cuts)])
    for moments in (total, PairMoments.of_parts(np.split(values, cuts), 6)):
        np.testing.assert_allclose(moments.correlation, reference.pairwise_correlation(values), atol=1e-8)


@given(cuts)
def test_profile_sums(cuts):
    profiles, variance = np.random.default_rng(2).normal(size=(90, 17)), np.arange(90.0)
    parts = zip(
        *(np.split(values, cuts) for values in (profiles, variance, segment_of(np.arange(90), 90))), strict=True
    )
    total = merged([ProfileSums.of(*part) for part in parts])
    np.testing.assert_allclose(total.mean_profile, profiles.mean(axis=0))
    np.testing.assert_allclose(total.power.sum(axis=0), (abs(np.fft.rfft(profiles)) ** 2).sum(axis=0))
    assert total.mean_variance == variance.mean()
