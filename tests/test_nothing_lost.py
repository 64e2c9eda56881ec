"""Crashes, full disks and rival runs lose nothing and never give a different answer."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from folders import contents, same_results

import fastjit
from fastjit.formats.outputs import folder as output

# Runs a command that signals itself once a function has been called some number of times.
INTERRUPTED = """
import importlib, itertools, os, sys
module, name, calls, number, *arguments = sys.argv[1:]
module = importlib.import_module(module)
original, counter = getattr(module, name), itertools.count()
def counted(*inputs):
    if next(counter) == int(calls):
        os.kill(os.getpid(), int(number))
    return original(*inputs)
setattr(module, name, counted)
from fastjit.cli.main import main
sys.exit(main(arguments))
"""


def interrupt(function, calls, number, *arguments):
    command = [sys.executable, "-c", INTERRUPTED, *function.rsplit(".", 1), calls, int(number), *arguments]
    # A shell's background jobs inherit an ignored SIGINT.
    return subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def interrupted_analysis(source, folder, **options):
    def stop(stage, done, total):
        if stage == "Reading the cube" and done == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fastjit.analyze(source, output=folder, progress=stop, **options)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_analyze_resumes(vela, vela_results, number, run, tmp_path):
    command = "analyze", vela, "-o", tmp_path, "--per-channel", "--profile", "--threads", 2
    stopped = interrupt("fastjit.engine.pieces.whole_file", 8, number, *command)
    assert stopped.returncode == (130 if number == signal.SIGINT else -9) and "Traceback" not in stopped.stderr
    assert not (tmp_path / "summary.json").exists()
    damaged, *saved = sorted(tmp_path.rglob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:9000] + b"\0" * 8 + damaged.read_bytes()[9008:])
    code, _, err = run(*command)
    assert code == 0 and "Resuming" in err
    resumed = fastjit.open_results(tmp_path)
    assert resumed.summary["profile"]["blocks_resumed"] == len(saved) >= 6
    assert same_results(resumed, vela_results)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_convert_resumes(vela, number, run, tmp_path):
    command = "convert", vela, "-o", tmp_path / "copy", "--threads", 2
    assert interrupt("fastjit.formats.stores.store_writer.write_chunk", 40, number, *command).returncode != 0
    code, _, err = run("analyze", tmp_path / "copy", "-o", tmp_path / "out")
    assert code == 2 and "unfinished" in err
    written = {path.name: path.stat().st_ino for path in (tmp_path / "copy").rglob("samples/c.*")}
    assert run(*command)[0] == 0
    kept = [name for name, inode in written.items() if (tmp_path / "copy/samples" / name).stat().st_ino == inode]
    assert len(kept) >= max(len(written) - 2, 4)
    fastjit.convert(vela, tmp_path / "whole")
    assert contents(tmp_path / "copy") == contents(tmp_path / "whole")


@pytest.mark.parametrize("change", ["nothing", "group", "template", "dm", "weights"])
def test_stale_work_is_never_reused(vela, change, tmp_path):
    import zarr

    source, options = shutil.copytree(vela, tmp_path / "vela"), {}
    interrupted_analysis(source, tmp_path / "out")
    if change == "weights":
        zarr.open_array(source / "weight", mode="r+")[3, 5] = 0
    elif change == "dm":
        source = fastjit.open(source, dm=68.0)
    elif change != "nothing":
        options = {"group": 12} if change == "group" else {"template": np.hanning(512) ** 900}
    results = fastjit.analyze(source, output=tmp_path / "out", profile=True, **options)
    assert (results.summary["profile"]["blocks_resumed"] > 0) == (change == "nothing")
    assert same_results(results, fastjit.analyze(source, **options))


@pytest.fixture
def earlier(vela, tmp_path):
    """A folder with results and a file of the user's."""
    fastjit.analyze(vela, output=tmp_path / "out", group=100)
    (tmp_path / "out/notes.txt").write_text("mine")
    return tmp_path / "out"


def test_overwrite_replaces_only_our_files(vela, earlier, run):
    code, _, err = run("analyze", vela, "-o", earlier)
    assert code == 2 and "--overwrite" in err
    assert run("analyze", vela, "-o", earlier, "--overwrite")[0] == 0
    assert fastjit.open_results(earlier).summary["options"]["group"] == 36
    assert sorted(path.name for path in earlier.iterdir()) == sorted(
        ["notes.txt", *fastjit.open_results(earlier).summary["files"]]
    )


@pytest.mark.parametrize(
    ("command", "name"),
    [("analyze", "summary.json"), ("analyze", "results.zarr/a"), ("convert", "thesis.tex"), ("convert", "zarr.json")],
)
def test_other_peoples_files_are_never_replaced(vela, command, name, run, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    assert run(command, vela, "-o", tmp_path, "--overwrite")[0] == 2
    assert contents(tmp_path) == {name: b"{}"}


def test_a_store_can_replace_itself(vela, tmp_path):
    store = shutil.copytree(vela, tmp_path / "store")
    (store / "notes.txt").write_text("mine")
    assert fastjit.convert(store, store, band=(2685, 2985), overwrite=True).channels == 24
    assert (store / "notes.txt").exists() and not (store / "true_phase").exists()


def test_bad_input_after_overwrite_leaves_earlier_results(vela, earlier, run, tmp_path):
    before, broken = contents(earlier), shutil.copytree(vela, tmp_path / "broken")
    (broken / "samples/c.9.0.0").unlink()
    assert run("analyze", broken, "-o", earlier, "--overwrite")[0] == 2
    assert contents(earlier) == before


@pytest.mark.parametrize("command", ["analyze", "convert"])
def test_a_full_disk_leaves_earlier_output(vela, command, run, tmp_path):
    arguments = [command, vela, "-o", tmp_path / "out", "--overwrite"]
    assert run(*arguments)[0] == 0
    before = contents(tmp_path / "out")
    full = subprocess.run(
        [sys.executable, "-m", "fastjit", *map(str, arguments), "--quiet"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
    )
    assert full.returncode == 1 and full.stderr.count("\n") == 1 and os.strerror(errno.EFBIG) in full.stderr
    assert contents(tmp_path / "out") == before
    assert run(*arguments)[0] == 0


@pytest.mark.parametrize("moves", range(4))
def test_a_failure_while_moving_results_in_is_undone(vela, earlier, moves, monkeypatch):
    before, rename, calls = contents(earlier), Path.rename, iter(range(99))

    def failing(source, target):
        if next(calls) == moves:
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="No space"):
        fastjit.analyze(vela, output=earlier, overwrite=True)
    assert contents(earlier) == before


def test_a_kill_while_moving_results_in_is_completed(vela, earlier, run):
    command = "analyze", vela, "-o", earlier
    assert (
        interrupt("fastjit.formats.outputs.folder._move", 3, signal.SIGKILL, *command, "--overwrite").returncode == -9
    )
    assert "already holds results" in run(*command)[2]
    assert fastjit.open_results(earlier).dataset.sizes["group"] == 1700 // 36


def test_a_second_run_on_one_output_is_refused(vela, vela_results, run, tmp_path):
    rivals = []

    def rival(stage, done, total):
        if stage == "Reading the cube" and done == 3:
            command = [sys.executable, "-m", "fastjit", "analyze", vela, "-o", tmp_path, "--overwrite"]
            rivals.append(subprocess.run(command, capture_output=True, text=True))

    assert same_results(fastjit.analyze(vela, output=tmp_path, per_channel=True, progress=rival), vela_results)
    assert [(rival.returncode, "another fastjit" in rival.stderr) for rival in rivals] == [(2, True)]


def test_an_unwritable_output_is_refused(vela, earlier, run, monkeypatch):
    before = contents(earlier)
    code, _, err = run("analyze", vela, "-o", earlier / "notes.txt" / "below")
    assert code == 2 and "cannot write" in err

    def read_only(path, **_):  # permissions would not stop root
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(Path, "mkdir", read_only)
    code, _, err = run("analyze", vela, "-o", earlier, "--overwrite")
    assert code == 2 and "Read-only" in err
    assert contents(earlier) == before and not (earlier / output.WORK_FOLDER).exists()
