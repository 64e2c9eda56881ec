"""The base of every study's result, and of the records within it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from fastjit.results.declarations import Declaration, InParts, Part, Quantity
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.numbers import plain
from fastjit.wording import as_html

_NO_WORDS: Mapping[str, str] = {}


@dataclass_transform(kw_only_default=True, frozen_default=True)
@dataclass(frozen=True, kw_only=True, repr=False)
class Record:
    """A frozen dataclass. Its declared fields are stored, and the others only pass to the studies that need it."""

    title: ClassVar[str]  # of its section in the reference
    declared: ClassVar[dict[str, Declaration]] = {}  # by the field's name

    def __init_subclass__(cls, title: str = "") -> None:
        cls.title = title
        cls.declared = {name: item for name, item in vars(cls).items() if isinstance(item, Declaration)}
        for name, declaration in cls.declared.items():
            setattr(cls, name, dataclasses.field(default=None) if declaration.optional else dataclasses.field())
        dataclass(frozen=True, kw_only=True, repr=False)(cls)
        for name, declaration in cls.declared.items():
            setattr(cls, name, declaration)

    def __post_init__(self) -> None:
        for name, declaration in self.declared.items():
            content = getattr(self, name)
            if isinstance(declaration, Quantity) and isinstance(content, Estimate | Unsupported):
                object.__setattr__(self, name, content.with_unit(declaration.unit))

    @classmethod
    def declarations(cls) -> list[Declaration]:
        """Everything that this class stores, its parts' fields included."""
        return [declaration for declaration, _ in cls.contents(None)]

    @classmethod
    def contents(
        cls, result: Record | Unsupported | None, words: Mapping[str, str] = _NO_WORDS
    ) -> Iterator[tuple[Declaration, Any]]:
        """Each declaration with what a result holds for it. An `Unsupported` stands for every field."""
        for name, declaration in cls.declared.items():
            content = getattr(result, name) if isinstance(result, Record) else result
            if isinstance(declaration, Part):
                yield from declaration.of.contents(content, declaration.words)
            else:
                yield declaration.worded(words), content

    @classmethod
    def lazy(cls, load: Callable[[Declaration], Any], words: Mapping[str, str] = _NO_WORDS) -> Self:
        """A result whose declared fields are loaded each time that they are used."""

        def load_field(declaration: Declaration) -> Any:
            if isinstance(declaration, Part):
                return declaration.of.lazy(load, declaration.words)
            return load(declaration.worded(words))

        result = object.__new__(cls)
        object.__setattr__(result, "_load", load_field)
        return result

    def __repr__(self) -> str:
        lines = (f"\n  {name}: {text}" for name, text in self._described())
        return f"<{type(self).__name__}{''.join(lines)}>"

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{name}</th><td>{as_html(text)}</td></tr>" for name, text in self._described())
        return f"<table><caption>{type(self).__name__}</caption>{''.join(rows)}</table>"

    def _described(self) -> Iterator[tuple[str, str]]:
        for name, declaration in self.declared.items():
            content = getattr(self, name)
            if content is not None:
                yield name, _briefly(content, getattr(declaration, "unit", ""))


class Result(Record):
    """All that a study found."""

    warnings: tuple[str, ...] = ()


def _briefly(content: Any, unit: str) -> str:
    if isinstance(content, Estimate | Unsupported):
        return str(content)
    if isinstance(content, np.ndarray | InParts):
        return f"{content.shape} array" + (f", {unit}" if unit else "")
    if isinstance(content, float):
        return f"{plain(content)} {unit}".rstrip()
    if isinstance(content, Record):
        return type(content).__name__
    if isinstance(content, tuple):
        return f"{len(content)} listed"
    return str(content).partition("\n")[0]
