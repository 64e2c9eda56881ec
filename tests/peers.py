"""The real PSRCHIVE and tempo2, for the tests that compare fastjit with them."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

PROGRAMS = ("pam", "pat", "paz", "pdv", "tempo2")
INSTALLED = Path(__file__).parents[1] / ".peers"  # where .ci/run puts them


@dataclass(frozen=True)
class Peers:
    environment: dict

    def __call__(self, program, *arguments, cwd=None):
        """Run a program, which must succeed, and give what it printed. Some write into the current folder."""
        command = [shutil.which(program, path=self.environment["PATH"]) or program, *map(str, arguments)]
        done = subprocess.run(
            command,
            cwd=cwd,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=300,
        )
        assert done.returncode == 0, f"{' '.join(command)}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"
        return done.stdout


def find_peers():
    """The programs in the conda environment $FASTJIT_PEERS, in .peers, or on PATH; None unless all are there."""
    environment = dict(os.environ)
    prefix = Path(environment.get("FASTJIT_PEERS") or INSTALLED).absolute()
    if (prefix / "bin").is_dir():
        environment["PATH"] = f"{prefix / 'bin'}{os.pathsep}{environment['PATH']}"
        environment["PSRCHIVE"] = str(prefix)  # without it pam cannot write PSRFITS
        environment["TEMPO2"] = str(prefix / "share" / "tempo2")
    found = all(shutil.which(program, path=environment["PATH"]) for program in PROGRAMS)
    return Peers(environment) if found and "TEMPO2" in environment else None
