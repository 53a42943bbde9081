"""Dipoles in the head, their models, and findings with their evidence."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import is_color_like
from matplotlib.figure import SubFigure
from matplotlib.patheffects import withStroke

from workbench.core.anatomy.appearance import confidence_spread, rim_of
from workbench.core.anatomy.mesh.section import section
from workbench.core.anatomy.slices import SlicePlane
from workbench.core.data import (
    Array,
    Coregistration,
    DipoleModel,
    Dipoles,
    Finding,
    Findings,
    Laterality,
    Transform,
)
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.report.figures import draw_maps, draw_waveforms, style
from workbench.report.figures.outlines import schematic_head
from workbench.report.figures.slices import Slicer
from workbench.report.parts.language import draw_laterality
from workbench.report.plots import heads, panels
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import SMALLER, PaperFigure, cut, number
from workbench.report.plots.registry import plotter
from workbench.report.plots.responses import tuck_letters
from workbench.report.plots.scales import series

_TAIL_MM, _IN_SLICE = 14, 0.01
_MOST_FINDINGS = 4
_RING = "#f2b600"
_VIEWS = ("From the left", "From behind", "From above")


def _slicer(options: PlotOptions) -> Slicer | None:
    subject, trans = options.subject, options.trans
    fit = next((each for each in (trans, subject) if isinstance(each, Coregistration)), None)
    anatomy = heads.anatomy_of(options) or (fit.anatomy if fit else None)
    if anatomy is None:
        if trans:
            raise InputError("Give the subject that trans belongs to.")
        return None
    if fit and fit.anatomy.name != anatomy.name:
        raise InputError(f"The coregistration is to {fit.anatomy.name}, not to {anatomy.name}.")
    placing = trans if isinstance(trans, Transform) else fit.head_to_mri if fit else None
    if not (placing := placing or anatomy.head_to_mri):
        raise InputError("Dipoles are in the head frame. Give trans to place them in the subject.")
    return heads.slicer_for(anatomy, placing)


def _draw_in_head(
    figure: PaperFigure,
    dipoles: Dipoles,
    colours: Sequence[str],
    options: PlotOptions,
    below: Sequence[float],
) -> list[SubFigure]:
    """Three views, or slices through the best dipole; return rows of the heights `below`."""
    slicer, best = _slicer(options), int(np.nan_to_num(dipoles.g).argmax())
    placing = slicer.head_to_mri if slicer else heads.UNMOVED
    xyz, ways = placing.move(dipoles.position, "head"), placing.rotate(unit(dipoles.moment), "head")
    oval = schematic_head(heads.UNMOVED).surfaces["brain"]
    box = heads.box_around(np.vstack([heads.brain_box(slicer) if slicer else oval.xyz, xyz]), 0.004)
    sheet, *rest = figure.rows(heads.slices_height(figure, box), *below)
    if slicer:
        plots = heads.slices_in_a_row(figure, sheet, slicer, xyz[best], box)
        figure.remarks.append(slicer.anatomy.caveat)
    else:
        x, y, _ = np.ptp(box, axis=0)
        plots = list(sheet.subplots(1, 3, width_ratios=(y, x, x)))
        figure.remarks.append("Schematic outline, in the head frame.")
    spreads = [
        confidence_spread(each, placing) for each in dipoles.uncertainty[: panels.MOST_NAMED]
    ]
    spreads = spreads if len(dipoles) <= panels.MOST_NAMED else []
    for axis, axes in enumerate(plots):
        plane = SlicePlane(axis)
        if not slicer:
            rim = section(oval, axis, oval.xyz[:, axis].mean() + 1e-5)[..., plane.axes] * 1e3
            axes.add_collection(
                LineCollection(list(rim), colors=style.MUTED, lw=0.6, capstyle="round")
            )
            across, up = box[:, plane.axes].T * 1e3
            axes.set(xlim=across[:: plane.direction], ylim=up, aspect=1)
            axes.set_axis_off()
            axes.set_title(_VIEWS[axis], size=SMALLER * figure.type_size, pad=2)
            heads.letter_sides(figure, axes, plane, style.INK)
        is_off = (np.abs(xyz[:, axis] - xyz[best, axis]) > _IN_SLICE) & (slicer is not None)
        _mark(axes, xyz[:, plane.axes] * 1e3, ways[:, plane.axes], colours, is_off)
        figure.remarks += ["Hollow: over 10 mm from the slice."] * bool(is_off.any())
        for place, spread in zip(xyz, spreads, strict=False):
            if spread is not None:
                ink = _RING if slicer else style.INK
                ring = (place[plane.axes] + rim_of(spread[plane.axes])) * 1e3
                [line] = axes.plot(*ring.T, color=ink, lw=0.5, zorder=6, gid="region")
                figure.key["95% region" + " (noise alone)" * (dipoles.errors is None)] = line
    if not slicer:
        axes.plot(across[1] - np.array([2, 22]), [up[0] + 2] * 2, color=style.INK, lw=1)
        figure.remarks.append("The bar is 20 mm.")
    return rest


def _mark(axes: Axes, places: Array, ways: Array, colours: Sequence[str], hollow: Array) -> None:
    is_many = len(places) > panels.MOST_NAMED
    tails = list(np.stack([places, places + _TAIL_MM / (1 + is_many) * ways], axis=1))
    lines = LineCollection(tails, colors=list(colours), lw=0.4 if is_many else 1, zorder=4)
    halo = [withStroke(linewidth=0.9 if is_many else 1.8, foreground="white")]
    axes.add_collection(lines, autolim=False).set(path_effects=list(halo))
    axes.plot(*places.T, "o", ms=2.8 if is_many else 4.4, mew=0, color="white", zorder=4.5)
    fills = ["none" if is_off else each for each, is_off in zip(colours, hollow, strict=True)]
    look: dict[str, Any] = {"s": 3 if is_many else 9, "lw": 0.5, "zorder": 5, "gid": "dipoles"}
    axes.scatter(places[:, 0], places[:, 1], facecolors=fills, edgecolors=list(colours), **look)


def _described(dipoles: Dipoles, row: int) -> str:
    place = ", ".join(f"{round(each):d}" for each in dipoles.position[row] * 1e3).replace("-", "−")
    parts = [dipoles.review(row).name, f"{number(dipoles.time[row] * 1e3)} ms", f"({place}) mm"]
    parts.append(f"{number(dipoles.amplitude[row] * 1e9)} nAm")
    parts += [f"g {100 * dipoles.g[row]:.0f}%"] if np.isfinite(dipoles.g[row]) else []
    return ", ".join(filter(None, parts))


def _kept(figure: PaperFigure, dipoles: Dipoles) -> Array:
    """The rows that nobody rejected."""
    rows = np.flatnonzero([dipoles.review(k).verdict != "rejected" for k in range(len(dipoles))])
    if not len(rows):
        raise InputError("There is no dipole to draw, or every one is rejected.")
    if len(rows) < len(dipoles):
        figure.remarks.append(f"Left out as rejected: {len(dipoles) - len(rows)}.")
    return rows


@plotter(Dipoles, ("window", "subject", "trans"))
def draw_dipoles(figure: PaperFigure, dipoles: Dipoles, options: PlotOptions) -> None:
    """A few are named in the key; a sequence has its strength and goodness over time."""
    dipoles = dipoles.pick(_kept(figure, dipoles))
    if span := options.window:
        is_in = (dipoles.time * 1e3 >= span[0] - 1e-6) & (dipoles.time * 1e3 <= span[1] + 1e-6)
        if not len(dipoles := dipoles.pick(is_in)):
            raise InputError(f"There is no dipole from {span[0]:g} to {span[1]:g} ms.")
    is_few = len(dipoles) <= panels.MOST_NAMED
    groups = np.arange(len(dipoles)) if is_few else np.unique(dipoles.index, return_inverse=True)[1]
    usual = series(groups.max() + 1)
    chosen = (dipoles.review(row).colour for row in range(len(dipoles)))
    colours = [
        own if is_color_like(own) else usual[k] for own, k in zip(chosen, groups, strict=True)
    ]
    for row in range(len(dipoles)) if is_few else ():
        kinds = f", {dipoles.sensors_title(row)}" * dipoles.has_eeg
        figure.key[_described(dipoles, row) + kinds] = style.dot(colours[row], 3.5)
    figure.remarks += ["Positions are in the head frame."] * (
        is_few and bool(options.subject or options.trans)
    )
    has_course = not is_few and not dipoles.are_independent and np.ptp(dipoles.time) > 0
    below = [1.3 * figure.panel] if has_course else []
    for sheet in _draw_in_head(figure, dipoles, colours, options, below):
        courses = {"Q (nAm)": dipoles.amplitude * 1e9, "g (%)": dipoles.g * 100}
        for axes, label in zip(panels.stacked(sheet, 2, panels.TIME), courses, strict=True):
            axes.scatter(dipoles.time * 1e3, courses[label], 3, colours, lw=0, clip_on=False)
            axes.set(ylabel=label, xmargin=0.02)
            axes.locator_params("y", nbins=3)
    figure.suptitle(dipoles.condition)


@plotter(DipoleModel, ("limits", "window", "subject", "trans"))
def draw_model(figure: PaperFigure, model: DipoleModel, options: PlotOptions) -> None:
    """The dipoles that are switched on, their waveforms, and what they explain together."""
    if not len(rows := np.flatnonzero(model.enabled)):
        raise InputError("No dipole of this model is switched on.")
    colours = [series(len(model.dipoles))[row] for row in rows]
    shown = panels.within(model.times * 1e3, options.window)
    times, waves = model.times[shown] * 1e3, model.waveforms[rows][:, shown] * 1e9
    [sheet] = _draw_in_head(
        figure, model.dipoles.pick(rows), colours, options, [1.6 * figure.panel]
    )
    above, below = sheet.subplots(2, sharex=True, height_ratios=(2, 1))
    names = [model.dipoles.review(int(row)).name or f"Dipole {row + 1}" for row in rows]
    panels.curves(figure, above, times, waves, names, colours=colours)
    panels.mark_zero(above, times)
    above.set(ylabel="Q (nAm)", ylim=options.limits)
    below.plot(times, 100 * model.goodness[shown], color=style.INK)
    below.set(xlabel=panels.TIME, ylabel="g (%)", ylim=(0, 100))
    sheet.align_ylabels()
    figure.suptitle(model.dipoles.condition)


@plotter(Findings, ("condition",))
def draw_findings(figure: PaperFigure, found: Findings, options: PlotOptions) -> None:
    """As in the report: each finding's waveforms, and its measured and modelled field."""
    names = [found.dipoles.review(k).name or each.name for k, each in enumerate(found.evokeds)]
    if options.condition:
        rows = panels.named(names, options.condition, "finding")
    elif len(rows := _kept(figure, found.dipoles)) > _MOST_FINDINGS:
        figure.remarks.append(f"The first {_MOST_FINDINGS} of {len(rows)} findings.")
        rows = rows[:_MOST_FINDINGS]
    parts = [part for row in rows for part in _evidence(found.finding(row))]
    if found.laterality and len(found.laterality.spans):
        parts.append((partial(draw_laterality, laterality=found.laterality), 1.45))
    _borrow(figure, parts)
    figure.suptitle(found.title)


@plotter(Finding, ())
def draw_finding(figure: PaperFigure, finding: Finding, options: PlotOptions) -> None:
    _borrow(figure, _evidence(finding))


def _borrow(figure: PaperFigure, parts: list[tuple[Callable[[Any], object], float]]) -> None:
    """The report's pictures, with their lettering made to suit a narrow column."""
    figure.borrow(parts)
    for axes in figure.axes:
        axes.title.set_fontsize(0.93 * figure.type_size)
        if axes.images:
            tuck_letters(figure, axes)
        elif (legend := axes.get_legend()) and axes.get_ylabel() == "nAm":
            figure.key |= {str(line.get_label()): line for line in axes.lines}
            legend.remove()


def _evidence(finding: Finding) -> list[tuple[Callable[[Any], object], float]]:
    def caption(sheet: SubFigure) -> None:
        name = cut(finding.review.name or finding.evoked.name, style.size_of(sheet)[0] * 9)
        text = f"{name}\n{_described(replace(finding.dipole, reviews=()), 0)}"
        sheet.text(0.5, 0.45, text, ha="center", va="center", size=style.SMALL)

    waveforms = partial(draw_waveforms, finding=finding, most=2)
    return [(caption, 0.3), (waveforms, 1.15), (partial(draw_maps, finding=finding), 1.25)]


@plotter(Laterality, ())
def draw_sides(figure: PaperFigure, laterality: Laterality, options: PlotOptions) -> None:
    if not len(laterality.spans):
        raise InputError("This laterality has no course over time to draw.")
    _borrow(figure, [(partial(draw_laterality, laterality=laterality), 1.55)])
    figure.remarks.append(laterality.sentence)
