"""Streamed results against a direct float64 computation, however the cube is cut."""

import logging

import dask.array
import numpy as np
import pytest
import reference
import xarray
import zarr
from archives import write_psrfits
from reference import delayed, gaussian, wrap

import fastjit
from fastjit.engine.plan import Plan
from fastjit.formats.core.cube import cut

TEMPLATE = gaussian(128, 0.45, 0.025) + gaussian(128, 0.52, 0.025)


@pytest.fixture(scope="module")
def cube():
    components = [(0.45, 0.025, 0.3, 0.3), (0.52, 0.025, 0.3, 0.3)]
    cube = reference.pulses(203, 128, components, 0.05, drift=0.004, channels=6).astype("f4") + 10
    cube[np.random.default_rng(0).random((203, 6)) < 0.15] = 0
    cube[50], cube[7, 1, 9] = 0, np.nan
    return cube


def as_zarr(cube, path, **options):
    zarr.create_array(path, data=cube, **options)
    return path


def as_npy(cube, path):
    np.save(path.with_suffix(".npy"), cube)
    return path.with_suffix(".npy")


SOURCES = {
    "numpy": lambda cube, path: cube,
    "masked": lambda cube, path: np.ma.masked_equal(cube, 0),
    "dask": lambda cube, path: dask.array.from_array(cube, (37, 4, 50)),
    "xarray": lambda cube, path: xarray.DataArray(cube, dims=("pulse", "channel", "bin")).transpose(
        "bin", "pulse", "channel"
    ),
    "npy": as_npy,
    "big-endian Fortran npy": lambda cube, path: as_npy(np.asfortranarray(cube.astype(">f8")), path),
    "zarr v2": lambda cube, path: as_zarr(cube, path, chunks=(1, 6, 128), zarr_format=2),
    "zarr, uncompressed": lambda cube, path: as_zarr(cube, path, chunks=(29, 4, 100), compressors=None),
    "zarr, sharded": lambda cube, path: as_zarr(cube, path, chunks=(10, 2, 128), shards=(50, 4, 128)),
    "store": lambda cube, path: fastjit.convert(cube, path),
    "store through xarray": lambda cube, path: xarray.open_zarr(fastjit.convert(cube, path).name),
}


@pytest.mark.parametrize(
    ("source", "block"), [*((source, 48) for source in SOURCES), ("numpy", 203), ("numpy", 7), ("dask", 100)]
)
def test_equal_to_direct_computation(cube, source, block, tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "blocks", property(lambda plan: cut(slice(0, plan.observation.pulses), block)))
    monkeypatch.setattr(Plan, "batches", property(lambda plan: cut(slice(0, len(plan.blocks)), 2)))
    results = fastjit.analyze(
        SOURCES[source](cube, tmp_path / "cube"), template=TEMPLATE, subbands=3, group=10, per_channel=True
    )
    found, summary = results.dataset, results.summary

    usable = np.ptp(cube, axis=2) > 0
    clean = np.where(usable[..., None], cube, 0).astype(float)
    rows = usable.any(axis=1)
    band = clean.sum(axis=1)[rows] / usable.sum(axis=1)[rows, None]
    drift = summary["drift_per_pulse"]["value"] * (np.arange(203) - summary["drift_pivot"])
    assert summary["zapped_fraction"] == pytest.approx(1 - usable.mean())
    assert (np.isfinite(found.toa) == rows).all()
    assert abs(wrap(found.toa.values[rows] - [reference.fit(row, TEMPLATE)[0] for row in band])).max() < 1e-6

    aligned, off = delayed(band, -drift[rows]), found.off_pulse.values
    aligned -= aligned[:, off].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found.mean_profile, aligned.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(found.power_spectrum, (abs(np.fft.rfft(aligned)) ** 2).mean(axis=0), rtol=1e-4)
    variance = aligned[:, off].var(axis=1, ddof=1).mean()
    spike = variance * (128 * (np.arange(65) == 0) + 128 / off.sum() - 2)  # white noise, less its off-pulse mean
    for name, acf in (
        ("acf_single", reference.acf(aligned).mean(axis=0) - spike),
        ("acf_average", reference.acf(aligned.mean(axis=0)) - spike / len(band)),
    ):
        np.testing.assert_allclose(found[name], acf / acf[0], atol=2e-6)

    spectra = np.fft.rfft(aligned)
    spectra[:, 0] = spectra[:, -1] = 0
    varying = np.fft.irfft(spectra)
    brightness = varying @ varying.mean(axis=0)
    residuals = varying - np.outer(brightness, brightness @ varying / (brightness @ brightness))
    variances, vectors = np.linalg.eigh(np.cov(residuals.T))
    np.testing.assert_allclose(found.pca_variance, variances[:-17:-1], rtol=2e-4)
    np.testing.assert_allclose(abs(found.pca_components.values[:3] @ vectors[:, :-4:-1]), np.eye(3), atol=1e-3)
    np.testing.assert_allclose(
        found.pca_scores.values[rows], (residuals - residuals.mean(axis=0)) @ found.pca_components.values.T, atol=1e-3
    )

    sums = delayed(clean, -drift[:, None])[:200].reshape(20, 10, 3, 2, 128).sum(axis=(1, 3))
    toas = np.array([[reference.fit(profile, TEMPLATE)[0] for profile in group] for group in sums])
    assert abs(wrap(found.subband_toa - toas)).max() < 1e-6
    np.testing.assert_allclose(found.subband_correlation, np.corrcoef(wrap(toas - toas[0, 0]).T), atol=1e-5)
    assert summary["min_subband_correlation"]["value"] == found.subband_correlation.min()

    channel_toa = fastjit.fit_toas(cube, TEMPLATE).toa
    np.testing.assert_allclose(found.channel_toa, channel_toa, atol=1e-6)
    expected = reference.pairwise_correlation(wrap(channel_toa - drift[:, None] - toas[0, 0]))
    np.testing.assert_allclose(found.channel_correlation, expected, atol=1e-5)
    np.testing.assert_allclose(found.channel_acf, np.tile(found.acf_single, (6, 1)), atol=0.01)


def test_weights_dispersion_and_band(tmp_path):
    rng = np.random.default_rng(3)
    frequency, shift = np.linspace(900, 700, 10), rng.normal(0, 0.01, 40)
    delay = 100 / 2.41e-4 * (frequency**-2 - 800.0**-2) / 0.05
    data = delayed(gaussian(256), shift[:, None] + delay) + rng.normal(0, 0.002, (40, 10, 256))
    weight = np.array([1, 0.5, 0, 1, 1, 0, 1, 0.5, 1, 1])
    data[:, weight == 0, 30] = data[:, 9, 77] = 1e4
    write_psrfits(
        tmp_path / "a.fits", data[:, None], period=0.05, weight=weight, frequency=frequency, subint={"DM": 100.0}
    )
    results = fastjit.analyze(tmp_path / "a.fits", template=gaussian(256), band=(710, 950), per_channel=True)
    assert np.ptp(delay) > 5
    assert results.summary["channels"] == 9
    np.testing.assert_allclose(results["toa"], shift, atol=5e-5)
    np.testing.assert_allclose(results["channel_toa"], np.where(weight[:9] > 0, shift[:, None], np.nan), atol=1e-4)
    assert any("DSPSR without -K" in warning for warning in results.summary["warnings"])


def test_a_short_last_group_is_left_out():
    results = fastjit.analyze(reference.pulses(12, 64, [(0.5, 0.03, 0, 0.3)], 0.01, channels=2), group=5)
    assert results["group_rows"].values.tolist() == [5, 5]
    assert any("last 2 rows" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize("silent", [False, True])
def test_the_cube_is_read_again_only_if_the_survey_misled(silent, monkeypatch, caplog):
    cube = reference.pulses(640, 128, [(0.5, 0.02, 0.3, 0.3)], 0.02, drift=0.002, channels=4)
    if silent:
        cube[:64] = np.random.default_rng(0).normal(0, 0.02, cube[:64].shape)
    whole = fastjit.analyze(cube, per_channel=True)
    monkeypatch.setattr(Plan, "survey", [slice(0, 64)] if silent else [slice(0, 32), slice(250, 282), slice(590, 622)])
    with caplog.at_level(logging.INFO, "fastjit"):
        surveyed = fastjit.analyze(cube, per_channel=True)
    assert ("second time" in caplog.text) == silent
    np.testing.assert_allclose(surveyed["subband_toa"][2:], whole["subband_toa"][2:], atol=1e-5)
    np.testing.assert_allclose(surveyed["channel_toa"][64:], whole["channel_toa"][64:], atol=3e-5)
