"""Analyse a store on a SLURM cluster.

    pip install dask-jobqueue
    python scripts/slurm.py /scratch/vela.zarr /scratch/vela-results --partition batch --interface ib0

The store and the output must be on a file system that the nodes share, and every node needs the same
fastjit. Dask has no authentication, so choose an interface that only the cluster can reach.

If a job dies, the others take over its work. If none is left, the script stops, and the same command resumes.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import threading
import uuid
from collections import Counter
from collections.abc import Iterator

from dask_jobqueue import SLURMCluster
from distributed import Client, KilledWorker

import fastjit

POLL_SECONDS = 10  # SLURM's controller serves every user, so it is asked seldom
THREADS_A_PROCESS = 4  # the kernels free the GIL, but the Python around them does not
RESUME = "Run the same command again to resume."


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("output")
    parser.add_argument("--partition", required=True)
    parser.add_argument("--interface", required=True, help="the cluster's internal network, such as ib0")
    parser.add_argument("--account")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--walltime", default="00:30:00")
    return parser.parse_args()


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show_progress(stage: str, done: int, total: int) -> None:
    """A line for each tenth of a stage."""
    if done and 10 * done // total > 10 * (done - 1) // total:
        say(f"{stage}: {done} of {total}")


def check_job(script: str) -> None:
    """Exit with SLURM's reason if it would refuse the job."""
    try:
        answer = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit("There is no sbatch here; run this on a login node of the cluster.")
    if answer.returncode:
        sys.exit(answer.stderr.strip())


def job_states(name: str) -> Counter[str] | None:
    """How many jobs of this name are pending, running and so on; None if SLURM does not answer."""
    command = ["squeue", "--noheader", "--format=%T", f"--name={name}"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    return Counter(answer.stdout.lower().split())


@contextlib.contextmanager
def watching_jobs(name: str) -> Iterator[None]:
    """Report each change in the jobs' states, and exit when none is left: Dask would wait for workers for ever."""
    finished = threading.Event()

    def watch() -> None:
        before: Counter[str] | None = Counter()
        while not finished.wait(POLL_SECONDS):
            states = job_states(name)
            if states is None:
                say("SLURM does not answer; the analysis goes on while its workers do.")
            elif not states:
                say("No job is left: they were refused, cancelled or out of time, or slurm-*.out says why they failed.")
                os.kill(os.getpid(), signal.SIGTERM)
                return
            elif states != before:
                say("Jobs: " + ", ".join(f"{count} {state}" for state, count in states.items()))
            before = states

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def analyze(options: argparse.Namespace) -> fastjit.Results:
    observation = fastjit.open(options.store)  # before any job is queued for a wrong path
    name = f"fastjit-{uuid.uuid4().hex[:8]}"
    cluster = SLURMCluster(
        job_name=name,
        queue=options.partition,
        account=options.account,
        cores=options.cores,
        processes=max(options.cores // THREADS_A_PROCESS, 1),
        memory=f"{options.cores}GiB",
        walltime=options.walltime,
        interface=options.interface,
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
    )
    with cluster:
        check_job(cluster.job_script())
        cluster.scale(jobs=options.jobs)
        with Client(cluster) as client, watching_jobs(name):  # the client starts once the jobs are submitted
            client.wait_for_workers(1)
            return fastjit.analyze(observation, output=options.output, per_channel=True, progress=show_progress)


def main() -> None:
    options = parse_options()
    # Leaving by an exception cancels the jobs and keeps the checkpoints. SLURM sends this at a time limit too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        results = analyze(options)
    except KeyboardInterrupt:
        sys.exit(f"The analysis has stopped. {RESUME}")
    except KilledWorker:
        sys.exit(f"Several workers died on one task, perhaps for want of memory; see slurm-*.out. {RESUME}")
    except fastjit.InputError as error:
        sys.exit(str(error))
    print(*results.summary["warnings"], f"The results are in {options.output}", sep="\n")


if __name__ == "__main__":
    main()
