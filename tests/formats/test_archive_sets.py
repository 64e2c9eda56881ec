"""Several archives as one observation: parts of a band, and templates that stray among them."""

import pickle

import numpy as np
import pytest
from archives import delay, values, write_archive
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import delayed, gaussian, wrap

import fastjit

PERIOD = 0.1
DM = 20.0
FREQUENCY = 1400.0 + 10 * np.arange(12)
TEMPLATE = gaussian(64, width=0.04)
PHASE = np.random.default_rng(0).normal(0, 0.01, 20)


def write_part(path, channels, rows=range(20), *, turns=1, late=0.0, dedispersed=False, descending=False, **options):
    """Some channels of a pulsar whose phase is PHASE at 1400 MHz. Each row starts `late` turns after a whole one."""
    rows = np.array(rows)
    frequency = FREQUENCY[channels][:: -1 if descending else 1]
    arrives_as = np.full(len(frequency), frequency.mean()) if dedispersed else frequency
    phase = PHASE[rows, None] + delay(DM, arrives_as, 1400) / PERIOD - late
    data = delayed(TEMPLATE, phase)[:, None]
    data += np.random.default_rng(channels.start).normal(0, 1e-4, data.shape)
    columns = {"TSUBINT": ("D", np.full(len(rows), turns * PERIOD))}
    width = -10.0 if descending else 10.0
    options |= {"number": turns * rows + late, "columns": columns, "dedispersed": dedispersed}
    return write_archive(path, data, frequency=frequency, width=width, dm=DM, **options)


def phases_at_1400(table):
    return wrap((table.seconds - delay(DM, table.frequency, 1400)) / PERIOD)


@pytest.mark.parametrize("descending", [False, True])
def test_parts_of_a_band_read_as_the_whole(descending, tmp_path):
    cuts = {"b": slice(0, 5), "c": slice(5, 6), "a": slice(6, 12)}
    stored = []
    for name, channels in cuts.items():
        early = write_part(tmp_path / f"{name}1.ar", channels, range(8), descending=descending)
        later = write_part(tmp_path / f"{name}2.ar", channels, range(8, 20), descending=descending)
        stored.append(np.concatenate([early, later]))
    order = slice(None, None, -1 if descending else 1)
    observation = fastjit.open(tmp_path)
    assert not observation.remarks
    assert observation.frequency.tolist() == FREQUENCY[order].tolist()
    np.testing.assert_array_equal(values(observation), np.concatenate(stored[order], axis=2))
    np.testing.assert_array_equal(values(fastjit.convert(tmp_path, tmp_path / "store")), values(observation))
    section = pickle.loads(pickle.dumps(observation.cube.section(slice(6, 11))))
    expected = observation.cube.samples(slice(7, 10), 0, slice(3, 8)).copy()
    np.testing.assert_array_equal(section.samples(slice(7, 10), 0, slice(3, 8)), expected)


@settings(max_examples=20)
@given(
    st.lists(st.sets(st.integers(0, 19), max_size=4), min_size=3, max_size=3),
    st.lists(st.floats(-0.9, 0.9), min_size=3, max_size=3),
    st.booleans(),
)
def test_parts_with_their_own_rows_and_phases_keep_their_times(tmp_path_factory, lost, late, dedispersed):
    folder = tmp_path_factory.mktemp("parts")
    present = np.ones((20, 12), bool)
    for part in range(3):
        channels = slice(4 * part, 4 * part + 4)
        rows = sorted(set(range(20)) - lost[part])
        write_part(folder / f"{part}.ar", channels, rows, turns=30, late=1 + late[part], dedispersed=dedispersed)
        present[list(lost[part]), channels] = False
    table = fastjit.toas(folder, TEMPLATE, own_frequency=True).table
    row, channel = present.nonzero()
    assert table.channel.tolist() == channel.tolist()
    np.testing.assert_allclose(phases_at_1400(table), PHASE[row], atol=1e-4)


@pytest.mark.parametrize("late", [19, 32, 45, -25])
def test_single_pulses_that_each_part_cut_at_its_own_phase_stay_apart(late, tmp_path):
    series = np.random.default_rng(0).normal(size=(12, 24 * 64)) + np.linspace(0, 50, 24 * 64)
    for part, start in enumerate((64, 64 + late)):
        channels = slice(6 * part, 6 * part + 6)
        data = series[channels, start : start + 20 * 64].reshape(1, 6, 20, 64).transpose(2, 0, 1, 3)
        number = np.arange(20) + start / 64
        write_archive(tmp_path / f"{part}.ar", data, frequency=FREQUENCY[channels], width=10.0, number=number)
    observation = fastjit.convert(tmp_path, tmp_path / "store")
    starts = np.rint(observation.rows.epoch_seconds / PERIOD).astype(int)
    expected = series.reshape(12, 24, 64).transpose(1, 0, 2)[starts]
    kept = observation.cube.calibration(slice(0, observation.pulses)).weight > 0
    assert kept.sum(axis=0).tolist() == [20] * 6 + [19] * 6
    np.testing.assert_allclose(values(observation)[:, 0][kept], expected[kept], atol=1e-3)


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        (slice(6, 12), {"rows": range(10, 20)}, "different times"),
        (slice(1, 8), {}, "overlap"),
        (slice(6, 12), {"turns": 5}, "another length"),
        (slice(6, 12), {"subint": {"DM": 21.0}}, "DM is 21"),
        (slice(6, 12), {"subint": {"CHAN_BW": 5.0}}, "5 MHz wide"),
    ],
)
def test_bands_that_do_not_belong_together_are_refused(channels, options, message, tmp_path):
    write_part(tmp_path / "a.ar", slice(0, 6), range(10))
    write_part(tmp_path / "b.ar", channels, **{"rows": range(10)} | options)
    with pytest.raises(fastjit.InputError, match=rf"b\.ar: its band differs.*{message}"):
        fastjit.open(tmp_path)


@pytest.mark.parametrize("turns", [1, 30])
@pytest.mark.parametrize("channels", [slice(0, 1), slice(0, 4)])
def test_templates_and_sums_among_the_archives_are_not_rows(channels, turns, tmp_path):
    for row in range(20):
        write_part(tmp_path / f"pulse_{row}.ar", channels, [row], turns=turns)
    expected = values(fastjit.open(tmp_path))
    fastjit.make_template(tmp_path, tmp_path / "ours.ar")
    fastjit.make_template(tmp_path, tmp_path / "ours.ar", overwrite=True)
    write_part(tmp_path / "theirs.std", channels, [3], turns=turns)
    write_part(tmp_path / "total.ar", channels, [0], turns=20 * turns, late=10 * turns)
    for source in (tmp_path, sorted(tmp_path.iterdir())):
        observation = fastjit.open(source)
        np.testing.assert_array_equal(values(observation), expected)
        assert "passed over: 3 in all" in observation.remarks[0]
    assert fastjit.open(tmp_path / "ours.ar").pulses == 1


def test_a_long_subintegration_of_another_day_is_a_row(tmp_path):
    write_part(tmp_path / "a.ar", slice(0, 2), turns=30)
    write_part(tmp_path / "b.ar", slice(0, 2), [0], turns=3000, primary={"STT_IMJD": 60001})
    assert fastjit.open(tmp_path).pulses == 21
