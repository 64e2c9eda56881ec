"""The pulse store: what it keeps, and what happens when it is damaged."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from archives import values, write_psrfits
from reference import gaussian, pulses

import fastjit
from fastjit.formats.core import cube
from fastjit.formats.stores import chunks

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def store(tmp_path, monkeypatch):
    """A store of several chunks along each axis, with ragged edges."""
    monkeypatch.setattr(cube, "SLAB_BYTES", 8192)
    fastjit.simulate("vela", tmp_path / "vela.zarr", pulses=100, channels=5, bins=128)
    return tmp_path / "vela.zarr"


def test_xarray_reads_back_everything(tmp_path, monkeypatch):
    monkeypatch.setattr(cube, "SLAB_BYTES", 4096)
    rng = np.random.default_rng(0)
    frequency = 704.062 + np.arange(5) + rng.uniform(0, 0.01, (37, 5))
    weight, number = rng.choice([0, 0.5, 1], (37, 5)), np.cumsum(rng.integers(1, 4, 37))
    options = {
        "weight": weight,
        "number": number,
        "frequency": frequency,
        "subint": {"POL_TYPE": "AABBCRCI", "DM": 100.0},
    }
    stored = write_psrfits(tmp_path / "a.fits", rng.normal(size=(37, 4, 5, 64)), **options)
    converted = fastjit.convert(tmp_path / "a.fits", tmp_path / "a.zarr", all_polarisations=True, band=(705, 710))
    found = xarray.open_zarr(tmp_path / "a.zarr")
    assert found.samples.dims == ("pulse", "polarisation", "channel", "bin") and found.samples.dtype == np.int16
    np.testing.assert_array_equal(found.samples * found.scale + found.offset, stored[:, :, 1:])
    np.testing.assert_array_equal(found.weight, weight[:, 1:])
    np.testing.assert_array_equal(found.row_frequency, frequency[:, 1:])
    np.testing.assert_array_equal(found.pulse_number, number - number[0])
    np.testing.assert_array_equal(found.epoch_seconds, number * 0.1)
    assert all("units" in variable.attrs for variable in found.variables.values())
    assert converted.header == fastjit.open(tmp_path / "a.fits").header
    assert "1 channels outside the band" in found.attrs["dropped"]


@pytest.mark.parametrize("dtype", ["u1", ">i2", "i8", "f2", ">f4", "f8"])
def test_bare_arrays_are_kept_exactly(dtype, tmp_path):
    data = np.random.default_rng(0).uniform(0, 200, (21, 33)).astype(dtype)
    fastjit.convert(data, tmp_path / "a.zarr")
    np.testing.assert_array_equal(zarr.open(tmp_path / "a.zarr")["samples"][:, 0], data)


def test_a_seed_fixes_the_samples_however_they_are_cut(store):
    sizes = {"pulses": 100, "channels": 5, "bins": 128}
    np.testing.assert_array_equal(values(fastjit.open(store)), values(fastjit.simulate("vela", **sizes)))
    assert (values(fastjit.open(store)) != values(fastjit.simulate("vela", seed=1, **sizes))).mean() > 0.99
    assert xarray.open_zarr(store).true_phase.shape == (100, 3)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 4
    path.write_bytes(content)


@pytest.mark.parametrize(
    "chunk", ["samples/c.3.1.0", "samples/c.6.2.0", "weight/c.1.0", "scale/c.0.0", "pulse_number/c.0"]
)
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (Path.unlink, "is missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "bytes instead of"),
        (flip, "checksum"),
    ],
)
def test_a_damaged_chunk_is_named(store, chunk, damage, cause, run, tmp_path):
    damage(store / chunk)
    for command in ("analyze", "convert"):
        code, _, message = run(command, store, "-o", tmp_path / "out", "--quiet")
        assert code == 2 and chunk in message and cause in message
        assert not (tmp_path / "out").exists()


def test_a_store_rewritten_with_another_codec_is_still_checked(store, tmp_path):
    xarray.open_zarr(store).drop_encoding().chunk(pulse=30).to_zarr(
        tmp_path / "copy", consolidated=False, write_empty_chunks=True
    )
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "copy")), values(fastjit.open(store)))
    (tmp_path / "copy/samples/c/1/0/0").unlink()
    with pytest.raises(fastjit.InputError, match="samples/c/1/0/0: this chunk is missing"):
        fastjit.analyze(tmp_path / "copy")


def test_chunks_missing_from_plain_zarr_are_zapped_and_reported(tmp_path):
    zarr.create_array(tmp_path / "a", data=pulses(40, 64, [(0.5, 0.03, 0, 0)], 0.01), chunks=(10, 32))
    (tmp_path / "a/c/1/1").unlink()
    results = fastjit.analyze(tmp_path / "a")
    assert np.flatnonzero(np.isnan(results["toa"])).tolist() == list(range(10, 20))
    assert "c/1/1" in results.summary["warnings"][0]
    (tmp_path / "a/c/2/0").write_bytes(b"short")
    with pytest.raises(fastjit.InputError, match="c/2/0"):
        fastjit.analyze(tmp_path / "a")


def test_a_later_format_is_refused(store):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] += 1
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(fastjit.InputError, match="upgrade"):
        fastjit.open(store)


@pytest.mark.parametrize(("version", "gate", "cut_together"), [(1, 1, None), (2, 0.5, True), (3, 0.5, True)])
def test_every_version_of_the_store_opens(version, gate, cut_together, tmp_path):
    shutil.unpack_archive(SAMPLES / f"pulses-v{version}.zip", tmp_path)
    observation = fastjit.open(tmp_path)
    assert (observation.header.gate, observation.header.cut_together) == (gate, cut_together)
    assert (observation.period, observation.header.dm, observation.header.source) == (0.1, 12.5, "J0000+0000")
    assert observation.rows.pulse_number.tolist() == [0, 1, 2, 3, 6, 7, 8, 9]
    assert observation.rows.auxiliary_dm.tolist() == [0.25 if version >= 3 else 0] * 8
    assert observation.header.summed_channels == (4 if version >= 3 else 1)
    expected = gaussian(16, 0.5 + 0.01 * np.arange(8), 0.08)[:, None, None] * [[1], [2]]
    np.testing.assert_allclose(values(observation), expected, atol=1e-4)


def test_version_1_results_open(tmp_path):
    shutil.unpack_archive(SAMPLES / "results-v1.zip", tmp_path)
    results = fastjit.open_results(tmp_path)
    assert results.summary["pulses"] == 8
    np.testing.assert_allclose(results.dataset.load().toa, 0.01 * np.arange(8), atol=1e-4)


def test_version_1_results_with_every_part_open(tmp_path, run):
    shutil.unpack_archive(SAMPLES / "results-v1-whole.zip", tmp_path)
    results = fastjit.open_results(tmp_path)
    assert len(results.dataset.load().variables) == 107
    assert results.summary["jitter_per_pulse"]["value"] == pytest.approx(0.0222084, rel=1e-5)
    assert fastjit.load_correction(tmp_path).regressions and fastjit.load_model(tmp_path / "model.toml").components
    assert run("report", tmp_path)[0] == run("csv", tmp_path)[0] == 0


def test_reading_past_the_page_cache_gives_the_same_samples(store, monkeypatch):
    expected = values(fastjit.open(store))
    monkeypatch.setattr(chunks, "LARGE_BYTES", 0)
    monkeypatch.setattr(chunks, "SLAB_BYTES", 0)
    for path in (store / "samples").glob("c.*") if hasattr(os, "posix_fadvise") else ():
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    np.testing.assert_array_equal(values(fastjit.open(store)), expected)
    flip(store / "samples/c.1.0.0")
    with pytest.raises(fastjit.InputError, match="checksum"):
        values(fastjit.open(store))
