"""Nulls, modes and shape changes against planted truth, and nothing where nothing was planted."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pulsars import (
    HEIGHTS,
    PHASE,
    THREE,
    bump,
    chain,
    emitting,
    pulse_train,
    pulses,
    scintillation,
    wandering_drifter,
    wobbling,
)

import fastjit
from fastjit.errors import InputError
from fastjit.methods import find_shape_changes, find_states
from fastjit.studies.states import markov, shape_history
from fastjit.studies.states.change_search import Blocks, explained_by_onset, exponential
from fastjit.studies.states.emission import PRIOR_MEAN, Brightnesses
from fastjit.studies.states.nulls import find_nulls
from fastjit.studies.states.shape_series import ShapeSeries

ROWS = 1500
SHAPES = np.array([HEIGHTS, [0.4, 1, 0.3], [0.5, 0.3, 1]])


def switching(rng, count, dwell, rows=ROWS):
    return chain(rng, (1 - 1 / dwell) * np.eye(count) + (1 - np.eye(count)) / dwell / (count - 1), rows)


def agreement(state, mode, on=1):
    """The share of rows that are labelled rightly, under the best numbering of the modes."""
    numberings = itertools.permutations(range(1, mode.max() + 2))
    return max(np.mean(np.array(numbering)[mode] * on == state) for numbering in numberings)


def changing(onset, decay, size, rows=ROWS):
    time, heights = np.arange(rows) - onset, np.tile(HEIGHTS, (rows, 1))
    heights[:, 1] *= 1 + size * np.exp(-np.maximum(time, 0) / decay) * (time >= 0)
    return heights


@given(st.integers(0, 99), st.integers(2, 4), st.integers(1, 70), st.sampled_from([16, 1 << 15]))
def test_smoothing_matches_a_plain_loop(seed, states, rows, chunk):
    rng = np.random.default_rng(seed)
    likelihood, transition = rng.random((states, rows)) ** 4, rng.dirichlet(np.ones(states), states)
    time = np.cumsum(rng.choice([1, 1, 1, 2, 5], rows))
    matrices = [np.linalg.matrix_power(transition, gap) for gap in np.diff(time)]
    forward, backward = [np.linalg.matrix_power(transition, 1 << 20)[0] * likelihood[:, 0]], [np.ones(states)]
    for row in range(1, rows):
        forward.append(forward[-1] @ matrices[row - 1] * likelihood[:, row])
        backward.insert(0, matrices[-row] @ (likelihood[:, -row] * backward[0]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(markov, "_CHUNK", chunk)
        posterior = markov.forward_backward(likelihood, transition, markov.Spacing.of(time))
    assert posterior.log_likelihood == pytest.approx(np.log(forward[-1].sum()), abs=1e-5)
    assert pytest.approx(np.multiply(forward, backward) / forward[-1].sum(), abs=1e-5) == posterior.probability.T


def test_scores_are_the_slopes_of_the_likelihood():
    rng = np.random.default_rng(0)
    value = emitting(rng, 300, 0.3, 5) * rng.lognormal(0, 0.6, 300) + rng.normal(0, 0.3, 300)
    rows = Brightnesses(value, np.full(300, 0.3), np.cumsum(rng.choice([1, 1, 1, 4], 300)), (0.05, 8))
    history, parameters = rows.history(np.ones(300)), PRIOR_MEAN + 0.1
    slopes = [
        np.diff([rows.evaluate(parameters + side * step, history, True).log_likelihood for side in (-1, 1)])[0] / 0.01
        for step in 0.005 * np.eye(len(parameters))
    ]
    assert rows.evaluate(parameters, history, True).scores.sum(axis=1) == pytest.approx(slopes, rel=0.01, abs=0.03)


def test_the_search_for_an_onset_matches_least_squares():
    rng = np.random.default_rng(19)
    time = np.cumsum(rng.choice([1.0, 1.0, 7.0], 40))
    series = ShapeSeries.of(rng.normal(size=(40, 2)).astype(np.float32), rng.uniform(0.5, 2, 40), np.ones(40), time)
    blocks = Blocks.of(series, np.arange(40))
    (explained,) = explained_by_onset(blocks, blocks.sums, np.array([9.0]))

    def misfit(*curves):
        return np.linalg.lstsq((np.array(curves) * series.gain).T, series.value)[1].sum()

    trend = [np.ones(40), time]
    for row in range(4, 36):
        gain = misfit(*trend) - misfit(*trend, exponential(time, time[row], 9))
        assert explained[row] == pytest.approx(gain, abs=1e-4)


ORDINARY = {
    "steady": lambda rng: {},
    "one jittering component": lambda rng: {"m": 1.5, "f": 0.5, "heights": [1, 0, 0]},
    "two flickering components": lambda rng: {"m": 1.5, "heights": [1, 1, 0]},
    "three jittering components": lambda rng: {"m": 1.5, "f": 0.3},
    "correlated": lambda rng: {"m": 1, "f": 0.3, "memory": 0.6},
    "long correlated": lambda rng: {"m": 1, "f": 0.3, "memory": 0.95},
    "drifting": lambda rng: {"m": 0.3, "drift": (7.3, 0.04)},
    "slowly drifting": lambda rng: {"m": 0.3, "drift": (40, 0.08)},
    "scintillating": lambda rng: {"m": 0.5, "f": 0.3, "gain": scintillation(rng, ROWS, 100)},
    "two brightnesses": lambda rng: {"m": 1, "f": 0.3, "gain": 0.4 + 1.2 * emitting(rng, ROWS, 0.5, 100)},
}


@pytest.mark.parametrize("snr", [3, 50])
@pytest.mark.parametrize("kind", ORDINARY)
def test_an_ordinary_pulsar_has_one_state(kind, snr):
    rng = np.random.default_rng(1)
    states = find_states(pulse_train(rng, ROWS, snr, **ORDINARY[kind](rng)))
    assert (states.state == 1).all() and states.modes == 1 and not states.changes
    assert states.null_fraction.value == 0 if snr == 50 else not states.null_fraction or not states.null_fraction.value


def test_wobbling_and_wandering_pulsars_have_one_state():
    rng = np.random.default_rng(20)
    for pulsar in wobbling(rng, ROWS, p3=40, memory=0.97), wandering_drifter(rng, ROWS):
        states = find_states(pulsar.profiles)
        assert (states.state == 1).all() and not states.changes


def test_a_subpulse_at_the_edge_of_the_window_is_no_null():
    rng = np.random.default_rng(21)
    turns = PHASE / 0.14 - np.arange(1024)[:, None] / 20.3
    clean = np.cos(np.pi * turns) ** 12 * bump(128, 0.5, 0.035)
    clean *= 4 / np.linalg.norm(clean.mean(axis=0) - clean.mean())
    for _ in range(3):
        states = find_states(clean * rng.lognormal(0, 0.3, (1024, 1)) + rng.normal(size=clean.shape))
        assert (states.state == 1).all()


def test_noise_and_a_dozen_rows_support_nothing():
    rng = np.random.default_rng(2)
    noise, dozen = find_states(rng.standard_normal((500, 128))), find_states(pulse_train(rng, 12, 30, m=1, f=0.3))
    assert noise.modes == 0 and (noise.state == -1).all() and "no pulse" in noise.null_fraction.reason
    assert dozen.modes == 1 and (dozen.state == 1).all() and "too few" in dozen.null_fraction.reason
    with pytest.raises(InputError, match="pulse_number"):
        find_states(pulse_train(rng, 12, 30), np.zeros(12))


@pytest.mark.parametrize(("snr", "dwell", "right"), [(50, 1.5, 0.999), (5, 3, 0.96), (2, 3, 0.8), (2, 40, 0.97)])
def test_nulls_are_found(snr, dwell, right):
    rng = np.random.default_rng(3)
    on = emitting(rng, ROWS, 0.3, dwell)
    states = find_states(pulse_train(rng, ROWS, snr, m=0.4, f=0.2, gain=on))
    assert states.modes == 1 and np.mean(states.state == on) >= right
    assert abs(states.null_fraction.value - 0.3) < 3 * states.null_fraction.error
    assert (abs(states.dwell_pulses - [dwell, dwell * 0.7 / 0.3]) < 3 * states.dwell_error).all()


@pytest.mark.parametrize("snr", [2.5, 30])
def test_null_errors_cover_the_truth_across_gaps(snr):
    rng, time, misses = np.random.default_rng(4), np.flatnonzero(np.arange(1500) % 30 < 20), []
    for _ in range(40):
        brightness = snr * emitting(rng, 1500, 0.3, 6)[time] * rng.lognormal(-0.1, 0.45, 1000) + rng.normal(size=1000)
        nulls = find_nulls(brightness, np.ones(1000), time)
        misses.append(
            [
                (nulls.fraction.value - 0.3) / nulls.fraction.error,
                (nulls.transition[0, 1] - 1 / 6) / nulls.rate_error[0],
            ]
        )
    assert (abs(np.mean(misses, axis=0)) < 0.5).all()
    assert np.std(misses, axis=0) == pytest.approx(1, abs=0.3)


def test_noisy_errors_make_no_nulls():
    rng = np.random.default_rng(15)
    for _ in range(10):
        brightness, error = rng.lognormal(0.65, 0.45, 3000) + rng.normal(size=3000), rng.chisquare(8, 3000) / 8
        assert find_nulls(brightness, np.sqrt(error), np.arange(3000)) is None


def test_rows_whose_noise_really_differs_keep_their_errors():
    rng = np.random.default_rng(16)
    error, gain = rng.lognormal(0, 0.5, 3000), 3 * rng.lognormal(0, 0.4, 3000)
    noise = error * rng.normal(size=3000)
    assert find_nulls(gain + noise, error, np.arange(3000)) is None
    fraction = find_nulls(gain * emitting(rng, 3000, 0.3, 5) + noise, error, np.arange(3000)).fraction
    assert abs(fraction.value - 0.3) < 3 * fraction.error


@pytest.mark.parametrize(
    ("count", "snr", "m", "dwell"), [(2, 50, 0, 10), (2, 3, 0.5, 80), (3, 30, 0.3, 40), (3, 4, 0.4, 80)]
)
def test_modes_are_counted_and_labelled(count, snr, m, dwell):
    rng = np.random.default_rng(5)
    mode = switching(rng, count, dwell)
    states = find_states(pulse_train(rng, ROWS, snr, m=m, f=m / 2, heights=SHAPES[mode]))
    assert states.modes == count and agreement(states.state, mode) > 0.95 and not states.changes
    assert (np.diff(states.fraction[1:]) <= 0).all() and states.fraction.sum() == pytest.approx(1)
    assert states.transition[1:].sum(axis=1) == pytest.approx(1)
    assert (abs(np.diag(states.transition) - (1 - 1 / dwell)) < 3 * np.diag(states.transition_error))[1:].all()


def test_modes_that_no_single_pulse_shows():
    rng = np.random.default_rng(6)
    mode = switching(rng, 2, 200, 4000)
    profiles = pulse_train(rng, 4000, 20, m=0.6, f=0.3, heights=np.array([HEIGHTS, [0.85, 0.85, 0.4]])[mode])
    ratio = profiles[:, 70:75].sum(axis=1) / profiles[:, 61:75].sum(axis=1)
    assert np.mean((ratio > np.median(ratio)) == mode) < 0.75
    states = find_states(profiles)
    assert states.modes == 2 and agreement(states.state, mode) > 0.93


@pytest.mark.parametrize(("m", "height", "stays"), [(1, 1.2, (100, 60)), (0.5, 1.2, (600, 50)), (0.5, 1.5, (10, 10))])
def test_modes_under_strong_jitter(m, height, stays):
    rng, leave = np.random.default_rng(13), 1 / np.array(stays)
    found = 0
    for _ in range(4):
        mode = chain(rng, np.diag(1 - leave) + np.fliplr(np.diag(leave)), 4096)
        states = find_states(
            pulse_train(rng, 4096, 50, m=m, f=0.3, heights=np.array([[1, 0.5, 0], [1, height, 0]])[mode])
        )
        assert states.modes == 1 or (states.modes == 2 and agreement(states.state, mode) > 0.8)
        found += states.modes == 2
    assert found >= 3  # the hardest of these is found 19 times in 20


FLUCTUATIONS = {
    "modulation": lambda rng, mode: pulses(rng, THREE, 2400, m=[0.3, 0.8][mode], f=0.1, noise=0.1),
    "jitter": lambda rng, mode: pulses(rng, THREE, 2400, m=0.5, f=[0.1, 0.35][mode], noise=0.1),
    "drift rate": lambda rng, mode: wandering_drifter(rng, 2400, p3=[33, 12][mode], wander=0.05).profiles,
}


@pytest.mark.parametrize("kind", FLUCTUATIONS)
def test_modes_that_differ_only_in_their_fluctuations(kind):
    rng = np.random.default_rng(22)
    mode = np.arange(2400) // 300 % 2
    first, second = (FLUCTUATIONS[kind](rng, which) for which in (0, 1))
    states = find_states(np.where(mode[:, None], second, first))
    assert states.modes == 2 and agreement(states.state, mode) > 0.95 and not states.changes


def test_the_labels_do_not_follow_the_scintles():
    rng = np.random.default_rng(23)
    mode = np.arange(3000) // 300 % 2
    gain = 0.1 + scintillation(rng, 3000, 100)
    states = find_states(pulse_train(rng, 3000, 30, m=0.6, f=0.3, heights=SHAPES[mode], gain=gain))
    assert states.modes == 2 and agreement(states.state, mode) > 0.95


def test_two_humps_of_correlated_jitter_are_no_modes():
    rng = np.random.default_rng(14)
    for _ in range(4):
        assert find_states(pulse_train(rng, 3000, 50, m=1.5, memory=0.9, heights=[1, 0.6, 0])).modes == 1


def test_modes_without_any_noise():
    mode = switching(np.random.default_rng(7), 2, 30, 400)
    profiles = np.exp(-0.5 * ((PHASE - 0.5) / 0.02) ** 2) + np.outer(mode, np.exp(-0.5 * ((PHASE - 0.56) / 0.02) ** 2))
    assert agreement(find_states(profiles).state, mode) == 1


def test_nulls_and_modes_with_gaps_zaps_flags_and_long_rows():
    rng = np.random.default_rng(8)
    mode, on = switching(rng, 2, 60, 3000), emitting(rng, 3000, 0.2, 8)
    rows = np.flatnonzero(np.arange(3000) % 90 < 60)
    profiles = pulse_train(rng, 3000, 20, m=0.4, f=0.2, heights=SHAPES[mode], gain=on)[rows]
    profiles[::17], flagged = np.nan, np.arange(len(rows)) % 23 == 0
    profiles[flagged, 5] += 20
    states = find_states(profiles, 10 * rows)
    known = np.isfinite(profiles[:, 0]) & ~flagged
    assert ((states.state >= 0) == known).all() and (np.isfinite(states.probability) == known).all()
    assert states.modes == 2 and agreement(states.state[known], mode[rows][known], on[rows][known]) > 0.98
    in_a_mode = 1 / (1 / 32 + 1 / 60)
    assert (abs(states.dwell_pulses - 10 * np.array([8, in_a_mode, in_a_mode])) < 3 * states.dwell_error).all()


def test_a_decaying_change_is_measured_and_is_no_mode():
    rng, misses = np.random.default_rng(9), []
    for _ in range(12):
        states = find_states(pulse_train(rng, ROWS, 30, m=0.25, f=0.1, heights=changing(500, 150, 1)))
        (change,) = states.changes
        assert states.modes == 1 and abs(change.pulse.value - 500) < max(3 * change.pulse.error, 2)
        assert change.profile.argmax() == pytest.approx(0.56 * 128, abs=1.5) and 0.2 < change.size < 0.5
        misses.append((change.decay_pulses.value - 150) / change.decay_pulses.error)
    assert abs(np.mean(misses)) < 0.8 and 0.5 < np.std(misses) < 1.4


@pytest.mark.parametrize(("null_fraction", "null_length"), [(0.9, 200), (0.98, 100)])
def test_a_pulsar_that_is_mostly_null_has_no_false_change(null_fraction, null_length):
    rng = np.random.default_rng(17)
    for _ in range(3):
        assert not find_shape_changes(pulse_train(rng, 3000, 30, gain=emitting(rng, 3000, null_fraction, null_length)))


def test_a_change_is_found_among_many_nulls():
    rng = np.random.default_rng(18)
    on = emitting(rng, 4000, 0.9, 30)
    (change,) = find_shape_changes(
        pulse_train(rng, 4000, 30, m=0.2, f=0.1, heights=changing(1500, 600, 1, 4000), gain=on)
    )
    assert abs(change.pulse.value - 1500) < 3 * change.pulse.error < 150
    assert abs(change.decay_pulses.value - 600) < 3 * change.decay_pulses.error


def test_a_change_that_decays_only_in_part():
    heights = 0.6 * changing(500, 100, 1) + 0.4 * changing(500, np.inf, 1)
    (change,) = find_shape_changes(pulse_train(np.random.default_rng(12), ROWS, 60, m=0.1, f=0.05, heights=heights))
    assert abs(change.decay_pulses.value - 100) < 3 * change.decay_pulses.error < 80
    assert change.remaining == pytest.approx(0.4, abs=0.12)


def test_a_lasting_change_in_a_gap_has_no_decay_and_a_wide_error():
    rows = np.r_[0:600, 800:ROWS]
    profiles = pulse_train(np.random.default_rng(10), ROWS, 30, m=0.2, f=0.1, heights=changing(750, np.inf, 1))
    (change,) = find_shape_changes(profiles[rows], rows + 10_000)
    assert not change.decay_pulses
    assert (change.pulse.value, change.pulse.error) == pytest.approx((10_700, 200 / 12**0.5), abs=5)


@pytest.mark.parametrize("dwell", [None, 10, 400])
def test_a_long_observation_is_searched_in_parts(dwell, monkeypatch):
    monkeypatch.setattr(shape_history, "_SEARCHED_ROWS", 1000)
    monkeypatch.setattr("fastjit.studies.states.nulls._FITTED_ROWS", 1024)
    rng = np.random.default_rng(11)
    mode, on = switching(rng, 2, dwell, 4000) if dwell else np.zeros(4000, int), emitting(rng, 4000, 0.2, 5)
    heights = changing(1001, 200, 1, 4000)
    heights[:, 2] *= 1 + 2 * mode
    states = find_states(pulse_train(rng, 4000, 40, m=0.15, f=0.05, heights=heights, gain=on))
    (change,) = states.changes
    assert agreement(states.state, mode, on) > 0.99
    assert abs(states.null_fraction.value - 0.2) < 3 * states.null_fraction.error < 0.07
    assert change.pulse.value == pytest.approx(1001, abs=10)
    assert abs(change.decay_pulses.value - 200) < 3 * change.decay_pulses.error


def epochs(rng, heights):
    """Profiles that each have their own phase, flux and noise. One holds no pulse, and one has the wrong shape."""
    rows = len(heights)
    heights = heights.copy()
    heights[20] = 0
    heights[90, 2] *= 3
    centres = rng.random((rows, 1)) + np.array([0, 0.06, -0.07])
    profiles = np.einsum("rc,rcb->rb", heights, bump(256, centres, 0.015))
    noise = rng.uniform(0.005, 0.02, (rows, 1)) * rng.normal(size=profiles.shape)
    return profiles * rng.lognormal(0, 0.7, (rows, 1)) + noise


def test_epochs_that_are_not_connected_in_phase():
    rng = np.random.default_rng(24)
    steady = find_states(epochs(rng, np.tile(HEIGHTS, (150, 1))))
    assert steady.modes == 1 and not steady.changes and "not connected in phase" in steady.warnings[0]
    (change,) = find_shape_changes(epochs(rng, changing(50, 15, 0.4, 150)))
    assert change.pulse.value == pytest.approx(50, abs=0.5)
    assert abs(change.decay_pulses.value - 15) < 3 * change.decay_pulses.error < 6


def test_a_pulse_that_switches_between_two_phases_has_two_modes():
    rng = np.random.default_rng(25)
    mode = (np.arange(600) + 15) // 30 % 2
    states = find_states(bump(128, 0.4 + 0.15 * mode, 0.015) + rng.normal(0, 0.03, (600, 128)))
    assert states.modes == 2 and agreement(states.state, mode) > 0.99 and not states.warnings


def test_two_changes_are_both_found():
    heights = changing(400, 150, 1)
    heights[:, 2] = changing(700, 100, 1)[:, 1] * 0.4 / 0.6
    first, second = find_shape_changes(pulse_train(np.random.default_rng(26), ROWS, 40, m=0.15, heights=heights))
    assert (first.pulse.value, second.pulse.value) == pytest.approx((400, 700), abs=3)


@pytest.mark.parametrize("prepared", ["as they are", "aligned on their peaks", "at random phases", "noisier"])
def test_j1713_changes_once(real, prepared):
    rng = np.random.default_rng(27)
    profiles = np.load(real / "epochs/J1713+0747_E_iquv.npy")[:, 0]
    if prepared == "aligned on their peaks":
        profiles = np.array([np.roll(row, 512 - row.argmax()) for row in profiles])
    elif prepared == "at random phases":
        profiles = np.array([np.roll(row, rng.integers(1024)) for row in profiles])
    elif prepared == "noisier":
        profiles = profiles + rng.normal(0, 0.05 * np.median(np.ptp(profiles, axis=1)), profiles.shape)
    states = find_states(profiles)
    (change,) = states.changes
    assert states.modes == 1 and change.pulse.value == pytest.approx(45, abs=0.5)
    assert 5 < change.decay_pulses.value < 30  # epochs, which are about 12 days apart after the change


def test_the_offsets_between_epochs_are_no_jitter(real):
    results = fastjit.analyze(real / "epochs/J1713+0747_E_iquv.npy")
    for name in ("jitter_per_pulse", "equad"):
        assert "not connected in phase" in results[name].reason


@pytest.mark.parametrize("other", ["tilted", "later", "drifting"])
def test_real_pulses_that_alternate_with_altered_ones(real, other):
    rng = np.random.default_rng(28)
    quiet = np.asarray(fastjit.open(real / "pulses/B1839-04.fits").to_xarray()).reshape(-1, 300)[:1800]
    quiet = quiet - np.median(quiet[:, :150], axis=1, keepdims=True)
    bins = np.arange(300)
    tilt = np.tanh((235 - bins) / 15) * (abs(bins - 235) < 45)
    mode = np.arange(1800) // 300 % 2
    if other == "tilted":
        altered = quiet * (1 + 0.8 * tilt)
    elif other == "later":
        altered = np.roll(quiet, 3, axis=1)
    else:  # like this pulsar's bright mode: steadier, with a stronger leading component and a P3 of 12.4
        bands = np.cos(2 * np.pi * (np.arange(1800)[:, None] / 12.4 + bins / 25))
        altered = (rng.permutation(quiet) + 0.6 * bands * quiet.mean(axis=0)) * (1 + 0.6 * tilt)
    states = find_states(np.where(mode[:, None], altered, quiet))
    assert states.modes == 2 and agreement(states.state, mode) > 0.9


def test_the_empty_rows_of_j1453_are_its_nulls(real):
    states = find_states(np.loadtxt(real / "pulses/J1453-6413.asc")[:, -1].reshape(333, 512))
    assert np.flatnonzero(states.state == 0).tolist() == [76, 77, *range(110, 122), 223] and states.modes == 1
    assert states.null_fraction.value == pytest.approx(15 / 333, abs=1e-4)


def test_b1133_has_nulls_and_its_burst_of_interference_is_no_mode(real):
    states = find_states(np.load(real / "pulses/B1133+16.npy"))
    assert (states.state[41:47] == 0).all() and (states.state[55:70] == 1).all()
    assert states.modes == 1 and not states.changes
