"""The same answer on any threads or workers, and from a URL. Every server here is started on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask.array
import distributed
import numpy as np
import psutil
import pytest
from folders import contents, same_results
from reference import pulses

import fastjit
from fastjit.engine import cluster
from fastjit.engine.cluster import cluster_client
from fastjit.engine.plan import Plan

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def dask_process(*arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def scheduler_address(record):
    for _ in range(600):
        with contextlib.suppress(OSError, ValueError):
            return json.loads(record.read_text())["address"]
        time.sleep(0.1)
    raise TimeoutError("the scheduler did not start")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a `dask scheduler` with one `dask worker`."""
    record = tmp_path_factory.mktemp("cluster") / "scheduler.json"
    with dask_process("scheduler", "--port", 0, "--scheduler-file", record):
        address = scheduler_address(record)
        with dask_process("worker", address, "--nthreads", 2, "--no-nanny"):
            yield address


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_give_identical_results(vela, vela_results, threads):
    assert same_results(fastjit.analyze(vela, per_channel=True, threads=threads), vela_results)


def test_commands_give_identical_output_on_a_cluster(vela, vela_results, scheduler, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers' folder is another, so relative paths must not reach them
    sizes = "--pulses", 1700, "--channels", 32, "--bins", 512
    assert run("simulate", "--preset", "vela", *sizes, "-o", "a", "--scheduler", scheduler)[0] == 0
    assert contents(tmp_path / "a") == contents(vela)
    assert run("convert", "a", "-o", "b", "--scheduler", scheduler)[0] == 0
    assert run("analyze", "b", "-o", "out", "--per-channel", "--scheduler", scheduler)[0] == 0
    assert same_results(fastjit.open_results("out"), vela_results)
    (tmp_path / "b/samples/c.9.0.0").unlink()
    code, _, err = run("convert", "b", "-o", "c", "--scheduler", scheduler, "--quiet")
    assert code == 2 and "samples/c.9.0.0" in err


def test_the_current_client_is_used_and_only_summaries_travel(vela, vela_results, scheduler):
    def traffic(dask_worker):
        return dask_worker.state.executed_count, dask_worker.transfer_outgoing_bytes_total

    with distributed.Client(scheduler) as client:
        client.wait_for_workers(1, timeout=60)
        before = np.sum(list(client.run(traffic).values()), axis=0)
        assert same_results(fastjit.analyze(vela, per_channel=True), vela_results)
        tasks, sent = np.sum(list(client.run(traffic).values()), axis=0) - before
        assert tasks > len(Plan.make(fastjit.open(vela), None, None, None, True).blocks)
        assert sent < 0.25 * 1700 * 32 * 512 * 2
        cube = pulses(90, 64, [(0.5, 0.03, 0.3, 0.3)], 0.02, channels=3)
        held = client.persist(dask.array.from_array(cube, (20, 3, 64)) * 1)
        assert same_results(fastjit.analyze(held), fastjit.analyze(cube, threads=1))


@pytest.mark.parametrize(("stage", "saved"), [("Reading the cube", True), ("Measuring pulses", False)])
def test_a_killed_worker_changes_nothing(vela, vela_results, scheduler, stage, saved, tmp_path):
    with (
        dask_process("worker", scheduler, "--nthreads", 1, "--no-nanny") as victim,
        distributed.Client(scheduler) as client,
    ):
        client.wait_for_workers(2, timeout=60)

        def kill(name, done, total):
            if name == stage and done == total // 2:
                victim.kill()

        results = fastjit.analyze(vela, per_channel=True, progress=kill, output=tmp_path if saved else None)
        assert victim.wait(10) == -signal.SIGKILL
    assert same_results(results, vela_results)


def test_a_cluster_without_workers_is_not_waited_for_in_silence(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    profiles = pulses(40, 64, [(0.5, 0.03, 0.3, 0.3)], 0.02)
    local = distributed.LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with local, distributed.Client(local), ThreadPoolExecutor(1) as pool:
        analysis = pool.submit(fastjit.analyze, profiles, report=False)
        for _ in range(600):
            if "has no workers" in caplog.text:
                break
            time.sleep(0.1)
        local.scale(1)
        assert same_results(analysis.result(), fastjit.analyze(profiles, threads=1))
    assert "has no workers" in caplog.text


def test_a_scheduler_that_dies_stops_the_command_with_advice(vela, run, tmp_path):
    record = tmp_path / "scheduler.json"
    with dask_process("scheduler", "--port", 0, "--scheduler-file", record) as victim:
        address = scheduler_address(record)

        def kill_once_it_has_work():
            with distributed.Client(address, set_as_default=False) as watcher:
                while not watcher.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
                    time.sleep(0.1)
            victim.kill()

        threading.Thread(target=kill_once_it_has_work, daemon=True).start()
        code, _, err = run("analyze", vela, "-o", tmp_path / "out", "--scheduler", address)
    assert code == 1 and "scheduler has gone" in err and "to resume" in err


def test_each_task_of_a_map_can_be_an_analysis(scheduler, tmp_path):
    files = [tmp_path / f"{seed}.npy" for seed in range(3)]  # more than the cluster has threads
    for count, file in enumerate(files, 40):
        np.save(file, pulses(count, 64, [(0.5, 0.03, 0.3, 0.3)], 0.02))
    with distributed.Client(scheduler) as client:
        mapped = [future.result(timeout=120) for future in client.map(fastjit.analyze, files)]
    assert all(same_results(one, fastjit.analyze(file)) for one, file in zip(mapped, files, strict=True))


def test_a_local_cluster_listens_on_loopback_only(vela, vela_results):
    with cluster_client(2, None):
        assert same_results(fastjit.analyze(vela, per_channel=True), vela_results)
        processes = [psutil.Process(pid) for pid in (os.getpid(), *distributed.get_client().run(os.getpid).values())]
        listening = {
            socket.laddr.ip
            for process in processes
            for socket in process.net_connections()
            if socket.status == "LISTEN"
        }
    assert len(processes) == 3 and listening == {"127.0.0.1"}


def test_ctrl_c_stops_a_local_cluster_without_a_traceback(tmp_path):
    command = [sys.executable, "-m", "fastjit", "simulate", "--preset", "vela", "-o", tmp_path, "--workers", "1"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and len(psutil.Process(process.pid).children()) < 2:  # a tracker and the worker
            time.sleep(0.05)
        time.sleep(0.5)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
        err = process.communicate(timeout=120)[1]
    assert process.returncode == 130 and "Traceback" not in err


@pytest.fixture
def bucket(monkeypatch):
    """The storage options of an S3 server with an empty bucket."""
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield {"endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}", "key": "test", "secret": "test"}
    server.stop()


def test_a_store_opens_by_url(vela, vela_results, bucket, scheduler, tmp_path):
    import s3fs

    system = s3fs.S3FileSystem(**bucket)
    system.mkdir("pulsars")
    system.pipe({f"pulsars/vela.zarr/{name}": content for name, content in contents(vela).items()})
    observation = fastjit.open("s3://pulsars/vela.zarr", storage_options=bucket)
    assert same_results(fastjit.analyze(observation, per_channel=True, output=tmp_path), vela_results)
    with distributed.Client(scheduler):
        assert same_results(fastjit.analyze(observation, per_channel=True), vela_results)
    before = observation.identity()
    system.rm("pulsars/vela.zarr/samples/c.4.0.0")
    assert observation.identity() not in (before, None)
    with pytest.raises(fastjit.InputError, match=r"c\.4\.0\.0: this chunk is missing"):
        fastjit.analyze(observation)
    with pytest.raises(fastjit.InputError, match="s3://pulsars/none"):
        fastjit.open("s3://pulsars/none", storage_options=bucket)
