"""Dimension names, masks and units in the functions that take arrays of profiles."""

import astropy.units as u
import dask.array
import numpy as np
import pytest
import xarray
from astropy.utils.masked import Masked
from reference import gaussian

import fastjit
from fastjit.profiles.arrays import as_profiles

TEMPLATE = gaussian(32, 0.5, 0.05)
SHIFTS = np.random.default_rng(0).uniform(-0.1, 0.1, (20, 20))
PROFILES = gaussian(32, 0.5 + SHIFTS.ravel(), 0.05).reshape(20, 20, 32)
LABELLED = xarray.DataArray(
    PROFILES,
    {"pulse": np.arange(20) + 7, "frequency": ("channel", 1400.0 + np.arange(20)), "bin": np.arange(32)},
    ("pulse", "channel", "bin"),
)


@pytest.mark.parametrize("lazy", [False, True])
def test_fit_toas_finds_the_bins_by_name_and_keeps_the_labels(lazy):
    profiles = LABELLED.transpose("bin", "channel", "pulse")
    noise = xarray.DataArray(1.0 + np.arange(20), dims="channel")
    fit = fastjit.fit_toas(profiles.chunk(bin=8) if lazy else profiles, TEMPLATE, noise=noise)
    assert fit.toa.dims == ("channel", "pulse") and set(fit.toa.coords) == {"pulse", "frequency"}
    assert isinstance(fit.snr.data, dask.array.Array) == lazy
    np.testing.assert_allclose(fit.toa.sel(pulse=9), SHIFTS[2], atol=1e-5)
    np.testing.assert_allclose(fit.noise.sel(pulse=9), noise)


def test_shifts_and_acfs_heed_names():
    profiles = LABELLED.rename(bin="phase").transpose("phase", ...)
    toa = fastjit.fit_toas(profiles, TEMPLATE).toa
    aligned = fastjit.shift_profiles(profiles, -toa.T)
    np.testing.assert_allclose(aligned - (TEMPLATE - TEMPLATE.mean()), 0, atol=1e-4)
    np.testing.assert_array_equal(fastjit.autocorrelate(profiles), fastjit.autocorrelate(PROFILES))
    np.testing.assert_array_equal(as_profiles(LABELLED.rename(pulse="time").T), PROFILES)
    with pytest.raises(fastjit.InputError, match="one dimension named bin"):
        fastjit.autocorrelate(LABELLED.isel(bin=0))
    with pytest.raises(fastjit.InputError, match="pulse coordinates"):
        fastjit.shift_profiles(profiles, toa[::-1])


@pytest.mark.parametrize(
    "wrap", [lambda rows: rows, list, lambda rows: Masked(rows.data, rows.mask), dask.array.from_array]
)
def test_masked_profiles_give_nan(wrap):
    masked = np.ma.masked_array(PROFILES[0], False)
    masked[3, 5] = np.ma.masked
    for found in (
        np.asarray(fastjit.fit_toas(wrap(masked), TEMPLATE).toa),
        fastjit.autocorrelate(wrap(masked))[:, 1],
        fastjit.shift_profiles(wrap(masked), 0.1)[:, 1],
    ):
        assert np.flatnonzero(np.isnan(found)).tolist() == [3]


def test_units_are_converted_or_refused():
    rows = PROFILES[0]
    np.testing.assert_allclose(fastjit.shift_profiles(rows, 90 * u.deg), fastjit.shift_profiles(rows, 0.25))
    np.testing.assert_allclose(fastjit.fit_toas(rows * u.Jy, TEMPLATE, noise=50 * u.mJy).noise, 0.05)
    with pytest.raises(fastjit.InputError, match="shift is in ms"):
        fastjit.shift_profiles(rows, 3 * u.ms)
    with pytest.raises(fastjit.InputError, match="profiles have no unit"):
        fastjit.autocorrelate(rows, noise=50 * u.mJy)
    observation = fastjit.open(rows, period=714 * u.ms, dm=np.float32(3), gate=180 * u.deg)
    assert observation.period == pytest.approx(0.714) and observation.header.gate == pytest.approx(0.5)
    assert type(observation.header.dm) is float
    assert fastjit.open(rows, dm=0.03 * u.kpc / u.cm**3).header.dm == pytest.approx(30)
    with pytest.raises(fastjit.InputError, match="period is in Hz"):
        fastjit.open(rows, period=1.4 * u.Hz)
