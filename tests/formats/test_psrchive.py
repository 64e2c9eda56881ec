"""Archives that the real PSRCHIVE has rewritten, and TOAs beside those of its pat."""

import numpy as np
import pytest
from archives import delay, polyco, read_tim, write_archive
from reference import delayed, gaussian

import fastjit

PERIOD = 0.1
DM = 60.0
FREQUENCY = 1400.0 + 12.5 * (np.arange(16) - 7.5)
TEMPLATE = gaussian(128, width=0.03)
TURNS = 50  # in a row


def observe(path, *, auxiliary_dm=0.0, jitter=0.002, turns=TURNS, rows=40, noise=0.02, **options):
    """Write dispersed, jittering subintegrations. Gives their (row,) true phases."""
    rng = np.random.default_rng(0)
    phase = rng.normal(0, jitter, rows)
    auxiliary_dm = np.broadcast_to(auxiliary_dm, rows)
    late = delay(DM, FREQUENCY, 1400) + delay(auxiliary_dm[:, None], FREQUENCY)
    data = delayed(TEMPLATE, phase[:, None] + late / PERIOD)
    data += rng.normal(0, noise, data.shape)
    write_archive(
        path,
        data[:, None],
        frequency=FREQUENCY,
        width=12.5,
        dm=DM,
        number=turns * np.arange(rows),
        extra=[polyco(1 / PERIOD)],
        columns={"TSUBINT": ("D", np.full(rows, turns * PERIOD)), "AUX_DM": ("D", auxiliary_dm)},
        **options,
    )
    return phase


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, which holds a.std."""
    monkeypatch.chdir(tmp_path)
    write_archive("a.std", TEMPLATE[None, None, None], frequency=[1400.0], width=200.0, dedispersed=True)
    return tmp_path


@pytest.fixture
def compare(peers, run):
    def compare(theirs, ours, template="a.std"):
        """Check our TOAs against pat's, given the arguments of each. Gives both sets of lines."""
        expected = read_tim(peers("pat", "-f", "tempo2 IPTA", "-s", template, *theirs))
        code, out, err = run("toas", *ours, "--template", template)
        assert code == 0, err
        found = read_tim(out)
        assert len(found) == len(expected) > 0
        for one, other in zip(found, expected, strict=True):
            # Sums of rows may be given whole turns apart, and at frequencies that differ in pat's last decimals.
            assert one.frequency == pytest.approx(other.frequency, abs=2e-3)
            seconds = float(one.mjd - other.mjd) * 86400 - delay(DM, one.frequency, other.frequency)
            if "--group" in ours:
                seconds -= PERIOD * round(seconds / PERIOD)
            assert abs(seconds) < 0.1 * other.error
            assert one.error == pytest.approx(other.error, rel=0.03)
            assert one.flags["-f"] == other.flags["-f"]
            assert one.flags["-nch"] == other.flags["-nch"]
        return found, expected

    return compare


def zapped_at_random(rows=40):
    return 1.0 * (np.random.default_rng(1).uniform(size=(rows, len(FREQUENCY))) > 0.3)


@pytest.mark.parametrize("rewrite", ["-F", "-DF", "-D", "--setnchn 4", "-D --setnchn 2", "--reverse_freqs"])
def test_a_rewritten_archive_gives_the_same_phases_and_pats_toas(rewrite, folder, peers, compare):
    phase = observe("a.ar", weight=zapped_at_random())
    peers("paz", "-z", "2 3", "-w", "5", "-m", "a.ar")
    peers("pam", *rewrite.split(), "-e", "new", "a.ar")
    found = fastjit.toas("a.new", TEMPLATE, subbands=1).table
    assert found.subint.tolist() == [row for row in range(40) if row != 5]
    assert np.std(found.shift - phase[found.subint]) < 2e-4
    assert not fastjit.open("a.new").warnings
    compare(["a.new"], ["a.new"])
    peers("pam", "-F", "-t", 8, "-e", "sum", "a.new")
    compare(["a.sum"], ["a.new", "--subbands", 1, "--group", 8])


def test_the_real_archive_keeps_its_jitter_when_zapped_and_summed(real, folder, peers):
    (folder / "a.ar").write_bytes((real / "archives/J1644-4559_iar.fits").read_bytes())
    peers("paz", "-r", "-m", "a.ar")
    peers("pam", "-F", "-e", "F", "a.ar")
    template = real / "templates/J1644-4559_iar.std"
    before, after = (fastjit.toas(name, template, subbands=1).table for name in ("a.ar", "a.F"))
    assert np.std(after.shift - before.shift) < 0.02 * np.std(before.shift)


def test_auxiliary_dm_is_taken_out_of_sums_once(folder, peers, compare):
    phase = observe("a.ar", auxiliary_dm=np.linspace(1, 3, 40))
    assert "AUX_DM" in fastjit.open("a.ar").warnings[0]
    compare(["a.ar"], ["a.ar"])
    compare(["-F", "a.ar"], ["a.ar", "--subbands", 1])
    for rewrite in ("-D", "-F"):
        peers("pam", rewrite, "-e", rewrite[1:], "a.ar")
    for source in ("a.ar", "a.D", "a.F", fastjit.convert("a.ar", "store")):
        np.testing.assert_allclose(fastjit.toas(source, TEMPLATE, subbands=1).table.shift, phase, atol=5e-4)


@pytest.mark.parametrize("rewrite", ["-T", "-F", "-DT", "-t 1"])
def test_a_template_is_summed_at_its_weighted_frequency(rewrite, folder, peers, compare):
    observe("a.ar", rows=4)
    observe("b.ar", rows=4, jitter=0, noise=1e-4, weight=zapped_at_random(4) * (FREQUENCY > 1370))
    peers("pam", *rewrite.split(), "-e", "std", "b.ar")
    compare(["-F", "a.ar"], ["a.ar", "--subbands", 1], "b.std")


@pytest.mark.parametrize("rewrite", ["-F", "-DF", "-D", "--setnchn 2"])
def test_single_pulses_that_pam_has_mixed_are_warned_of(rewrite, folder, peers):
    observe("a.ar", turns=1)
    observe("aligned.ar", turns=1, dedispersed=True)
    peers("pam", *rewrite.split(), "-e", "new", "a.ar", "aligned.ar")
    assert any("mixes neighbouring pulses" in warning for warning in fastjit.open("a.new").remarks)
    assert not fastjit.open("a.ar").remarks
    assert not fastjit.open("aligned.new").warnings


@pytest.mark.parametrize("backend", ["ROACH", "Jod", "COBRA2"])
def test_jodrells_backends_have_pats_sites(backend, folder, compare):
    observe("a.ar", rows=1, primary={"TELESCOP": "Jodrell", "BACKEND": backend})
    found, expected = compare(["a.ar"], ["a.ar"])
    assert found[0].site == expected[0].site


def test_pat_takes_our_template(folder, compare):
    observe("a.ar")
    fastjit.make_template("a.ar", "ours.std")
    compare(["a.ar"], ["a.ar"], "ours.std")
