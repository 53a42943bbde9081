"""Slices through a head, and the figures of anatomy: surfaces, structures and source spaces."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import SubFigure

from workbench.core.anatomy.appearance import brain_surfaces
from workbench.core.anatomy.mesh.section import section
from workbench.core.anatomy.slices import SlicePlane
from workbench.core.data import (
    Anatomy,
    Array,
    Coregistration,
    Forward,
    HeadPositions,
    SourceSpace,
    Structure,
    Transform,
)
from workbench.core.data.anatomy import SURFACE_TITLES
from workbench.core.errors import InputError
from workbench.core.imaging.estimates.geometry import check_positions
from workbench.report.figures import style
from workbench.report.figures.quality import draw_coregistration, draw_movement
from workbench.report.figures.slices import Slicer
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import SMALLER, PaperFigure
from workbench.report.plots.registry import plotter
from workbench.report.plots.scales import series

AXES = (0, 1, 2)
_SLICE_DPI = 300
"""Finer than any MRI at these sizes."""
UNMOVED = Transform("head", "mri", np.eye(4))


def slicer_for(
    anatomy: Anatomy, head_to_mri: Transform | None = None, structures: tuple[Structure, ...] = ()
) -> Slicer:
    """Return a slicer, which outlines the surfaces if de-identifying has blanked the MRI."""
    if anatomy.t1 and not any(anatomy.t1.data.strides):
        anatomy = replace(anatomy, t1=None)
    placing = (head_to_mri or anatomy.head_to_mri or UNMOVED).directed("head", "mri")
    return Slicer(anatomy, placing, structures, dpi=_SLICE_DPI)


def draw_slice(
    figure: PaperFigure, axes: Axes, slicer: Slicer, axis: int, point: Array, box: Array
) -> None:
    """Draw the slice through `point` (3,) within the corners `box` (2, 3), with its sides."""
    plane, middle = slicer.plane(axis), box.mean(axis=0)
    middle[axis] = point[axis]
    figure.key |= slicer.draw(axes, axis, middle, np.ptp(box, axis=0)[plane.axes] / 2, sulci=False)
    axes.set_title(plane.caption(point), size=SMALLER * figure.type_size, pad=2)
    letter_sides(figure, axes, plane, "white")


def letter_sides(figure: PaperFigure, axes: Axes, plane: SlicePlane, colour: str) -> None:
    for x, letter, side in zip((0.02, 0.98), plane.sides, ("left", "right"), strict=True):
        style.write(
            axes, x, 0.98, letter, color=colour, ha=side, va="top", fontsize=figure.type_size
        )


def slices_height(figure: PaperFigure, box: Array) -> float:
    """Return the inches that `slices_in_a_row` needs."""
    x, y, z = np.ptp(box, axis=0)
    return float((figure.get_figwidth() - 0.15) * max(y, z) / (y + 2 * x) + 1.8 * figure.em)


def slices_in_a_row(
    figure: PaperFigure, sheet: SubFigure, slicer: Slicer, point: Array, box: Array
) -> list[Axes]:
    """Draw a sagittal, a coronal and an axial slice on one scale, and return their axes."""
    x, y, _ = np.ptp(box, axis=0)
    plots: list[Axes] = list(sheet.subplots(1, 3, width_ratios=(y, x, x)))
    for axis, axes in zip(AXES, plots, strict=True):
        draw_slice(figure, axes, slicer, axis, point, box)
    return plots


def box_around(xyz: Array, margin: float) -> Array:
    """Return corners (2, 3) around positions (n, 3), as high as deep, so that slices line up."""
    low, high = xyz.min(axis=0) - margin, xyz.max(axis=0) + margin
    half = (high - low) / 2
    half[1:] = half[1:].max()
    return (low + high) / 2 + np.array([-half, half])


def brain_box(slicer: Slicer) -> Array:
    """Return corners (2, 3) around the brain and a little more, or else around the head."""
    if not (surfaces := brain_surfaces(slicer.anatomy)):
        return slicer.box
    return box_around(np.vstack([each.xyz for each in surfaces]), 0.006)


def anatomy_of(options: PlotOptions) -> Anatomy | None:
    subject = options.subject
    if isinstance(subject, Forward):
        return subject.sources.anatomy
    return subject.anatomy if isinstance(subject, Coregistration) else subject


@plotter(Anatomy, ())
def draw_anatomy(figure: PaperFigure, anatomy: Anatomy, options: PlotOptions) -> None:
    """Three slices, with the outline of each surface."""
    shells = {
        SURFACE_TITLES[name].capitalize(): [each]
        for name, each in anatomy.surfaces.items()
        if name not in ("face", "envelope")
    }
    if anatomy.cortex:
        shells["White surface"] = [each.white for each in anatomy.cortex]
    slicer, inner = slicer_for(anatomy), brain_surfaces(anatomy)
    if shells or inner:
        box = box_around(slicer.box, 0)
    elif anatomy.t1:
        box = box_around(anatomy.t1.bounds, 0)
    else:
        raise InputError(f"{anatomy.name} has no MRI and no surface to draw.")
    middle = np.vstack([each.xyz for each in inner]).mean(axis=0) if inner else box.mean(axis=0)
    point = middle + np.array([0.01, 0, 0])  # Beside the fissure, where there is cortex.
    plots = slices_in_a_row(figure, figure.rows(slices_height(figure, box))[0], slicer, point, box)
    for (name, surfaces), colour in zip(shells.items(), series(len(shells)), strict=True):
        for axis, axes in zip(AXES, plots, strict=True):
            parts = [section(e, axis, point[axis])[..., SlicePlane(axis).axes] for e in surfaces]
            lines = list(np.vstack(parts) * 1e3)
            axes.add_collection(
                LineCollection(lines, colors=colour, lw=0.5, capstyle="round", zorder=3)
            )
        figure.key[name] = style.stroke(colour)
    figure.suptitle(anatomy.name)
    figure.remarks.append(anatomy.caveat)


@plotter(Structure, ("subject",))
def draw_structure(figure: PaperFigure, structure: Structure, options: PlotOptions) -> None:
    """Three slices through its middle, on the subject's MRI or the scan that it was found in."""
    if not len(xyz := structure.surface.xyz):
        raise InputError(f"{structure.name} is empty, so there is nothing to draw.")
    slicer = slicer_for(
        anatomy_of(options) or Anatomy("", t1=structure.image), structures=(structure,)
    )
    box = box_around(xyz, 0.025)
    [sheet] = figure.rows(slices_height(figure, box))
    slices_in_a_row(figure, sheet, slicer, xyz.mean(axis=0), box)
    figure.suptitle(structure.name)


@plotter(SourceSpace, ())
def draw_source_space(figure: PaperFigure, sources: SourceSpace, options: PlotOptions) -> None:
    """The sources that lie in each of three slices."""
    check_positions(sources)
    box, xyz = box_around(sources.positions, 0.02), sources.positions
    point = xyz[np.linalg.norm(xyz - xyz.mean(axis=0) - [0.02, 0, 0], axis=1).argmin()]
    [sheet] = figure.rows(slices_height(figure, box))
    plots = slices_in_a_row(figure, sheet, slicer_for(sources.anatomy), point, box)
    for axis, axes in zip(AXES, plots, strict=True):
        near = xyz[np.abs(xyz[:, axis] - point[axis]) <= max(0.49 * sources.spacing, 0.002)]
        axes.plot(*near[:, SlicePlane(axis).axes].T * 1e3, "o", ms=1.3, mew=0, color=style.REGION)
    figure.suptitle(f"{len(sources)} sources")
    figure.remarks.append(sources.anatomy.caveat)


@plotter(Coregistration, ())
def draw_fit(figure: PaperFigure, fit: Coregistration, options: PlotOptions) -> None:
    figure.widen()
    draw = partial(draw_coregistration, fit=fit, faceless=figure.faceless, dpi=options.dpi)
    inches = figure.get_figwidth() * 7 / figure.type_size
    figure.borrow([(draw, max(0.3 * inches + 0.2, 1.3))])
    for legend in list(figure.legends):  # In a column it would run into the scale bar.
        pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
        figure.key |= {text.get_text(): handle for text, handle in pairs if handle}
        legend.remove()
    for axes in (each for each in figure.axes if each.images):
        for text in (axes.title, *axes.texts):
            text.set(fontsize=SMALLER * figure.type_size, fontweight="normal")
        for points in axes.findobj(PathCollection):
            points.set(sizes=[9 * (figure.get_figwidth() / 7) ** 1.5], linewidth=0.15)
    figure.remarks.append(fit.anatomy.caveat)


@plotter(HeadPositions, ())
def draw_positions(figure: PaperFigure, positions: HeadPositions, options: PlotOptions) -> None:
    figure.borrow([(partial(draw_movement, positions=positions), style.HEIGHTS["movement"])])
