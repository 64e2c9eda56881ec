"""Drawing the report and its figures again, from results that are saved or in memory."""

from __future__ import annotations

import os
from pathlib import Path

from fastjit.errors import InputError
from fastjit.figures.marks import Figure
from fastjit.figures.source import Source
from fastjit.notebook.results import Results, stored_of
from fastjit.report.contents import describe_figures
from fastjit.report.page import REPORT, report_page
from fastjit.results.additions import add_to_results, locked_results, write_files
from fastjit.results.stored import StoredResults


def write_report(
    results: Results | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    figures: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write report.html and, if `figures` is "pdf" or "png", each figure as figure-NAME.pdf or .png.

    `results` is what `analyze` returned, or its output folder. The files go into that folder, where they
    replace only earlier drawings. Or they go to `output`, which is another folder or the name of an .html
    file, where replacing anything needs `overwrite`. Returns their paths, the page's first.
    """
    if figures not in (None, "pdf", "png"):
        raise InputError(f"Figures cannot be saved as {figures!r}; choose 'pdf' or 'png'.")
    stored = stored_of(results)
    stored.check_current()
    home = stored.folder
    if not (place := output or home):
        raise InputError("These results are only in memory; give an output folder for their report.")
    folder = Path(place).expanduser()
    page = REPORT
    if output and folder.suffix.lower() == ".html" and not folder.is_dir():
        folder, page = folder.parent, folder.name
    if home and folder.resolve() == home.resolve():
        with locked_results(home) as current:
            add_to_results(current, files := _draw(current, page, figures))
    else:
        write_files(place, folder, files := _draw(stored, page, figures), overwrite)
    return [folder / name for name in files]


def _draw(stored: StoredResults, page: str, kind: str | None) -> dict[str, bytes]:
    sections = describe_figures(Source(stored))
    files = {page: report_page(stored, sections).encode()}
    if kind:
        from fastjit.report.publication import figure_file  # matplotlib is slow to import

        for section in sections:
            if isinstance(section.figure, Figure):
                files[f"figure-{section.name}.{kind}"] = figure_file(section.figure, kind)
    return files
