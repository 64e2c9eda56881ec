"""docs/results.md, made from the declarations of the results."""

import inspect
from collections.abc import Iterator

from fastjit.results.declarations import Declaration, File, Quantity, Records, Variable
from fastjit.results.result import Result
from fastjit.studies.catalogue import STUDIES, declarations

_OPENING = """\
# Results

<!-- Made from the code by scripts/reference.py. Change the declarations in fastjit/studies, not this page. -->

| File in OUT | Holds |
|---|---|
| `report.html` | the findings and figures: see [The report](report.md) |
| `summary.json` | the keys below |
| `results.zarr` | the variables below, which `xarray.open_zarr` opens |
{files}

In Python, `results[name]` gives any key or variable. [Methods](methods.md), [Jitter](jitter.md) and
[Variability](variability.md) say how they are measured.

- A **row** is one profile in time: a single pulse, or a subintegration. The dimension `pulse` runs over the input's
  rows, and a zapped row or profile is NaN. Without a template, every TOA is NaN if no pulse stands above the noise.
- Phases are in **cycles**. For [gated](formats.md#gated-profiles) data, a cycle is the span of the bins.
- An **estimate** is `{{"value": …, "error": …}}` with an error of one standard deviation, or else `null`.
- Variables marked *coordinate* label their dimension, so that `results["toa"].plot(x="time")` works.

| Key | Meaning |
|---|---|
| `reasons` | for each key that is null, why |
| `unsupported` | for each of those, its `kind` (`none found`, `cannot be tested` or `withdrawn`), and any \
`upper_limit`, `lower_limit` or range `searched` |
| `warnings` | cautions in plain words, followed by the reasons again |
| `options`, `version`, `profile`, `files` | what made the results, where the time went, and their files |
| `fastjit_format`, `format_version` | `results` and 1. The model and the correction have versions of their own |
"""


def results_page() -> str:
    files = [_row(f"`{one.name}`", one.meaning) for one in declarations().values() if isinstance(one, File)]
    lines = [_OPENING.format(files="\n".join(files))]
    for study in STUDIES:
        lines += _section(study.result)
    return "\n".join(lines)


def _section(kind: type[Result]) -> Iterator[str]:
    yield f"## {kind.title}\n\n{inspect.cleandoc(kind.__doc__ or '')}\n"
    declared = kind.declarations()
    if keys := [one for one in declared if isinstance(one, Quantity | Records)]:
        yield "| Key | Kind | Units | Meaning |\n|---|---|---|---|"
        for key in keys:
            yield from _key_rows(key, key.name)
        yield ""
    if variables := [one for one in declared if isinstance(one, Variable)]:
        yield "| Variable | Dimensions | Units | Meaning |\n|---|---|---|---|"
        for one in variables:
            meaning = one.meaning + (" (*coordinate*)" if one.coordinate else "")
            yield _row(f"`{one.name}`", ", ".join(one.dimensions), one.unit, meaning)
        yield ""


def _key_rows(key: Declaration, name: str) -> Iterator[str]:
    if isinstance(key, Quantity):
        yield _row(f"`{name}`", "estimate" if key.is_estimate else "value", key.unit, key.meaning)
    elif isinstance(key, Records):
        yield _row(f"`{name}`", "list", "", key.meaning)
        for field in key.of.declarations():
            yield from _key_rows(field, f"{name}[i].{field.name}")


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
