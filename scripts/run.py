#!/usr/bin/env python3
"""Set up .venv in this checkout if need be, then run the demo, the tests or the linters.

    python3 scripts/run.py demo [OPTIONS of fastjit demo]
    python3 scripts/run.py test [OPTIONS of pytest]
    python3 scripts/run.py lint

Only the standard library is needed to start.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def call(*arguments: object, folder: Path = ROOT) -> None:
    if code := subprocess.call([PYTHON, "-m", *map(str, arguments)], cwd=folder):
        sys.exit(code)


def install(extra: str) -> None:
    """Install the project, unless this pyproject.toml has been installed with this extra already."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()[:16]
    mark = ENVIRONMENT / f"installed-{extra}-{digest}"
    if mark.exists():
        return
    print(f"Installing into {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    call("pip", "install", "--quiet", "--editable", f".[{extra}]" if extra else ".")
    mark.touch()


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("fastjit needs Python 3.11 or later.")
    job, *options = sys.argv[1:] or [""]
    if job == "demo":
        install("")
        call("fastjit", "demo", *options, folder=Path.cwd())
    elif job == "test":
        install("test")
        call("pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=4", *options)
    elif job == "lint":
        install("lint")
        call("ruff", "check")
        call("ruff", "format", "--check")
        call("mypy")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main()
