"""Noticing that an observation's files were replaced or written to, which would mix old data with new."""

import contextlib
from collections.abc import Iterator

from fastjit.errors import InputError
from fastjit.formats.core.observation import Observation


@contextlib.contextmanager
def unchanged(observation: Observation) -> Iterator[None]:
    """Raise InputError if the data have changed since they were opened, or do so inside this block.

    Enter it inside the block of any output, so that the output is then given up.
    """
    _check_sources(observation)
    before = _fingerprint(observation)
    try:
        yield
    except Exception:
        _check_sources(observation)  # which is the likely cause
        raise
    _check_sources(observation)
    if _fingerprint(observation) != before:
        raise _changed(observation.name)


def _check_sources(observation: Observation) -> None:
    for source in observation.sources:
        if source.has_changed:
            raise _changed(source.path)


def _fingerprint(observation: Observation) -> str | None:
    try:
        return observation.cube.fingerprint()
    except FileNotFoundError:
        raise _changed(observation.name) from None


def _changed(name: str) -> InputError:
    return InputError(f"{name}: it has changed since it was opened; start again once nothing is writing to it.")
