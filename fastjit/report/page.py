"""report.html: one file with no script, which fetches nothing. The same results give the same bytes."""

import contextlib
import html
import importlib.resources
from collections.abc import Iterable, Iterator

from fastjit.errors import InputError
from fastjit.formats.outputs.results import Results
from fastjit.report.figures import Section, describe_figures
from fastjit.report.findings import Finding, findings
from fastjit.report.layout import lay_out
from fastjit.report.marks import HALF, Table
from fastjit.report.numbers import counted, plain
from fastjit.report.source import Source
from fastjit.report.summary import Summary
from fastjit.report.svg import panel_svg
from fastjit.results.estimate import Unsupported

REPORT = "report.html"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_HEADLINES = "jitter_per_pulse", "jitter_one_hour_s", "acf_jitter_parameter", "median_snr"
_QUOTED = "noise.par", "model.toml"


def report_page(results: Results, sections: list[Section] | None = None) -> str:
    """The page. `sections` spares describing the figures again, if the caller has them."""
    source = Source(results)
    summary, sections = source.summary, sections or describe_figures(source)
    topics = findings(summary)
    style = importlib.resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    links = (f'<a href="#{part.name}">{part.title}</a>' for part in sections if part.figure)
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(summary.name)}: fastjit report</title><style>\n{style}</style></head><body><main>",
        f"<header><h3>fastjit report</h3><h1>{_text(summary.name)}</h1>",
        f'<p class="soft">{_text(" · ".join(_facts(summary)))}</p></header>',
        _headlines(finding for found in topics.values() for finding in found if summary[finding.name] is not None),
        '<section id="findings"><h2>Findings</h2><div class="topics">',
        *(f"<div><h3>{topic}</h3>{_sentences(found)}</div>" for topic, found in topics.items()),
        '</div><p class="soft">Errors are one standard deviation.</p></section>',
        f'<section id="warnings"><h2>Warnings</h2>{_list(summary.cautions)}</section>' if summary.cautions else "",
        f"<nav>{' '.join(links)}</nav>",
        *map(_section, sections),
        *_appendix(results, summary),
        "</main></body></html>\n",
    ]
    return "\n".join(parts)


def _text(text: object) -> str:
    """Text that stays text, whatever a file's header put in it."""
    return html.escape("".join(letter if letter.isprintable() else " " for letter in str(text)))


def _prose(text: str) -> str:
    """With no break between a value and its error."""
    return _text(text).replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{_text(item)}</li>" for item in items) + "</ul>"


def _facts(summary: Summary) -> Iterator[str]:
    yield summary.size
    yield f"period {summary['period_s']:.6g} s" if summary["period_s"] else "period not known"
    if (summary["gate"] or 1) != 1:
        yield f"a cycle here is the span of a profile, {plain(summary['gate'])} of a turn"
    if summary["dm"]:
        yield f"DM {summary['dm']:.6g} pc/cm³"
    if summary["gaps"]:
        yield counted(summary["gaps"], "gap")
    if summary["zapped_fraction"]:
        yield f"{plain(100 * summary['zapped_fraction'])} % zapped"


def _headlines(found: Iterable[Finding]) -> str:
    tiles = "".join(
        f"<div><dt>{_text(finding.label)}</dt><dd>{_text(finding.value.rpartition(' = ')[2])}</dd></div>"
        for finding in found
        if finding.name in _HEADLINES
    )
    return f'<dl class="tiles">{tiles}</dl>' if tiles else ""


def _sentences(found: list[Finding]) -> str:
    items = (f"<li{'' if one.measured else ' class=soft'}>{_prose(one.sentence)}</li>" for one in found)
    return f"<ul>{''.join(items)}</ul>"


def _section(section: Section) -> str:
    figure = section.figure
    if isinstance(figure, Unsupported):
        return f'<p class="absent" id="{section.name}"><b>{section.title}.</b> No figure: {_text(figure.reason)}.</p>'
    frames = lay_out(figure)
    beside = ' class="beside"' if frames[-1].corner[0] + frames[-1].panel.width <= HALF else ""
    return (
        f'<section id="{section.name}"><h2>{section.title}</h2><figure{beside}>{"".join(map(panel_svg, frames))}'
        f"<figcaption>{_prose(figure.reading)}</figcaption></figure>{_table(figure.table)}</section>"
    )


def _table(table: Table | None) -> str:
    if table is None:
        return ""
    rows = [("th", table.headings), *(("td", row) for row in table.rows)]
    cells = ("".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) for tag, row in rows)
    return f'<div class="scroll"><table>{"".join(f"<tr>{row}</tr>" for row in cells)}</table></div>'


def _appendix(results: Results, summary: Summary) -> Iterator[str]:
    yield '<section id="record"><h2>For the record</h2>'
    for name in _QUOTED:
        with contextlib.suppress(InputError):  # not all results have it
            lines = "\n".join(map(_text, results.text(name).splitlines()))
            yield f"<details><summary>{name}</summary><pre>{lines}</pre></details>"
    if reasons := summary.reasons:
        lines = _list(f"{name}: {reason}." for name, reason in reasons.items())
        yield f"<details><summary>Why entries of summary.json are null</summary>{lines}</details>"
    options = ", ".join(f"{name} = {value}" for name, value in summary["options"].items() if value)
    yield f"</section><footer>{_text(summary['input'])}, analysed by fastjit {_text(summary['version'])} with "
    yield f"{_text(options)}.</footer>"
