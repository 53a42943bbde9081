"""A table, set in type or with its columns plotted."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from workbench.core.data import Array, Table
from workbench.core.errors import InputError
from workbench.report.figures import style
from workbench.report.plots import panels
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import SMALLER, PaperFigure, cut, ems, wrapped
from workbench.report.plots.registry import plotter
from workbench.report.plots.scales import series
from workbench.report.terminal.summary import spelt

_MOST_LINES, _MOST_BARS = 70, 100
_FEW_ROWS, _MANY_COLUMNS = 3, 12
"""A table of so few rows and so many columns is turned on its side."""
_GAP, _PITCH = 1.2, 1.35


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _text(cell: Any) -> str:
    if (
        cell is None
        or (isinstance(cell, str) and not cell)
        or (_is_number(cell) and np.isnan(cell))
    ):
        return ""
    if not _is_number(cell):
        return spelt(cell)
    is_whole = isinstance(cell, Integral) or 1e4 <= abs(cell) < 1e9
    return (f"{cell:.0f}" if is_whole else f"{cell:.4g}").replace("-", "−")


def _numbers(cells: list[Any]) -> Array | None:
    """The column as numbers, with NaN for its blanks; None if it holds text."""
    if not all(_is_number(cell) or not _text(cell) for cell in cells):
        return None
    return np.array([cell if _is_number(cell) else np.nan for cell in cells], float)


@plotter(Table, ("columns", "limits"))
def draw_table(figure: PaperFigure, table: Table, options: PlotOptions) -> None:
    if not table.titles:
        raise InputError("The table is empty, so there is nothing to draw.")
    if options.columns:
        _plot_columns(figure, table, options)
    elif options.limits:
        raise InputError("Limits are for plotted columns. Name those too.")
    elif 0 < len(table) <= _FEW_ROWS and len(table.titles) > _MANY_COLUMNS:
        titles = ("row", *(str(row + 1) for row in range(len(table))))
        columns = zip(table.titles, *table.rows, strict=True)
        _set_in_type(figure, Table(titles, tuple(e for e in columns if any(map(_text, e[1:])))))
    else:
        _set_in_type(figure, table)


def _set_in_type(figure: PaperFigure, table: Table) -> None:
    """Columns that do not fit go into further blocks, each of which repeats the first."""
    em = SMALLER * figure.em
    rows = [[_text(cell) for cell in row] for row in table.rows[:_MOST_LINES]]
    needs = [max(map(ems, column)) + _GAP for column in zip(table.titles, *rows, strict=True)]
    if sum(needs) > figure.get_figwidth() / em:
        figure.widen()
    room = (figure.get_figwidth() - 0.06) / em
    widths = [min(need, room * (0.42 if k == 0 else 0.57)) for k, need in enumerate(needs)]
    widths = needs if sum(needs) <= room else widths
    blocks = [[0]]
    for column in range(1, len(widths)):
        if sum(widths[k] for k in blocks[-1]) + widths[column] > room:
            blocks.append([0])
        blocks[-1].append(column)
    rows = rows[: max(_MOST_LINES // len(blocks) - 2, 3)]
    lines = len(blocks) * (len(rows) + 2) - 0.6
    axes = figure.rows(lines * _PITCH * em + 0.05)[0].subplots()
    if figure.share_of(lines * _PITCH * em) + 7 * figure.em < lines * 1.1 * em:
        raise InputError("The table's rows do not fit in this height. Leave the height out.")
    axes.set(xlim=(0, room), ylim=(lines - 0.7, -0.7))
    axes.set_axis_off()
    for place, block in enumerate(blocks):
        top, total = place * (len(rows) + 2), sum(widths[k] for k in block)
        left = (room - total) / 2
        axes.hlines(
            top + np.array([-0.55, 0.5, len(rows) + 0.55]), left, left + total, style.INK, lw=0.4
        )
        for column in block:
            is_numeric = _numbers([row[column] for row in table.rows[: len(rows)]]) is not None
            x, side = (
                (left + widths[column] - _GAP / 2, "right")
                if is_numeric
                else (left + _GAP / 2, "left")
            )
            for line, row in enumerate([table.titles, *rows], top):
                text = cut(row[column], widths[column] - _GAP + 0.01)
                axes.text(
                    x, line, text, ha=side, va="center_baseline", size=72 * em, in_layout=False
                )
            left += widths[column]
    if len(rows) < len(table):
        figure.remarks.append(f"The first {len(rows)} of {len(table)} rows.")


def _plot_columns(figure: PaperFigure, table: Table, options: PlotOptions) -> None:
    """Each has a plot of its own, since their units differ: bars against text, else points."""
    first, *others = (
        table.titles[k] for k in panels.named(table.titles, options.columns, "column")
    )
    if not others or not len(table):
        raise InputError("Name two columns or more of a table with rows: the first is the axis.")
    columns: dict[str, Any] = {title: _numbers(table[title]) for title in others}
    if texts := [title for title, values in columns.items() if values is None]:
        raise InputError(f"The column {texts[0]!r} holds text, so it can only be the first.")
    if (x := _numbers(table[first])) is not None:
        plots = panels.stacked(
            figure.rows(panels.stack_height(figure, len(others)))[0], len(others), first
        )
        is_rising = bool((np.diff(x) > 0).all())
        for axes, (title, values) in zip(plots, columns.items(), strict=True):
            marker = "" if is_rising and len(x) > 40 else "o"
            axes.plot(x, values, marker + "-" * is_rising, ms=2, color=series(1)[0])
            label = wrapped(title, 0.7 * figure.panel / figure.em)
            axes.set(ylabel=label, ylim=options.limits, xmargin=0.03)
        return
    if len(table) > _MOST_BARS:
        raise InputError(
            f"There is room for {_MOST_BARS} bars, and the table has {len(table)} rows."
        )
    high = max(len(table), 3) * 1.15 * figure.em
    grid = figure.rows(high + 3.5 * figure.em)[0].subplots(
        1, len(others), sharey=True, squeeze=False
    )
    for axes, (title, values) in zip(grid.flat, columns.items(), strict=True):
        axes.barh(range(len(table)), values, color=series(1)[0])
        label = cut(title, 0.7 * figure.get_figwidth() / figure.em / len(others))
        axes.set(xlabel=label, xlim=options.limits, ylim=(len(table) - 0.4, -0.6))
        axes.locator_params("x", nbins=max(6 // len(others), 2))
    panels.name_ticks(
        figure, grid[0, 0].yaxis, list(map(_text, table[first])), figure.share_of(high)
    )
