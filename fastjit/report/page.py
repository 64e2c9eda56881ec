"""report.html: one file with no script, which fetches nothing. The same results give the same bytes."""

import contextlib
import importlib.resources
from collections.abc import Iterable, Iterator

from fastjit.errors import InputError
from fastjit.figures.findings import Finding
from fastjit.figures.marks import HALF, Table
from fastjit.figures.source import Source
from fastjit.report.contents import Section, describe_figures, facts, findings
from fastjit.report.layout import lay_out
from fastjit.report.svg import panel_svg
from fastjit.results.declarations import File
from fastjit.results.estimate import Unsupported
from fastjit.results.stored import StoredResults
from fastjit.results.summary import cautions
from fastjit.studies.catalogue import declarations
from fastjit.wording import as_html

REPORT = "report.html"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_page(stored: StoredResults, sections: list[Section] | None = None) -> str:
    """The page. `sections` spares describing the figures again, if the caller has them."""
    source = Source(stored)
    sections = sections or describe_figures(source)
    topics = findings(source)
    warnings = cautions(stored.summary)
    name = as_html(source.observation.name)
    style = importlib.resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    links = (f'<a href="#{section.name}">{section.title}</a>' for section in sections if section.figure)
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name}: fastjit report</title><style>\n{style}</style></head><body><main>",
        f"<header><h3>fastjit report</h3><h1>{name}</h1>",
        f'<p class="soft">{as_html(" · ".join(facts(source)))}</p></header>',
        _headlines([finding for found in topics.values() for finding in found if finding.headline]),
        '<section id="findings"><h2>Findings</h2><div class="topics">',
        *(f"<div><h3>{topic}</h3>{_sentences(found)}</div>" for topic, found in topics.items()),
        '</div><p class="soft">Errors are one standard deviation.</p></section>',
        f'<section id="warnings"><h2>Warnings</h2>{_list(warnings)}</section>' if warnings else "",
        f"<nav>{' '.join(links)}</nav>",
        *map(_section, sections),
        *_appendix(stored),
        "</main></body></html>\n",
    ]
    return "\n".join(parts)


def _prose(text: str) -> str:
    """With no break between a value and its error."""
    return as_html(text).replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{as_html(item)}</li>" for item in items) + "</ul>"


def _headlines(found: list[Finding]) -> str:
    tiles = "".join(f"<div><dt>{as_html(one.label)}</dt><dd>{as_html(one.brief)}</dd></div>" for one in found)
    return f'<dl class="tiles">{tiles}</dl>' if tiles else ""


def _sentences(found: list[Finding]) -> str:
    items = (f"<li{'' if one.measured else ' class=soft'}>{_prose(one.sentence)}</li>" for one in found)
    return f"<ul>{''.join(items)}</ul>"


def _section(section: Section) -> str:
    figure = section.figure
    if isinstance(figure, Unsupported):
        return f'<p class="absent" id="{section.name}"><b>{section.title}.</b> No figure: {as_html(figure.reason)}.</p>'
    frames = lay_out(figure)
    leaves_room = frames[-1].corner[0] + frames[-1].panel.width <= HALF
    beside = ' class="beside"' if leaves_room else ""
    return (
        f'<section id="{section.name}"><h2>{section.title}</h2><figure{beside}>{"".join(map(panel_svg, frames))}'
        f"<figcaption>{_prose(figure.reading)}</figcaption></figure>{_table(figure.table)}</section>"
    )


def _table(table: Table | None) -> str:
    if table is None:
        return ""
    rows = [_table_row("th", table.headings), *(_table_row("td", row) for row in table.rows)]
    return f'<div class="scroll"><table>{"".join(rows)}</table></div>'


def _table_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{as_html(cell)}</{tag}>" for cell in cells) + "</tr>"


def _appendix(stored: StoredResults) -> Iterator[str]:
    summary = stored.summary
    yield '<section id="record"><h2>For the record</h2>'
    for file in declarations().values():
        if isinstance(file, File) and file.quoted:
            with contextlib.suppress(InputError):  # not all results have it
                lines = "\n".join(map(as_html, stored.text(file.name).splitlines()))
                yield f"<details><summary>{file.name}</summary><pre>{lines}</pre></details>"
    if reasons := summary.get("reasons"):
        lines = _list(f"{name}: {reason}." for name, reason in reasons.items())
        yield f"<details><summary>Why entries of summary.json are null</summary>{lines}</details>"
    options = ", ".join(f"{name} = {value}" for name, value in summary["options"].items() if value)
    yield f"</section><footer>{as_html(summary['input'])}, analysed by fastjit {as_html(summary['version'])} with "
    yield f"{as_html(options)}.</footer>"
