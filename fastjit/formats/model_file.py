"""Models as TOML files. The keys are the fields of Model and of the classes that it holds."""

import dataclasses
import difflib
import json
import os
import re
import tomllib
import types
import typing
from pathlib import Path
from typing import Any

from fastjit.errors import InputError
from fastjit.formats.core.decoding import read_text
from fastjit.limits import MAX_COMPONENTS
from fastjit.model.model import PRESETS, Model

FORMAT_VERSION = 2  # it only adds keys to version 1, so one reader serves both
_KINDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text in quotes"}


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a TOML model, whose keys docs/models.md lists."""
    name = os.fspath(path)
    if Path(path).is_dir():
        raise InputError(f"{name}: it is a folder; give a TOML model.")
    text = read_text(Path(path)).replace("\xa0", " ")  # as pasted from a web page
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: it is not valid TOML: {error}; {_way_out(text, str(error))}.") from None
    version = table.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{name}: format_version is {version!r}; give {FORMAT_VERSION}, or leave it out.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name}: its format version is {version}, and this fastjit reads up to {FORMAT_VERSION}; upgrade fastjit."
        )
    if isinstance(parts := table.get("components"), list) and len(parts) > MAX_COMPONENTS:  # slow to build
        raise InputError(f"{name}: it has {len(parts)} components; give at most {MAX_COMPONENTS}.")
    try:
        return _build(Model, table)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def as_model(model: Model | str | os.PathLike[str]) -> Model:
    """A Model, given itself, the name of a preset or the path of a file."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"The model is a {type(model).__name__}; give a Model, a TOML file or a preset's name.")
    if isinstance(model, str):
        if model in PRESETS:
            return PRESETS[model]
        if model.isalnum() and not Path(model).exists():
            raise InputError(f"There is no preset {model!r}; choose from {', '.join(PRESETS)}, or give a TOML file.")
    return load_model(model)


def _way_out(text: str, complaint: str) -> str:
    place = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else "="
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "that line has a decimal comma, so write a point"
    if "=" not in line and "[" not in line:
        return "that line is a title or a note, so put # before it"
    return "write each line as key = value"


def model_text(model: Model, comment: str = "") -> str:
    """The TOML that `load_model` reads as this model, under a comment. Defaults are written only at the top level."""
    lines = ["# " + "".join(filter(str.isprintable, line)) for line in comment.splitlines()]
    lines.append(f"format_version = {FORMAT_VERSION}")
    tables = []
    for name, value in vars(model).items():
        if dataclasses.is_dataclass(value):
            tables += ["", f"[{name}]", *_changed_fields(value)]
        elif isinstance(value, tuple) and all(map(dataclasses.is_dataclass, value)):
            tables += [line for entry in value for line in ("", f"[[{name}]]", *_changed_fields(entry))]
        elif value is not None:
            lines.append(f"{name} = {_literal(value)}")
    return "\n".join([*lines, *tables, ""])


def _changed_fields(entry: Any) -> list[str]:
    values = ((field, getattr(entry, field.name)) for field in dataclasses.fields(entry))
    return [f"{field.name} = {_literal(value)}" for field, value in values if value != field.default]


def _literal(value: Any) -> str:
    if isinstance(value, bool | str):
        text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").replace("\xa0", "\\u00a0")
        return text.encode(errors="replace").decode()  # a file's name may hold lone surrogates
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return str(value)


def _build(kind: Any, table: dict[str, Any]) -> Any:
    hints = typing.get_type_hints(kind)
    for key in table:
        if key not in hints:
            raise InputError(f"the key {key!r} is unknown; {_advice(key, kind)}")
    for field in dataclasses.fields(kind):
        if field.name not in table and field.default is dataclasses.MISSING:
            way = "add a [[components]] table with a phase and a width" if field.name == "components" else "add it"
            raise InputError(f"the key {field.name!r} is missing; {way}.")
    return kind(**{key: _convert(key, value, hints[key]) for key, value in table.items()})


def _advice(key: str, kind: Any) -> str:
    known = [field.name for field in dataclasses.fields(kind)]
    if kind is not Model and key in ("format_version", *typing.get_type_hints(Model)):
        return "move it above the first table."
    close = difflib.get_close_matches(key.lower(), known, 1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}."


def _convert(key: str, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.UnionType):  # with None, which TOML says by leaving the key out
        kind = typing.get_args(kind)[0]
    if typing.get_origin(kind) is tuple:
        inner = typing.get_args(kind)[0]
        if dataclasses.is_dataclass(inner):
            entries = value if isinstance(value, list) else [value]
            return tuple(_convert(f"[[{key}]] {place}", entry, inner) for place, entry in enumerate(entries, 1))
        if not isinstance(value, list):
            raise InputError(f"{key} is {value!r}; give a list of numbers in square brackets.")
        return tuple(_convert(f"an entry of {key}", entry, inner) for entry in value)
    if dataclasses.is_dataclass(kind):
        label = key if key.startswith("[") else f"[{key}]"
        if not isinstance(value, dict):
            keys = ", ".join(field.name for field in dataclasses.fields(kind))
            raise InputError(f"{key} is {value!r}; give one table, with keys among {keys}.")
        try:
            return _build(kind, value)
        except InputError as error:
            raise InputError(f"in {label}, {error}") from None
    whole = type(value) is float and value.is_integer()
    if type(value) is kind or (kind is int and whole) or (kind is float and type(value) is int and abs(value) < 1e300):
        return kind(value)
    raise InputError(f"{key} is {value!r}; give {_KINDS[kind]}.")
