"""Tests between people."""

import numpy as np
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from workbench.core.data.group_tests import GroupTest
from workbench.report.figures import style
from workbench.report.plots import panels
from workbench.report.plots.clusters import SPAN
from workbench.report.plots.matrices import draw_matrix
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import PaperFigure, cut, with_unit, wrapped
from workbench.report.plots.registry import plotter
from workbench.report.plots.scales import scale_for, series


@plotter(GroupTest, ("colours", "limits"))
def draw_group_test(figure: PaperFigure, test: GroupTest, options: PlotOptions) -> None:
    """The place where the heaviest cluster peaks, or a matrix of t; then each person's value."""
    # What was picked for being the largest would make a chance difference look like a finding.
    found = test.cluster(0) if test.n_significant and len(test.scores) else None
    below = [1.15 * figure.panel] if found else []
    if test.pairs is not None:
        t, marked = test.matrix(test.t), test.matrix(test.significant)
        scale = scale_for(t, options, signed=True)
        rest = draw_matrix(figure, t, test.names, scale, "t", test.sensors, marked, below)
    elif test.times is None and test.frequencies is None:
        rest = _draw_bars(figure, test, options, below)
    else:
        sizes = np.nan_to_num(np.abs(test.t)).max(axis=(1, 2))
        top, *rest = figure.rows(1.15 * figure.panel, *below)
        _draw_place(figure, top, test, found.peak[0] if found else int(sizes.argmax()), options)
    figure.remarks.append(test.verdict)
    if found:
        _draw_people(figure, rest[0], test, f"{test.extent(found)}, p = {found.p:.2g}")
        is_outlined = test.pairs is not None or not (test.times is None or test.frequencies is None)
        figure.remarks += ["Outlined: significant."] * is_outlined
        figure.remarks.append("The dots were chosen by the test, so they overstate the effect.")
    if test.design.covariates:
        figure.remarks.append(f"The test allows for {', '.join(test.design.covariates)}.")
    figure.suptitle(test.title)


def _draw_bars(
    figure: PaperFigure, test: GroupTest, options: PlotOptions, below: list[float]
) -> list[SubFigure]:
    high = float(np.clip(len(test.names) * figure.em, 4 * figure.em, 5.4))
    top, *rest = figure.rows(high + 3.5 * figure.em, *below)
    [axes] = panels.stacked(top, 1, "t")
    colours = np.where(test.significant.ravel(), style.INK, style.FAINT)
    axes.barh(range(len(test.names)), test.t.ravel(), color=colours)
    axes.set(xlim=options.limits, ylim=(len(test.names) - 0.4, -0.6))
    panels.name_ticks(figure, axes.yaxis, test.names, figure.share_of(high))
    figure.key["Significant"] = Patch(color=style.INK)
    return rest


def _draw_place(
    figure: PaperFigure, sheet: SubFigure, test: GroupTest, place: int, options: PlotOptions
) -> None:
    [axes] = panels.stacked(sheet, 1, panels.FREQUENCY if test.times is None else panels.TIME)
    axes.set_title(cut(test.name_of(place), 0.7 * figure.get_figwidth() / figure.em))
    marked = test.significant[place]
    if test.times is not None and test.frequencies is not None:
        times, scale = test.times * 1e3, scale_for(test.effect[place], options, signed=True)
        panels.plane(axes, times, test.frequencies, test.effect[place], scale)
        panels.outline(axes, times, test.frequencies, marked)
        if test.edges is not None:
            panels.hatch_edges(axes, times[[0, -1]], test.frequencies, test.edges * 1e3)
            figure.remarks.append(panels.HATCHED)
        label = with_unit("Difference" if test.design.groups else "Slope", test.effect_unit)
        scale.beside(axes, wrapped(label, figure.panel / figure.em))
        return
    x = test.frequencies if test.times is None else test.times * 1e3
    assert x is not None
    panels.curves(figure, axes, x, test.means[:, place].reshape(2, -1), list(test.design.ends))
    if marked.any():
        upright = axes.get_xaxis_transform()
        axes.fill_between(x, 0, 1, marked.ravel(), color=SPAN, transform=upright, zorder=0)
        figure.key["Significant"] = Patch(color=SPAN)
    panels.mark_zero(axes, x)
    axes.set(ylabel=test.unit or "Value", ylim=options.limits)


def _draw_people(figure: PaperFigure, sheet: SubFigure, test: GroupTest, title: str) -> None:
    design, scores, room = test.design, test.scores[0], figure.get_figwidth() / figure.em
    [axes] = panels.stacked(sheet, 1, cut(design.column, 0.7 * room))
    label = wrapped(test.score_title(0), 0.8 * figure.panel / figure.em)
    axes.set(title=wrapped(title, 0.75 * room), ylabel=label, ymargin=0.1)
    if not design.groups:
        axes.plot(design.values, scores, "o", ms=3, mew=0, color=series(1)[0], gid="people")
        ends = np.array([design.values.min(), design.values.max()])
        axes.plot(ends, np.polyval(np.polyfit(design.values, scores, 1), ends), color=style.INK)
        axes.margins(x=0.05)
        return
    for place, colour in enumerate(series(2)):
        own = scores[design.values == 1 - place]
        spread = place + 0.3 * (np.arange(len(own)) * 0.618034 % 1 - 0.5)
        axes.plot(spread, own, "o", ms=3, mew=0, color=colour, gid="people")
        axes.plot([place - 0.25, place + 0.25], [own.mean()] * 2, color=style.INK)
    pairs = zip(design.groups, design.sizes, strict=True)
    axes.set_xticks([0, 1], [f"{cut(name, 0.25 * room)} (n = {n})" for name, n in pairs])
    axes.set_xlim(-0.6, 1.6)
