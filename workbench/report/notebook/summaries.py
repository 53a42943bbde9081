"""A result as the small HTML table that a notebook shows."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from html import escape
from textwrap import shorten
from typing import Any

from workbench.core.data import Averages, Dipoles, Evoked, Table
from workbench.core.showing import brief, brief_value, html_makers
from workbench.report.facts import facts
from workbench.report.terminal.summary import spelt
from workbench.study.study import Study

_MOST_ROWS, _MOST_COLUMNS, _MOST_FACTS, _LONGEST_CELL = 10, 16, 30, 200
_MOST_ITEMS = 60
_LEFT = 'style="text-align: left"'


def _cell(value: Any, tag: str = "td") -> str:
    text = shorten(spelt(value), _LONGEST_CELL, placeholder=" …") if value != "" else ""
    # A notebook would set what stands between two dollar signs as a formula.
    text = escape(text).replace("$", "<span>$</span>")
    return (
        f"<{tag}>{text}</{tag}>"
        if isinstance(value, int | float)
        else f"<{tag} {_LEFT}>{text}</{tag}>"
    )


def html_table(titles: Sequence[str], rows: Sequence[Sequence[Any]], most: int = _MOST_ROWS) -> str:
    """Return the first `most` rows as HTML, and say how many more there are."""

    def line(values: Iterable[Any], tag: str) -> str:
        return f"<tr>{''.join(_cell(each, tag) for each in list(values)[:_MOST_COLUMNS])}</tr>"

    head = line(titles, "th") if titles else ""
    beyond = {"rows": len(rows) - most, "columns": len(titles) - _MOST_COLUMNS}
    more = " and ".join(f"{count:,} more {what}" for what, count in beyond.items() if count > 0)
    body = "".join(line(row, "td") for row in rows[:most])
    return f"<table>{head}{body}</table>" + (more and f"<p>There are {more}.</p>")


def _dipole_rows(dipoles: Dipoles) -> str:
    titles = "time_ms", "x_mm", "y_mm", "z_mm", "q_nAm", "g_percent"
    columns = dipoles.time * 1e3, *dipoles.position.T * 1e3, dipoles.amplitude * 1e9
    rows = zip(*(each.round(1).tolist() for each in (*columns, dipoles.g * 100)), strict=True)
    return html_table(titles, list(rows))


def _fact_rows(result: Any) -> str:
    known = facts(Averages((result,)) if isinstance(result, Evoked) else result)
    known = {name: value for name, value in known.items() if name != "kind"}
    own = known or {each.name: brief_value(getattr(result, each.name)) for each in fields(result)}
    return html_table((), [(name.replace("_", " "), own[name]) for name in own], _MOST_FACTS)


def html_summary(result: Any) -> str:
    """Return the result's type, its one line and its facts, or a table's first rows, as HTML."""
    if isinstance(result, Study):
        rows = [(e.number, e.label, e.step, ", ".join(map(str, e.sources))) for e in result.graph]
        body = html_table(("item", "name", "step", "from"), rows, _MOST_ITEMS)
        return titled("Study", result.folder.name, body)
    if isinstance(result, Table):
        body = html_table(result.titles, result.rows)
    else:
        body = _dipole_rows(result) if isinstance(result, Dipoles) else _fact_rows(result)
    return titled(type(result).__name__, brief(result), body)


def titled(title: str, line: str, body: str) -> str:
    """Return the HTML `body` under a bold `title` and a `line` of plain text."""
    return f"<div><p><b>{escape(title)}</b> {_cell(line, 'span')}</p>{body}</div>"


html_makers.append(html_summary)
