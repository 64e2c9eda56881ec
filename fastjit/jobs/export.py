"""The results for each pulse, as CSV."""

import itertools
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import cut
from fastjit.formats.core.sources import sources_of
from fastjit.formats.outputs.single_file import Destination, output_file
from fastjit.notebook.results import Results, open_results, stored_of

_CELLS_AT_ONCE = 2**20


def write_csv(
    results: Results | str | os.PathLike[str],
    output: Destination,
    *,
    variables: str | Sequence[str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a line for each row of the input, from what `analyze` returned or the folder that it wrote.

    The columns are `row` and then the `variables`: by default, all that have the dimension `pulse`. One with a
    second dimension takes a column for each place along it, such as `pca_scores_0`. `output` is a path or a stream.
    """
    name = "the results" if isinstance(results, Results) else os.fspath(results)
    results = results if isinstance(results, Results) else open_results(results)
    variables = [variables] if isinstance(variables, str) else variables
    stored = stored_of(results)
    stored.check_current()
    home = stored.folder
    sources = sources_of(*(home / file for file in results.summary["files"])) if home else ()
    with output_file(output, overwrite, sources) as file:
        try:
            dataset = results.dataset
        except (OSError, ValueError, KeyError) as error:
            raise _damaged(name, error) from None
        known = [str(key) for key, variable in dataset.variables.items() if "pulse" in variable.dims]
        known.sort(key=lambda key: (dataset[key].ndim, key != "pulse_number", not key.startswith("toa"), key))
        if unknown := [key for key in variables or () if key not in known]:
            raise InputError(f"{name}: it has no {unknown[0]!r} for each pulse; choose from {', '.join(known)}.")
        chosen = {key: dataset[key].transpose("pulse", ...) for key in variables or known}
        headings = [
            "_".join(map(str, (key, *place))) for key, one in chosen.items() for place in np.ndindex(one.shape[1:])
        ]
        file.write(",".join(["row", *headings]).encode() + b"\n")
        for rows in cut(slice(0, dataset.sizes["pulse"]), _CELLS_AT_ONCE // (len(headings) + 1) + 1):
            try:
                parts = [np.arange(rows.start, rows.stop), *(one[rows].to_numpy() for one in chosen.values())]
            except (OSError, ValueError) as error:
                raise _damaged(name, error) from None
            lines = (",".join(itertools.chain(*cells)) + "\n" for cells in zip(*map(_cells, parts), strict=True))
            file.write("".join(lines).encode())


def _cells(values: NDArray[Any]) -> list[list[str]]:
    """Each row's values as the shortest text that reads back exactly. Truth is 0 or 1."""
    table = values.reshape(len(values), math.prod(values.shape[1:]))
    return list((table.astype(np.int8) if table.dtype == bool else table).astype(str).tolist())


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name}: its results.zarr cannot be read ({error}); copy it or analyze the data again.")
