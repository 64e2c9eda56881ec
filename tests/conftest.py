from pathlib import Path

import hypothesis
import pytest
from peers import find_peers

import fastjit
from fastjit.cli.main import main

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """The folder of real observations, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real observations are not at ../shared/data")
    return folder


@pytest.fixture(scope="session")
def peers():
    """Runs a program of PSRCHIVE or tempo2, as in `peers("pam", "-F", path)`, and gives its stdout."""
    found = find_peers()
    if found is None:
        pytest.skip("PSRCHIVE and tempo2 are not on PATH, in .peers or in $FASTJIT_PEERS; .ci/run installs them")
    return found


@pytest.fixture
def run(capsys):
    """Run a command in this process; gives its exit code, stdout and stderr."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def vela(tmp_path_factory):
    """A store with enough blocks to share, interrupt and resume."""
    store = tmp_path_factory.mktemp("vela") / "vela.zarr"
    fastjit.simulate("vela", store, pulses=1700, channels=32, bins=512)
    return store


@pytest.fixture(scope="session")
def vela_results(vela):
    return fastjit.analyze(vela, per_channel=True, threads=1)
