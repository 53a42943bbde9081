"""Connectivity and covariance."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from workbench.core.data import Array, Connectivity, Covariance, Sensors
from workbench.core.errors import InputError
from workbench.core.imaging.regions.order import grouped, selections_of
from workbench.core.imaging.regions.parcels import parcel_numbers
from workbench.report.figures import style
from workbench.report.plots import panels
from workbench.report.plots.options import PAGE, PlotOptions
from workbench.report.plots.paper import INCH, SMALLER, PaperFigure, cut, ems, number
from workbench.report.plots.registry import plotter
from workbench.report.plots.scales import PlotScale, scale_for, series
from workbench.report.plots.sources import draw_values, in_subject

_BLANK = "#e9ebee"
_RANK_FLOOR = 1e-10
_BAR_EMS = 5.5


def _room(figure: PaperFigure, names: Sequence[str], width: float) -> tuple[float, float]:
    """The inches of a matrix's side and of its names, in a figure of that `width`."""
    margin = (
        min(max(map(ems, names)) * 0.75 * figure.em, panels.NAMES_SHARE * width) + 0.5 * figure.em
    )
    return figure.share_of(width - _BAR_EMS * figure.em) - margin, margin


def draw_matrix(
    figure: PaperFigure,
    values: Array,
    names: Sequence[str],
    scale: PlotScale,
    label: str,
    sensors: Sensors | None = None,
    marked: Array | None = None,
    below: Sequence[float] = (),
) -> list[SubFigure]:
    """Draw `values` (n, n) by side and lobe, and return further rows of the heights `below`.

    Rows have their names if those fit, and else their lobes'. The `marked` cells are outlined.
    """
    order, groups = grouped(names, sensors)
    names, groups, count = [names[k] for k in order], [groups[k] for k in order], len(names)
    fits = [
        panels.names_fit(figure, count, _room(figure, names, w)[0])
        for w in (figure.get_figwidth(), PAGE / INCH)
    ]
    if fits == [False, True]:
        figure.widen()
    side, margin = _room(figure, names, figure.get_figwidth())
    by_lobe = not panels.names_fit(figure, count, side) and any(lobe for _, lobe in groups)
    if by_lobe:
        side, margin = _room(figure, [f"L {lobe} ." for _, lobe in groups], figure.get_figwidth())
    sheet, *rest = figure.rows(side + margin + 0.5 * figure.em, *below)
    axes = sheet.subplots()
    shown = np.where(np.eye(count, dtype=bool), np.nan, values)[np.ix_(order, order)]
    panels.image(axes, scale.placed(shown), scale.mappable, aspect="equal")
    axes.set_facecolor(_BLANK)
    axes.spines[:].set(visible=True, linewidth=0.4)
    sizes = np.array([len(list(run)) for _, run in groupby(groups)])
    for end in np.cumsum(sizes)[:-1]:
        width = 0.8 if groups[end - 1][0] != groups[end][0] else 0.25
        axes.axhline(end - 0.5, color="white", lw=width)
        axes.axvline(end - 0.5, color="white", lw=width)
    if marked is not None:
        panels.outline(axes, np.arange(count), np.arange(count), marked[np.ix_(order, order)], 0.4)
    if by_lobe:
        _name_lobes(figure, axes, groups, sizes, side)
    else:
        for axis in (axes.xaxis, axes.yaxis):
            panels.name_ticks(figure, axis, names, side)
    axes.tick_params("x", labelrotation=90)
    scale.beside(axes, label, 0.5 * figure.em / max(side, figure.em))
    return rest


def _name_lobes(
    figure: PaperFigure, axes: Axes, groups: list[tuple[str, str]], sizes: Array, side: float
) -> None:
    """The largest go first; one whose name would touch another's has none."""
    ends, least = np.cumsum(sizes), 1.05 * SMALLER * figure.em / side * len(groups)
    middles, kept = ends - sizes / 2 - 0.5, list[int]()
    for run in np.argsort(-sizes, kind="stable"):
        if all(abs(middles[run] - middles[other]) >= least for other in kept):
            kept.append(int(run))
    named = (groups[ends[run] - 1] for run in kept)
    labels = [f"{half[:1]} {lobe}".strip() for half, lobe in named]
    axes.set_xticks(middles[kept], labels)
    axes.set_yticks(middles[kept], labels)
    axes.tick_params(length=0)


@plotter(Connectivity, ("colours", "limits", "channels", "seed", "surface", "subject"))
def draw_connectivity(figure: PaperFigure, result: Connectivity, options: PlotOptions) -> None:
    """The matrix, or with a seed its row on the brain."""
    if np.isfinite(result.level):
        figure.remarks.append(
            f"Unrelated signals stay under {number(result.level)}, 19 times in 20."
        )
    figure.remarks += ["Leakage counts as coupling here."] * (not result.resists_leakage)
    if options.seed:
        if options.channels:
            raise InputError("A seed's map shows all regions. Give either seed or channels.")
        found = result.seed_map(options.seed)
        assert result.regions
        parcels, label = parcel_numbers(result.regions), result.measure_title
        signed = _is_signed(result.values)
        draw_values(
            figure,
            in_subject(found.sources, options),
            found.values[None],
            label,
            "",
            options,
            signed=signed,
            parcels=parcels,
        )
        figure.suptitle(found.title)
        return
    if options.surface or options.subject:
        raise InputError("A matrix has no surface. Give a seed, to paint its row on the cortex.")
    if result.sensors and options.channels:
        rows = np.array([result.sensors.index(name) for name in result.names])
        places = panels.chosen_places(result.sensors, rows, options.channels)
    else:
        lobes = {key.lower(): own for key, own in selections_of(result.names).items()}
        terms = [name for term in options.channels for name in lobes.get(term.lower(), [term])]
        places = panels.named(result.names, terms, "region")
    if len(places) < 2:
        raise InputError("A matrix needs two signals or more.")
    values, names = result.values[np.ix_(places, places)], [result.names[k] for k in places]
    scale = scale_for(values, options, _is_signed(values))
    draw_matrix(figure, values, names, scale, result.measure_title, result.sensors)
    figure.suptitle(result.title)


def _is_signed(values: Array) -> bool:
    return bool((values < 0).any())


@plotter(Covariance, ("colours", "limits", "channels"))
def draw_covariance(figure: PaperFigure, covariance: Covariance, options: PlotOptions) -> None:
    """The correlations and their eigenvalues, which have no unit: a covariance knows no types."""
    rows = panels.named(covariance.channels, options.channels, "channel")
    is_diagonal = covariance.matrix.ndim == 1
    sizes = np.sqrt(covariance.matrix if is_diagonal else np.diag(covariance.matrix))
    rows = rows[
        (sizes[rows] > 0) & ~np.isin(covariance.channels, np.array(covariance.bads, str))[rows]
    ]
    if not len(rows):
        raise InputError("This covariance has no good channel with any noise.")
    figure.suptitle(f"Noise covariance of {len(rows)} good channels")
    if is_diagonal:
        [axes] = panels.stacked(figure.rows(panels.stack_height(figure, 1))[0], 1, "Channel")
        axes.plot(rows + 1, sizes[rows], "o", ms=1.5, mew=0, color=series(1)[0])
        axes.set(yscale="log", ylabel="Deviation (T, T/m or V)", xmargin=0.02)
        figure.remarks.append("The channels are taken to be uncorrelated.")
        return
    # Types lie orders of magnitude apart, so this puts each one's channels together.
    logs = np.log10(np.sort(sizes[rows]))
    rows = rows[
        np.argsort(
            np.searchsorted(logs[1:][np.diff(logs) > 0.5], np.log10(sizes[rows]), "right"),
            kind="stable",
        )
    ]
    values = covariance.matrix[np.ix_(rows, rows)] / np.outer(sizes[rows], sizes[rows])
    names, scale = [cut(covariance.channels[k], 14) for k in rows], scale_for(values, options, True)
    [sheet] = draw_matrix(figure, values, names, scale, "Correlation", below=[0.9 * figure.panel])
    found = np.linalg.eigvalsh(values)[::-1]
    found = found[found > _RANK_FLOOR * found[0]]
    [axes] = panels.stacked(sheet, 1, "Component of the correlations")
    axes.plot(np.arange(len(found)) + 1, found, color=series(1)[0], marker="." * (len(found) < 30))
    axes.set(yscale="log", ylabel="Eigenvalue", xlim=(0, 1.02 * len(rows)))
    if covariance.rank:
        line = axes.axvline(covariance.rank, color=style.INK, lw=0.5, ls=(0, (3, 2)))
        figure.key[f"Rank {covariance.rank}"] = line
