"""Stacks and templates in random ordinary forms are read back, and damaged ones are read rightly or refused."""

import os

import numpy as np
import pytest
import xarray
from archives import write_psrfits
from ordinary_forms import STACK_FORMS, TEMPLATE_FORMS, Stack
from reference import gaussian

import fastjit
from fastjit.jobs.templates import load_template

LONGEST_DAMAGE = 700  # bytes
SEEDS = range(int(os.environ.get("FASTJIT_FUZZ", 4)))


def profiles(observation):
    """(pulse, channel, bin), and NaN where zapped."""
    rows = slice(0, observation.pulses)
    values = observation.cube.samples(rows, 0, slice(0, observation.channels))
    usable = (observation.cube.calibration(rows).weight > 0) & np.isfinite(values).all(axis=2)
    return np.where(usable[..., None], values, np.nan)


def written(form, seed, folder):
    """A stack in a file, and the (pulse, channel, bin) values that the file holds."""
    write, suffix, keeps = STACK_FORMS[form]
    stack = Stack.draw([seed, *form.encode()])
    path = folder / f"stack{seed}{suffix}"
    write(stack, path)
    expected = stack.values.copy() if "channels" in keeps else stack.one[:, None].copy()
    if "zaps" in keeps:
        expected[stack.zapped] = np.nan
    return stack, path, expected


@pytest.mark.parametrize("form", STACK_FORMS)
def test_a_stack_reads_back(form, tmp_path):
    keeps = STACK_FORMS[form][2]
    for seed in SEEDS:
        stack, path, expected = written(form, seed, tmp_path)
        sources = [path, xarray.open_zarr(path, consolidated=False)] if form == "xarray_store" else [path]
        for source in sources:
            observation = fastjit.open(source)
            story = f"{path}: {observation.warnings}"
            order = np.argsort(-observation.frequency) if "frequency" in keeps else slice(None)
            np.testing.assert_allclose(profiles(observation)[:, order], expected, atol=1e-9, err_msg=story)
            numbers = stack.numbers if "gaps" in keeps else np.arange(len(expected))
            np.testing.assert_array_equal(observation.rows.pulse_number, numbers, story)
            assert observation.header.gate == 1, story
            if "frequency" in keeps:
                np.testing.assert_allclose(observation.frequency[order], stack.frequency, err_msg=story)


@pytest.mark.parametrize("form", TEMPLATE_FORMS)
def test_a_template_reads_back_unmoved(form, tmp_path):
    write, suffix = TEMPLATE_FORMS[form]
    for seed in range(3 * len(SEEDS)):
        stack = Stack.draw([seed, *form.encode()])
        bins = len(stack.bin)
        profile = gaussian(bins, stack.rng.uniform(0.35, 0.5), 0.03)
        write(stack, profile, path := tmp_path / f"template{seed}{suffix}")
        template = load_template(path, bins)
        story = f"{path}: {template.remarks}"
        np.testing.assert_allclose(template.profile, profile / profile.max(), atol=2e-4, err_msg=story)
        assert not any("resampled" in remark for remark in template.remarks), story


def damaged(content, rng, text):
    """Cut short, or with a stretch lost, doubled or overwritten by what is no digit."""
    start = int(rng.integers(min(len(content), rng.choice([200, 2**30]))))
    stop = start + int(rng.choice([1, 1, 9, LONGEST_DAMAGE]))
    if not text and rng.random() < 0.6:
        return content[:start] + bytes([rng.choice(list(b"019-,(\0\xff"))]) + content[start + 1 :]
    noise = bytes(rng.choice(list(b'x\0"#\xff;'), stop - start).tolist())
    ways = content[:start], content[:start] + content[stop:], content[:stop] + content[start:]
    return (*ways, content[:start] + noise + content[stop:])[rng.integers(4)]


@pytest.mark.parametrize("form", STACK_FORMS)
def test_a_damaged_stack_gives_its_own_values_or_a_clear_error(form, tmp_path):
    """Text has no checksum, so the damaged stretch itself may be lost or altered. All else must be as it was."""
    rng = np.random.default_rng(list(form.encode()))
    for seed in SEEDS[::4]:
        _, path, expected = written(form, seed, tmp_path)
        files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
        for _ in range(6):
            file = files[rng.integers(len(files))]
            content = file.read_bytes()
            file.write_bytes(damaged(content, rng, text=file.suffix in (".txt", ".csv")))
            try:
                found = profiles(fastjit.open(path))
            except fastjit.InputError as error:
                assert path.name in str(error) and "\n" not in str(error) and len(str(error)) < 600
            else:
                check_against(found, expected, path)
            file.write_bytes(content)


def check_against(found, expected, path):
    if path.suffix == ".npz":  # it has checksums
        np.testing.assert_allclose(found[np.isfinite(expected)], expected[np.isfinite(expected)], atol=1e-9)
    elif path.suffix == ".npy":
        assert (
            found.shape == expected.shape and (found != expected)[np.isfinite(found)].sum() <= LONGEST_DAMAGE // 8 + 2
        ), path
    elif path.suffix != ".zarr" and found.shape[1:] == expected.shape[1:]:
        whole = {(row.round(4) + 0.0).tobytes() for row in expected.reshape(-1, found.shape[2])}
        rows = [row for row in found.reshape(-1, found.shape[2]) if np.isfinite(row).all()]
        assert sum((row.round(4) + 0.0).tobytes() not in whole for row in rows) <= 2, path
    else:  # a file that is cut short may be a smaller whole, and a chunk's values may change
        known = np.isin(found.clip(-1e9, 1e9).round(4), expected.round(4)) | np.isnan(found)
        assert (~known).sum() <= (LONGEST_DAMAGE if path.suffix == ".zarr" else 2) or found.shape[:2] == (1, 1), path


def test_whatever_is_done_to_a_template_is_said(tmp_path, run):
    profile = gaussian(64, 0.4, 0.03)
    data = gaussian(128, np.full(30, 0.4), 0.03) + np.random.default_rng(0).normal(0, 0.01, (30, 128))
    write_psrfits(tmp_path / "a.fits", data[:, None, None], primary={"TELESCOP": "GBT"})
    np.savetxt(tmp_path / "rows.txt", [profile, 2 * profile])
    np.savetxt(tmp_path / "window.txt", np.c_[np.arange(64) / 64, profile][10:45])
    for name, words in (("rows.txt", "2 rows are summed"), ("window.txt", "moved there")):
        summary = fastjit.analyze(tmp_path / "a.fits", template=tmp_path / name).summary
        code, _, err = run("toas", tmp_path / "a.fits", "--template", tmp_path / name)
        for said in (" ".join(summary["warnings"]), " ".join(err.split())):
            assert code == 0 and words in said and "are resampled" in said


def test_files_that_hold_several_pulses_are_joined_with_a_warning(tmp_path):
    for number in range(2):
        np.savetxt(tmp_path / f"{number}.txt", np.tile(np.c_[np.arange(32), gaussian(32)], (3, 1)))
    assert "2 files hold 6 rows" in fastjit.open(tmp_path).warnings[-1]


def test_files_of_a_folder_must_agree(tmp_path):
    for number in range(3):
        np.savetxt(tmp_path / f"{number}.txt", gaussian(32 + number // 2))
    with pytest.raises(fastjit.InputError, match=r"2\.txt: it has 33 lines"):
        fastjit.open(tmp_path)
