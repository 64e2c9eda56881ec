"""The kind and version that fastjit stamps on everything it stores."""

from collections.abc import Mapping
from typing import Any

from fastjit.errors import InputError
from fastjit.version import __version__

PULSES, RESULTS, CORRECTION = "pulses", "results", "correction"
TEMPLATE = "fastjit template"  # starts the ORIGIN of a PSRFITS template, and the first line of a text one
VERSIONS = {PULSES: 3, RESULTS: 1, CORRECTION: 1}


def new_stamp(kind: str) -> dict[str, Any]:
    return {"fastjit_format": kind, "format_version": VERSIONS[kind], "version": __version__}


def kind_of(attributes: Mapping[str, Any]) -> str | None:
    """What fastjit stored here, or None if it stored nothing."""
    return attributes.get("fastjit_format")


def check_stamp(attributes: Mapping[str, Any], kind: str, name: str) -> None:
    if kind_of(attributes) != kind:
        raise InputError(f"{name}: it holds {kind_of(attributes) or 'nothing of fastjit'}, not {kind}; check the path.")
    version = attributes.get("format_version")
    if not isinstance(version, int) or version > VERSIONS[kind]:
        raise InputError(
            f"{name}: its format version is {version}, and this fastjit reads up to {VERSIONS[kind]}; upgrade fastjit."
        )
