"""--rows, --zap-rows and --zap-channels, against data that were cut and zapped beforehand."""

import json

import dask.array
import numpy as np
import pytest
from archives import write_psrfits
from hypothesis import given
from hypothesis import strategies as st
from pulsars import EXAMPLE, pulses
from search_files import pulsar, write_sigproc

import fastjit
from fastjit.formats.core.index_lists import IndexOption, list_text
from fastjit.formats.core.selection import Selection, selection_of

CHOICE = {"rows": (10, 90), "zap_rows": "3,17,40:44", "zap_channels": [1, 4]}
FLAGS = "--rows", "10:90", "--zap-rows", "3,17", "--zap-rows", "40:44", "--zap-channels", "1,4"
ZAPPED_ROWS = [3, 17, 40, 41, 42, 43]


@pytest.fixture(scope="module")
def cube():
    rng = np.random.default_rng(0)
    values = pulses(rng, EXAMPLE, 100, 64, m=0.5, f=0.3)[:, None] + rng.normal(0, 0.05, (100, 6, 64))
    values[ZAPPED_ROWS, :, 5] += 100
    values[:, [1, 4]] += rng.normal(0, 10, (100, 2, 64))
    return values.astype(np.float32)


@pytest.fixture(scope="module")
def blanked(cube):
    values = cube.copy()
    values[ZAPPED_ROWS] = np.nan
    values[:, [1, 4]] = np.nan
    return values[10:90]


@pytest.fixture(scope="module")
def files(cube, blanked, tmp_path_factory):
    """Dispersed single pulses, whose channels are shifted across rows: whole, and as cut and zapped beforehand."""
    folder = tmp_path_factory.mktemp("selection")
    write_psrfits(folder / "whole.fits", cube[:, None])
    write_psrfits(
        folder / "part.fits", cube[10:90, None], number=np.arange(10, 90), weight=np.isfinite(blanked[..., 0])
    )
    return folder / "whole.fits", folder / "part.fits"


def assert_same_results(found, expected):
    assert set(found.dataset.variables) == set(expected.dataset.variables)
    for name in expected.dataset.variables:
        np.testing.assert_array_equal(found.dataset[name], expected.dataset[name], name)
    differing = [name for name, value in expected.summary.items() if found.summary[name] != value]
    assert set(differing) <= {"input", "options"}


@pytest.mark.parametrize("options", [{}, {"dm": 0.5, "dedisperse": "shift"}], ids=["plain", "shifted across rows"])
def test_an_analysis_is_that_of_a_file_cut_beforehand(files, options):
    whole, cut = (fastjit.open(path, **options) for path in files)
    common = {"band": (1380, 1430), "per_channel": True}
    found = fastjit.analyze(whole, **CHOICE, **common)
    assert_same_results(found, fastjit.analyze(cut, **common))
    recorded = found.summary["options"]
    assert (recorded["rows"], recorded["zap_rows"], recorded["zap_channels"]) == ([10, 90], "3,17,40:44", "1,4")


@pytest.mark.parametrize("kind", [np.asarray, dask.array.from_array], ids=["numpy", "dask"])
def test_arrays_and_methods(cube, blanked, kind):
    observation = fastjit.open(kind(cube), **CHOICE)
    np.testing.assert_array_equal(observation.to_xarray(), blanked)
    np.testing.assert_array_equal(fastjit.make_template(observation), fastjit.make_template(blanked))
    assert fastjit.info(observation)["zapped_fraction"] == np.isnan(blanked).mean()
    expected = fastjit.methods.measure_jitter(fastjit.open(blanked)).per_pulse
    assert expected and fastjit.methods.measure_jitter(observation).per_pulse == expected


def test_the_other_commands(files, run, tmp_path):
    whole, cut = files
    found, expected = (json.loads(run("info", *words, "--json")[1]) for words in ((whole, *FLAGS), (cut,)))
    assert found | {"input": ""} == expected | {"input": ""}

    template = tmp_path / "template.npy"
    assert run("template", whole, *FLAGS, "-o", template)[0] == 0
    np.testing.assert_array_equal(np.load(template), fastjit.make_template(cut))
    lines = run("toas", whole, *FLAGS, "--template", template)[1]
    assert lines.replace("whole.fits", "part.fits") == run("toas", cut, "--template", template)[1]
    assert lines.count("whole.fits") == 75 * 4

    assert run("convert", whole, *FLAGS, "-o", tmp_path / "store.zarr")[0] == 0
    np.testing.assert_allclose(fastjit.open(tmp_path / "store.zarr").to_xarray(), fastjit.open(cut).to_xarray())


def test_a_store_and_search_data(cube, tmp_path):
    store = fastjit.convert(cube, tmp_path / "store.zarr")
    np.testing.assert_array_equal(fastjit.open(store, rows="37:").to_xarray(), cube[37:])
    write_sigproc(tmp_path / "a.fil", pulsar())
    whole = fastjit.open(tmp_path / "a.fil", period=0.1, bins=32)
    part = fastjit.open(tmp_path / "a.fil", period=0.1, bins=32, rows=slice(2, 9), zap_channels=0).to_xarray()
    np.testing.assert_allclose(part[:, 1:], whole.to_xarray()[2:9, 1:], atol=1e-6)
    assert np.isnan(part[:, 0]).all()


def test_a_second_choice_counts_in_the_observation_that_it_is_given(cube):
    first = fastjit.open(cube, rows=(10, 90), zap_rows=[20], zap_channels=1)
    second = fastjit.open(first, rows=range(5, 50), zap_rows=7, zap_channels=np.arange(6) == 2)
    assert selection_of(second) == Selection((15, 60), "17,20", "1:3")
    assert np.flatnonzero(np.isnan(second.to_xarray()[:, 0, 0])).tolist() == [2, 5]


def test_each_choice_has_its_own_identity(files):
    choices = [{}, {"rows": "0:50"}, {"rows": "50:"}, {"zap_rows": 1}, {"zap_rows": 2}, {"zap_channels": 1}]
    identities = [fastjit.open(files[0], **choice).identity() for choice in choices]
    assert len(set(identities)) == len(choices)
    assert fastjit.open(files[0], zap_rows="1:2").identity() == identities[3]


@given(st.lists(st.booleans(), min_size=1, max_size=40))
def test_every_way_of_writing_a_list_agrees(flags):
    mask = np.array(flags)
    option = IndexOption("input", "--zap-rows", "row", len(mask))
    indices = np.flatnonzero(mask)
    for form in (list_text(mask), mask, flags, indices, indices.astype(float), set(indices), [range(0), list(indices)]):
        np.testing.assert_array_equal(option.mask(form), mask)


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("--rows", "0:101", "it has 100 rows"),
        ("--rows", "100:", "it has 100 rows"),
        ("--rows", "30:30", "empty"),
        ("--rows", "30", "one range A:B"),
        ("--rows", "-5:", "one range A:B"),
        ("--zap-rows", "100", "give 0 to 99"),
        ("--zap-rows", "20-40", "3,7,20:40"),
        ("--zap-rows", "1.5", "3,7,20:40"),
        ("--zap-rows", ":", "leaves no row"),
        ("--zap-channels", "4:7", "it has 6 channels"),
        ("--zap-channels", "0:6", "leaves no channel"),
    ],
)
def test_a_bad_choice_is_refused(files, run, tmp_path, flag, text, cause):
    code, _, error = run("analyze", files[0], f"{flag}={text}", "-o", tmp_path / "out")
    assert code == 2 and all(part in error for part in ("whole.fits", flag, cause))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "choice",
    [{"rows": [1, 2, 3]}, {"rows": slice(0, 9, 2)}, {"zap_rows": [-1]}, {"zap_rows": [np.nan]}, {"zap_rows": [True]}],
)
def test_a_bad_choice_in_python(cube, choice):
    with pytest.raises(fastjit.InputError, match="rows cannot take"):
        fastjit.open(cube, **choice)
