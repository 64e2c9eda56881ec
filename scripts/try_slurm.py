"""Try scripts/slurm.py on a real SLURM of one node, and kill its jobs in mid-run.

    apt-get install slurmctld slurmd slurm-client munge iproute2
    pip install dask-jobqueue
    sudo .venv/bin/python scripts/try_slurm.py

It needs root. The daemons run in namespaces of their own for the network and for processes, so they neither reach
nor disturb any other SLURM, and all of them end with this script.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import fastjit

RECIPE = Path(__file__).with_name("slurm.py")
NODE = "trial"
INTERFACE = "trial0"
ADDRESS = "192.0.2.1"  # of a range that is kept for examples
JOBS = 2
LONGEST_RUN = 900  # s, after which the recipe is taken to hang
INSIDE = "--inside-namespaces"

CONFIGURATION = """\
ClusterName=trial
SlurmctldHost={node}({address})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={node} NodeAddr={address} CPUs={jobs} RealMemory=4096
PartitionName=batch Nodes={node} Default=YES State=UP
"""


@dataclass(frozen=True)
class Run:
    code: int
    messages: str
    killed: int  # jobs


def call(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout


def start_daemon(folder: Path, *command: str) -> None:
    with (folder / f"{command[0]}.log").open("w") as log:
        subprocess.Popen(command, stdout=log, stderr=log)


def start_slurm(folder: Path) -> None:
    socket.sethostname(NODE)
    # SLURM cannot resolve even 127.0.0.1 unless some other interface has an address.
    call("ip", "link", "add", INTERFACE, "type", "veth", "peer", "name", "trial1")
    call("ip", "address", "add", f"{ADDRESS}/24", "dev", INTERFACE)
    for interface in ("lo", INTERFACE, "trial1"):
        call("ip", "link", "set", interface, "up")

    call("mungekey", "--create", f"--keyfile={folder}/munge.key")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    start_daemon(folder, "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "slurm.conf").write_text(CONFIGURATION.format(node=NODE, address=ADDRESS, folder=folder, jobs=JOBS))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    time.sleep(1)
    start_daemon(folder, "slurmctld", "-D")
    start_daemon(folder, "slurmd", "-D")
    for _ in range(30):
        time.sleep(1)
        if "idle" in subprocess.run(["sinfo", "--noheader"], capture_output=True, text=True).stdout.split():
            return
    sys.exit("SLURM did not start:\n" + "\n".join(log.read_text() for log in folder.glob("*.log")))


def queued_jobs() -> list[str]:
    return call("squeue", "--noheader", "--format=%i", "--states=pending,running").split()


def run_recipe(output: str, kill: int = 0, partition: str = "batch") -> Run:
    """Run it, and kill so many jobs without warning once half of the cube is read."""
    command = ["timeout", "--signal=KILL", str(LONGEST_RUN), sys.executable, str(RECIPE), "store.zarr", output]
    command += [f"--partition={partition}", f"--interface={INTERFACE}", f"--jobs={JOBS}", "--cores=1"]
    lines = []
    victims: list[str] = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        assert process.stdout
        for line in process.stdout:
            print("   ", line, end="", flush=True)
            lines.append(line)
            if kill and not victims and is_half_read(line):
                victims = queued_jobs()[:kill]
                call("scancel", "--full", "--signal=KILL", *victims)
                print(f"    [killed job {', '.join(victims)}]", flush=True)
    return Run(process.returncode, "".join(lines), len(victims))


def is_half_read(line: str) -> bool:
    stage, _, count = line.partition(": ")
    if stage != "Reading the cube":
        return False
    done, total = map(int, count.split(" of "))
    return 2 * done >= total


def are_identical(one: str, other: str) -> bool:
    first, second = fastjit.open_results(one), fastjit.open_results(other)
    return first.summary == second.summary and first.dataset.identical(second.dataset)


def check(holds: bool, claim: str) -> None:
    print(f"{'ok' if holds else 'FAILED'}: {claim}", flush=True)
    if not holds:
        sys.exit(1)


def try_recipe() -> None:
    fastjit.simulate("vela", "store.zarr", pulses=3400, channels=32, bins=512)
    fastjit.analyze("store.zarr", output="on_threads", per_channel=True)

    run = run_recipe("one_killed", kill=1)
    check(run.killed == 1 and run.code == 0, "with one job killed, the analysis ends")
    check(are_identical("one_killed", "on_threads"), "its results are those of threads, bit for bit")

    run = run_recipe("all_killed", kill=JOBS)
    check(
        run.killed == JOBS and run.code == 1 and "to resume" in run.messages, "with all killed, it says how to resume"
    )
    check(run_recipe("all_killed").code == 0, "the same command ends it")
    check(are_identical("all_killed", "on_threads"), "its results are those of threads, bit for bit")

    run = run_recipe("refused", partition="none")
    check(
        run.code == 1 and "invalid partition" in run.messages.lower(),
        "if SLURM refuses the jobs, it stops and says why",
    )
    check(not queued_jobs(), "no job is left behind")


def main() -> None:
    if os.geteuid():
        sys.exit(__doc__)
    if sys.argv[1:2] == [INSIDE]:
        start_slurm(Path.cwd())
        print(call("sinfo", "--version"), end="")
        try_recipe()
        return
    namespaces = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
    with tempfile.TemporaryDirectory(prefix="fastjit-slurm-") as folder:
        # The first process of a namespace must collect those that are orphaned in it, as a shell does.
        inside = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, str(Path(__file__).resolve()), INSIDE]
        sys.exit(subprocess.call([*namespaces, *inside], cwd=folder))


if __name__ == "__main__":
    main()
