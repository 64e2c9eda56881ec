"""The results of an analysis, as a user holds them."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fastjit.errors import InputError
from fastjit.figures.findings import Finding
from fastjit.figures.marks import Figure
from fastjit.figures.source import Source
from fastjit.report import contents
from fastjit.results.declarations import Quantity, Records
from fastjit.results.stored import StoredResults
from fastjit.results.summary import cautions
from fastjit.studies.catalogue import declarations
from fastjit.wording import as_html, counted

if TYPE_CHECKING:
    import matplotlib.figure


class Results:
    """What `analyze` found. Its names are listed in docs/results.md.

    `results["toa"]` is an xarray DataArray. `results["jitter_per_pulse"]` is an estimate with a `.value`, an `.error`
    and a `.unit`; or, if the data cannot support it, a false object with a `.reason`.
    """

    def __init__(self, stored: StoredResults) -> None:
        self._stored = stored

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return self._stored.summary

    @functools.cached_property
    def dataset(self) -> Any:
        """The contents of results.zarr, as an xarray Dataset that loads each variable when it is used."""
        return self._stored.open_dataset()

    def text(self, name: str) -> str:
        """One of the other files that `summary["files"]` lists, such as "noise.par"."""
        return self._stored.text(name)

    @functools.cached_property
    def figures(self) -> tuple[str, ...]:
        """The names of the figures that these results can give, for `plot`."""
        return tuple(section.name for section in contents.describe_figures(Source(self._stored)) if section.figure)

    def plot(self, name: str, ax: Any = None, *, panel: int | None = None, **options: Any) -> matplotlib.figure.Figure:
        """Draw one of the `figures` with matplotlib, in its current style, and return the matplotlib Figure.

        `ax` is a list of Axes with one for each panel, or one Axes, which the panels then share out among themselves.
        Without it a new figure is made, and `options` such as `figsize` go to `pyplot.figure`. `panel` chooses one
        of the figure's panels, counted from 0.
        """
        from fastjit.notebook.plotting import plot  # matplotlib is slow to import

        if name not in contents.FIGURES:
            raise InputError(f"There is no figure {name!r}; choose from {', '.join(self.figures)}.")
        figure = contents.describe_figure(Source(self._stored), contents.FIGURES[name])
        if not isinstance(figure, Figure):
            raise InputError(f"These results give no figure {name!r}: {figure.reason}.")
        return plot(figure, ax, panel, options)

    def keys(self) -> list[str]:
        """Every name that can index these results."""
        return [*filter(self._is_key, self.summary), *self.dataset.variables]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: object) -> bool:
        return self._is_key(name) or name in self.dataset

    def __getitem__(self, name: Any) -> Any:
        if self._is_key(name):
            return Source(self._stored).load(declarations()[name])
        return self.dataset[name]

    def __repr__(self) -> str:
        source = Source(self._stored)
        lines = [f"  {finding.label}: {finding.value}" for finding in self._findings() if finding.headline]
        if warnings := cautions(self.summary):
            lines.append(f'  {counted(len(warnings), "warning")}, in .summary["warnings"]')
        return "\n".join([f"<Results of {source.observation.name}: {source.observation.size}", *lines]) + ">"

    def _repr_html_(self) -> str:
        source = Source(self._stored)
        left = 'style="text-align:left"'
        rows = (
            f"<tr><th {left}>{as_html(one.label)}</th><td {left}>{as_html(one.value)}</td>"
            f"<td {left}><code>{one.name}</code></td></tr>"
            for one in self._findings()
        )
        parts = [
            f"<p><b>{as_html(source.observation.name)}</b><br>{as_html(' · '.join(contents.facts(source)))}</p>",
            f"<table>{''.join(rows)}</table>",
        ]
        if warnings := cautions(self.summary):
            items = "".join(f"<li>{as_html(warning)}</li>" for warning in warnings)
            parts.append(f"<details><summary>{counted(len(warnings), 'warning')}</summary><ul>{items}</ul></details>")
        return f"<div>{''.join(parts)}</div>"

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    def _findings(self) -> list[Finding]:
        return [finding for topic in contents.findings(Source(self._stored)).values() for finding in topic]

    def _is_key(self, name: object) -> bool:
        """Whether it is a declared key of the summary. Results of an earlier release may lack it, and say so."""
        return isinstance(name, str) and isinstance(declarations().get(name), Quantity | Records)


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the folder that `analyze` wrote."""
    return Results(StoredResults.open(folder))


def stored_of(results: Results | str | os.PathLike[str]) -> StoredResults:
    """What lies behind some results, or in their folder."""
    return results._stored if isinstance(results, Results) else StoredResults.open(results)
