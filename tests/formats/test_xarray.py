"""Observations as xarray, stores as xarray changes them, and how an observation shows itself."""

import json
import shutil

import numpy as np
import pytest
import xarray
import zarr
from archives import delay, values, write_psrfits
from reference import delayed, gaussian

import fastjit
from fastjit.formats.core import cube

FREQUENCY = np.array([1300.0, 1350.0, 1400.0, 1450.0])
TEMPLATE = gaussian(64, 0.5, 0.04)
NUMBER = np.r_[0:30, 50:80]
SITE = {"TELESCOP": "GBT", "SRC_NAME": "<b>J0000</b>"}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Dispersed rows of many pulses with a gap, weights and two products; and their dedispersed sum."""
    rng = np.random.default_rng(0)
    clean = gaussian(64, 0.5 + rng.normal(0, 0.01, 60), 0.04)[:, None].repeat(4, 1)
    turns = np.tile(delay(60, FREQUENCY, FREQUENCY.mean()) / 0.1, 60)
    data = delayed(clean.reshape(-1, 64), turns).reshape(60, 1, 4, 64) / 2 + rng.normal(3, 0.01, (60, 2, 4, 64))
    weight = rng.choice([0, 0.5, 1, 1, 1], (60, 4))
    path = tmp_path_factory.mktemp("archive") / "a.fits"
    options = {"subint": {"DM": 60.0, "POL_TYPE": "AABB"}, "columns": {"TSUBINT": ("D", np.full(60, 1.0))}}
    write_psrfits(path, data, number=10 * NUMBER, weight=weight, frequency=FREQUENCY, primary=SITE, **options)
    return path, np.where(weight[..., None] > 0, clean + 6, np.nan)


@pytest.fixture(scope="module")
def store(archive):
    path = archive[0].with_suffix(".zarr")
    fastjit.convert(archive[0], path, all_polarisations=True)
    return path


def times(source, template=TEMPLATE, **options):
    table = fastjit.toas(source, template, **options).table
    return np.c_[table.seconds, table.frequency]


def test_to_xarray_is_lazy_scaled_dedispersed_and_labelled(archive, monkeypatch):
    monkeypatch.setattr(cube, "SLAB_BYTES", 4096)
    array = fastjit.open(archive[0]).to_xarray()
    assert array.dims == ("pulse", "channel", "bin") and len(array.chunks[1]) > 1
    np.testing.assert_allclose(array, archive[1], atol=0.07)
    np.testing.assert_array_equal(array.frequency, FREQUENCY)
    np.testing.assert_allclose(array.time, NUMBER)
    np.testing.assert_allclose(array.phase, np.arange(64) / 64)


def test_it_opens_to_the_same_analysis(archive):
    observation = fastjit.open(archive[0])
    again = fastjit.open(observation.to_xarray())
    assert (again.warnings, again.pulses_per_row, again.gaps.tolist()) == ((), 10, [200])
    first, second = (fastjit.analyze(source, template=TEMPLATE) for source in (observation, again))
    np.testing.assert_allclose(second["toa"], first["toa"], atol=1e-6)
    np.testing.assert_allclose(second["toa_error"], first["toa_error"], rtol=0.02)


def test_its_slices_keep_their_times(archive):
    array = fastjit.open(archive[0]).to_xarray().load()
    whole = times(array, subbands=1)
    window = times(array[..., 16:56], TEMPLATE[16:56], subbands=1)  # a TOA is that of the template's bin 0
    np.testing.assert_allclose(window[:, 0], whole[:, 0] + 0.1 * 16 / 64, atol=2e-5, rtol=0)
    halved = array.coarsen(bin=2).mean()
    np.testing.assert_allclose(times(halved, TEMPLATE, subbands=1), whole, atol=2e-5, rtol=0)
    np.testing.assert_allclose(times(array.T, subbands=1), whole)


def test_single_pulses_that_spill_into_later_rows(tmp_path):
    amplitude = np.random.default_rng(0).uniform(1, 2, 30)
    turns = np.arange(30 * 64)[:, None] / 64 - delay(600, FREQUENCY, FREQUENCY.mean()) / 0.1
    series = np.exp(-0.5 * ((turns % 1 - 0.5) / 0.04) ** 2) * amplitude[np.floor(turns).astype(int) % 30] + 7
    data = series.reshape(30, 1, 64, 4).swapaxes(2, 3)
    write_psrfits(tmp_path / "a.fits", data, frequency=FREQUENCY, subint={"DM": 600.0})
    array = fastjit.open(tmp_path / "a.fits", dedisperse="shift").to_xarray().values
    np.testing.assert_allclose(array[3:-3, :, 32], np.tile(7 + amplitude[3:-3, None], 4), atol=0.01)
    assert np.isnan(array[0, -1]).all() and np.isnan(array[-1, 0]).all()


def test_a_store_that_xarray_transposed_or_selected_from(store, tmp_path):
    dataset = xarray.open_zarr(store)
    whole = times(store)
    np.testing.assert_array_equal(times(dataset.transpose("bin", "channel", ...)), whole)
    dataset.transpose("bin", "channel", ...).drop_encoding().load().to_zarr(tmp_path / "a", consolidated=False)
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a")), values(fastjit.open(store)))
    one_channel = times(dataset.isel(channel=0))
    np.testing.assert_allclose(one_channel, whole[whole[:, 1] == 1300], atol=1e-6, rtol=0)
    assert fastjit.open(dataset.isel(pulse=3)).pulses == 1
    assert "1 of the products" in fastjit.open(dataset.isel(polarisation=0)).warnings[0]
    assert "give the whole store" in fastjit.open(dataset.samples).warnings[0]
    for changed, cause in (
        (dataset.isel(bin=slice(8, 56)), "only 48 of the store's 64 bins, so it cannot be dedispersed"),
        (dataset.isel(pulse=slice(None, None, -1)), "does not rise"),
        (dataset.drop_vars("scale"), "lacks the store's `scale`"),
        (dataset.isel(bin=0), "dimensions"),
    ):
        with pytest.raises(fastjit.InputError, match=cause):
            fastjit.open(changed)
    assert fastjit.open(dataset.isel(channel=0, bin=slice(8, 56))).header.gate == 0.75


def test_a_zipped_store(store, tmp_path):
    xarray.DataArray(values(fastjit.open(store)), dims=("pulse", "pol", "chan", "bin")).to_zarr(
        tmp_path / "plain", zarr_format=2
    )
    for folder in (store, tmp_path / "plain"):
        bare = shutil.make_archive(tmp_path / "bare", "zip", folder)
        nested = shutil.make_archive(tmp_path / "nested", "zip", folder.parent, folder.name)
        for name in (
            bare,
            f"zip://::{bare}",
            f"zip://{folder.name}::{nested}",
            f"zip://{folder.name}::file://{nested}",
        ):
            np.testing.assert_array_equal(values(fastjit.open(name)), values(fastjit.open(store)))


@pytest.mark.parametrize("shape", [(10**12, 64), (10**12, 8, 64), (3 * 10**7, 60000, 64)])
def test_a_header_that_promises_too_much_is_refused_at_once(shape, tmp_path):
    zarr.create_array(tmp_path / "a", shape=shape, chunks=(1,) * len(shape), dtype="f4")
    with pytest.raises(fastjit.InputError, match=r"the limit is 33554432|none of its chunks"):
        fastjit.open(tmp_path / "a")


def test_a_store_that_promises_too_much(store, tmp_path):
    shutil.copytree(store, tmp_path / "a")
    metadata = json.loads((tmp_path / "a/zarr.json").read_text())
    metadata["consolidated_metadata"]["metadata"]["samples"]["shape"][0] = 10**12
    (tmp_path / "a/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(fastjit.InputError, match="the limit is"):
        fastjit.open(tmp_path / "a")


def test_an_observation_shows_itself_briefly_and_safely(archive):
    observation = fastjit.open(archive[0])
    assert repr(observation).endswith(": 60 rows × 4 channels × 64 bins, <b>J0000</b>, 1300 to 1450 MHz, period 0.1 s>")
    page = observation._repr_html_()
    assert "&lt;b&gt;J0000" in page and "<b>" not in page and "MJD 60000.00000" in page and "200 pulses" in page
    assert repr(fastjit.open(TEMPLATE)) == "<Observation the array: 1 row × 1 channel × 64 bins>"
