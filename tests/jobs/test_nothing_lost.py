"""Crashes, full disks and rival runs lose nothing and never give a different answer."""

import errno
import io
import os
import pickle
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from archives import write_psrfits
from folders import contents, same_results
from reference import gaussian, pulses
from search_files import polyco_entry, write_presto
from threadpoolctl import threadpool_info, threadpool_limits

import fastjit
from fastjit.cli.main import main
from fastjit.engine.runner import Runner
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
    stopped = interrupt("fastjit.engine.checkpoints.whole_file", 8, number, *command)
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
    assert set(fastjit.open_results(earlier).summary["files"]) <= output.RESULT_FILES
    assert sorted(path.name for path in earlier.iterdir()) == sorted(
        ["notes.txt", *fastjit.open_results(earlier).summary["files"]]
    )


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(
            ("analyze", name)
            for name in ("summary.json", "results.zarr/a", "noise.par", "model.toml", "correction.json")
        ),
        ("convert", "thesis.tex"),
        ("convert", "zarr.json"),
    ],
)
def test_other_peoples_files_are_never_replaced(vela, command, name, run, tmp_path, monkeypatch):
    monkeypatch.delattr(output, "_claim")  # no work may start
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    assert run(command, vela, "-o", tmp_path, "--overwrite")[0] == 2
    assert contents(tmp_path) == {name: b"{}"}


def test_a_store_is_replaced_without_the_notes_in_it(vela, tmp_path):
    store = shutil.copytree(vela, tmp_path / "store")
    (store / "notes.txt").write_text("mine")
    assert fastjit.convert(vela, store, band=(2685, 2985), overwrite=True).channels == 24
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


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with a folder of archives p, a store s, a series with its polyco, and a template."""
    monkeypatch.chdir(tmp_path)
    data = pulses(48, 64, [(0.5, 0.03, 0.3, 0.3)], 0.02, channels=2)[:, None]
    Path("p").mkdir()
    for part in range(3):
        rows = np.arange(16 * part, 16 * part + 16)
        write_psrfits(f"p/{part}.ar", data[rows], number=rows, primary={"TELESCOP": "GBT"})
    fastjit.convert("p", "s")
    np.save("t.npy", gaussian(64))
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "convert s --band 1390:1400 -o s",
        "convert link -o s",
        "convert s -o link",
        "toas s --template t.npy -o s/zarr.json",
        "toas link --template t.npy -o s/samples/c.0.0.0",
        "toas p --template t.npy -o t.npy",
        "toas p --template t.npy -o p/../p/1.ar",
        "template p -o p/2.ar",
        "template s -o s/weight/zarr.json",
    ],
)
def test_no_output_replaces_an_input(command, folder, run):
    Path("link").symlink_to("s")
    before = contents(folder)
    code, _, err = run(*command.split(), "--overwrite")
    assert code == 2 and "one of the inputs" in err
    assert contents(folder) == before


@pytest.mark.parametrize("target", ["a.inf", "a.dat", "a.polyco"])
@pytest.mark.parametrize("named", ["a.inf", "a.dat"])
def test_no_output_replaces_a_companion_or_a_polyco(named, target, folder, run):
    write_presto(folder / "a.dat", np.tile(gaussian(100), 20))
    Path("a.polyco").write_text(polyco_entry("60000.12346", "0.0", 10.0, [0.0] * 3, span=60))
    before = contents(folder)
    code, _, err = run("toas", named, "--polyco", "a.polyco", "--template", "t.npy", "-o", target, "--overwrite")
    assert code == 2 and "one of the inputs" in err
    assert contents(folder) == before


def test_a_store_is_not_replaced_by_its_own_dataset(folder):
    import xarray

    with pytest.raises(fastjit.InputError, match="one of the inputs"):
        fastjit.convert(xarray.open_zarr("s").isel(pulse=slice(8)), "s", overwrite=True)


JOBS = {
    "analyze": lambda source, **options: fastjit.analyze(source, output="out", **options),
    "convert": lambda source, **options: fastjit.convert(source, "out", **options),
    "toas": lambda source, **options: fastjit.toas(source, "t.npy", output="out", **options),
    "table": lambda source, **options: fastjit.toas(source, "t.npy", **options),
    "template": lambda source, **options: fastjit.make_template(source, "out", **options),
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(("source", "changed"), [("p", "p/1.ar"), ("s", "s/samples/c.0.0.0")])
def test_an_input_that_is_replaced_during_a_run_is_an_error(job, source, changed, folder):
    def replace(stage, done, total):
        Path(shutil.copyfile(changed, "copy")).replace(changed)

    with pytest.raises(fastjit.InputError, match="has changed"):
        JOBS[job](source, progress=replace)
    assert not Path("out").exists()


@pytest.mark.parametrize("job", JOBS)
def test_an_observation_whose_store_was_overwritten_is_an_error(job, folder):
    observation = fastjit.open("s")
    fastjit.convert("p", "s", overwrite=True)
    with pytest.raises(fastjit.InputError, match="has changed"):
        JOBS[job](observation)


@pytest.mark.parametrize(("source", "place"), [("p", "p"), ("s", "s/results")])
def test_an_analysis_beside_its_input_resumes(source, place, folder, run):
    def stop(stage, done, total):
        if stage == "Reading the cube" and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fastjit.analyze(source, output=place, progress=stop)
    assert fastjit.open(source).pulses == 48
    code, _, err = run("analyze", source, "-o", place, "--no-report")
    assert code == 0 and "Resuming" in err
    assert run("analyze", source, "-o", place, "--no-report", "--overwrite")[0] == 0


def test_a_refusal_keeps_the_work_that_was_saved(folder, run):
    def intrude(stage, done, total):
        Path("out/summary.json").write_text("mine")

    with pytest.raises(fastjit.InputError, match=r"holds summary\.json"):
        fastjit.analyze("p", output="out", report=False, progress=intrude)
    assert run("analyze", "p", "-o", "out")[0] == 2
    Path("out/summary.json").unlink()
    code, _, err = run("analyze", "p", "-o", "out", "--no-report")
    assert code == 0 and "Resuming" in err


def test_results_that_were_overwritten_are_stale(folder):
    results = fastjit.analyze("p", output="out", report=False)
    fastjit.write_report("out")  # which adds to them, and replaces nothing
    unopened = fastjit.open_results("out")
    unread = results["toa"]
    figure = results.figures[0]
    assert pickle.loads(pickle.dumps(results))["snr"].values.size == 48
    fastjit.analyze("p", output="out", report=False, overwrite=True, group=2)
    for use in (
        lambda: unread.values,
        lambda: unopened["toa"],
        lambda: results.text("noise.par"),
        lambda: results.plot(figure),
        lambda: fastjit.write_csv(results, "a.csv"),
        lambda: fastjit.write_report(results, "a.html"),
    ):
        with pytest.raises(fastjit.InputError, match="replaced or removed"):
            use()
    assert fastjit.open_results("out")["toa"].values.size == 48


def test_blas_gets_its_threads_back_after_jobs_that_overlap():
    def counts():
        return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        first = Runner(1, None)
        second = Runner(1, None)
        first.close()
        assert counts() == {1}
        second.close()
        assert counts() == {2}


def test_a_killed_toas_leaves_nothing(folder):
    before = contents(folder)
    command = "toas", "p", "--template", "t.npy", "-o", "a.tim"
    assert interrupt("fastjit.jobs.toa_tasks._finish", 0, signal.SIGKILL, *command).returncode == -9
    assert contents(folder) == before


@pytest.mark.parametrize("command", ["analyze p --no-report", "convert p", "toas p --template t.npy", "template p"])
def test_an_output_may_start_with_a_tilde(command, folder, run, monkeypatch):
    monkeypatch.setenv("HOME", str(folder / "p"))
    assert run(*command.split(), "-o", "~/out")[0] == 0
    assert Path("p/out").exists() and not Path("~").exists()


def test_control_characters_in_names_do_not_reach_the_terminal(folder, run):
    name = "a\x1b[2J\x07"
    for command in (["info", name], ["convert", "p", "-o", name], ["template", name, "-o", f"{name}.std"], [name]):
        _, out, err = run(*command)
        assert out + err and "\x1b" not in out + err and "\x07" not in out + err


def test_a_latin_1_terminal_gets_no_traceback(folder, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "latin-1", write_through=True))
    assert main(["convert", "p", "-o", "пульсар", "--threads", "1"]) == 0
    assert shown.getvalue().endswith(b"to ???????\n")
