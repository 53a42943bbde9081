"""The plots that many figures are made of: curves, images over time, and maps of channels."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import SubFigure
from matplotlib.patches import Polygon

from workbench.core.data import Array, Sensors
from workbench.core.data.channel_grid import ChannelGrid
from workbench.core.data.layout import axes_of, side_letters
from workbench.core.data.selection import select, split_terms
from workbench.core.errors import InputError, unknown
from workbench.report.figures import style
from workbench.report.plots.paper import SMALLER, PaperFigure, cut
from workbench.report.plots.scales import PlotScale, series

TIME, FREQUENCY = "Time (ms)", "Frequency (Hz)"
HATCHED = "Hatched: distorted by the trial's ends."
MOST_NAMED = 8
"""More curves than this cannot be told apart by their colours."""
FEW = 4
"""So many channels at most get a plot each."""
NAMES_SHARE = 0.36
"""The most of a figure's width that the names of rows may take."""
_MOST_POINTS, _MOST_COLUMNS = 100_000, 2000
_SMALLEST_TYPE = 5.0


def within(axis: Array, span: tuple[float, float] | None, unit: str = "ms") -> Array:
    """Return the places on a rising `axis` that lie in `span`, of which there must be two."""
    if span is None:
        return np.arange(len(axis))
    found = np.flatnonzero((axis >= span[0] - 1e-6) & (axis <= span[1] + 1e-6))
    if len(found) < 2:
        raise InputError(
            f"There is nothing to show from {span[0]:g} to {span[1]:g} {unit}. The result runs "
            f"from {axis[0]:.6g} to {axis[-1]:.6g} {unit}."
        )
    return found


def named(names: Sequence[str], terms: Sequence[str], noun: str = "signal") -> Array:
    """Return the places of the names that `terms` give, in any case or as patterns; else all."""
    found: list[int] = []
    for term in terms:
        if term in names:
            found.append(list(names).index(term))
            continue
        for part in split_terms(term):
            own = [k for k, name in enumerate(names) if fnmatchcase(name.lower(), part.lower())]
            if not own:
                raise unknown(noun, part, names)
            found += own
    return np.array(list(dict.fromkeys(found)) if terms else range(len(names)), int)


def chosen_places(sensors: Sensors, rows: Array, terms: Sequence[str]) -> Array:
    """Return the places in `rows` of the channels that a selection names; all if it is empty."""
    found = np.flatnonzero(np.isin(rows, select(sensors, terms) if terms else rows))
    if not len(found):
        raise InputError(f"The result has none of the channels {', '.join(terms)!r}.")
    return found


def stacked(sheet: SubFigure, count: int, x_label: str) -> list[Axes]:
    """Return plots above one another, which share their horizontal axis."""
    plots: list[Axes] = list(sheet.subplots(count, sharex=True, squeeze=False).flat)
    plots[-1].set_xlabel(x_label)
    for axes in plots:
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    sheet.align_ylabels(plots)
    return plots


def stack_height(figure: PaperFigure, count: int) -> float:
    return (figure.panel - 2.5 * figure.em) * (count if count > 1 else 1.3) + 2.5 * figure.em


def bundle(axes: Axes, x: Array, values: Array, colour: str, **look: Any) -> None:
    """Draw many thin curves (n, len(x)). Very many points go into a PDF as an image."""
    curves = np.stack(np.broadcast_arrays(x, values), axis=-1)
    look = {"linewidths": 0.25, "rasterized": values.size > _MOST_POINTS} | look
    axes.add_collection(LineCollection(list(curves), colors=colour, **look))
    axes.autoscale_view()


def curves(
    figure: PaperFigure, axes: Axes, x: Array, values: Array, names: Sequence[str], **look: Any
) -> None:
    """Draw curves (n, len(x)) in `colours`, by default the series, and name them in the key."""
    colours = look.pop("colours", None) or series(len(names))
    look = {"marker": "o" if len(x) == 1 else "", "ms": 3} | look
    for curve, name, colour in zip(values, names, colours, strict=True):
        [line] = axes.plot(x, curve, color=colour, **look)
        while name in figure.key and figure.key[name].get_color() != colour:  # type: ignore[attr-defined]
            name += " "  # Two conditions may have one name.
        figure.key[name] = line


def mark_zero(axes: Axes, times: Array) -> None:
    """Draw a faint line at the event, if that is in view."""
    if times[0] < 0 < times[-1]:
        axes.axvline(0, color=style.FAINT, lw=0.5, zorder=0.5)


def name_ticks(figure: PaperFigure, axis: Any, names: Sequence[str], inches: float) -> None:
    """Name the rows or columns 0, 1, ... of an axis of that length: all, or as many as fit."""
    size, pitch = SMALLER * figure.type_size, 72 * inches / len(names) / 1.08
    size = min(size, max(pitch, min(size, _SMALLEST_TYPE)))
    places = range(0, len(names), int(np.ceil(size / pitch - 1e-9)))
    room = NAMES_SHARE * figure.get_figwidth() * 72 / size
    axis.set_ticks(places, [cut(names[place], room) for place in places])
    axis.set_tick_params(labelsize=size, length=1.5 * (len(places) < len(names)))


def names_fit(figure: PaperFigure, count: int, inches: float) -> bool:
    """Return whether `name_ticks` would name all of `count` rows."""
    return 72 * inches / count / 1.08 >= min(SMALLER * figure.type_size, _SMALLEST_TYPE)


def plane(axes: Axes, times: Array, hertz: Array, values: Array, scale: PlotScale) -> None:
    """Draw `values` (frequencies, times) as an image."""
    shown = scale.mappable
    look: dict[str, Any] = {"norm": shown.norm, "cmap": shown.cmap, "rasterized": True}
    axes.pcolormesh(_edges(times), _edges(hertz), scale.placed(values), **look)
    steps = np.diff(hertz)
    if len(steps) > 1 and steps[-1] > 2 * steps[0] and _edges(hertz)[0] > 0:
        axes.set_yscale("log")
        logarithmic_ticks(axes.yaxis, hertz[0], hertz[-1])
    axes.set_ylabel(FREQUENCY)


def _edges(middles: Array) -> Array:
    if len(middles) == 1:
        return middles + np.array([-0.5, 0.5])
    between = (middles[1:] + middles[:-1]) / 2
    return np.r_[2 * middles[0] - between[0], between, 2 * middles[-1] - between[-1]]


def logarithmic_ticks(axis: Any, low: float, high: float) -> None:
    """Give a short logarithmic axis more ticks than its powers of ten."""
    if (decades := np.log10(high / low)) < 2.2:
        steps = [1, 2, 5] if decades > 0.7 else [1, 1.5, 2, 3, 4, 6, 8]
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        ticks = np.outer(powers, steps).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        axis.set_ticks(ticks if len(ticks) > 1 else [low, high])


def outline(axes: Axes, x: Array, y: Array, mask: Array, width: float = 0.6) -> None:
    """Draw a line around the cells of `mask` (len(y), len(x))."""
    x, y, padded = _edges(x), _edges(y), np.pad(mask, 1)
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])
    lying = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])
    sides = [[(x[k], y[row]), (x[k], y[row + 1])] for row, k in upright]
    sides += [[(x[k], y[row]), (x[k + 1], y[row])] for row, k in lying]
    lines = LineCollection(
        sides, colors="black", lw=width, capstyle="projecting", gid="significant"
    )
    axes.add_collection(lines, autolim=False)


def hatch_edges(axes: Axes, ends: Array, hertz: Array, edges: Array) -> None:
    """Hatch what lies within `edges` (frequencies,) of either of the `ends` (2,), all in ms.

    A veil would change the colours.
    """
    limits, y = (axes.get_xlim(), axes.get_ylim()), np.repeat(_edges(hertz), 2)[1:-1]
    look: dict[str, Any] = {"fc": "none", "ec": style.MUTED, "hatch": "//////", "lw": 0}
    for end, sign in zip(ends, (1, -1), strict=True) if edges.any() else ():
        axes.fill_betweenx(y, end, end + sign * np.repeat(edges, 2), **look)
    axes.set(xlim=limits[0], ylim=limits[1])


def channel_map(
    axes: Axes,
    sensors: Sensors,
    rows: Array,
    values: Array,
    scale: PlotScale,
    marked: Array | None = None,
) -> bool:
    """Map one of `values` for each channel of `rows`, nose up; return whether they have places.

    Of channels that share a site, a `marked` one shows, and then the largest.
    """
    is_eeg = sensors.kinds[rows[np.nan_to_num(np.abs(values)).argmax()]] == "eeg"
    axes.set_axis_off()
    try:
        grid = ChannelGrid(sensors, is_eeg)
    except InputError:
        return False
    usable = np.flatnonzero(np.isin(rows, grid.known) & np.isfinite(values))
    if not grid.is_drawable or not len(usable):
        return False
    marked = np.zeros(len(rows), bool) if marked is None else marked
    usable = usable[np.lexsort((-np.abs(values[usable]), ~marked[usable]))]
    for own in axes_of(sensors).values():  # On-scalp sensors: the axis of the strongest.
        usable = usable[np.isin(rows[usable], own)] if rows[usable[0]] in own else usable
    places = grid.places[rows]
    usable = usable[np.unique(places[usable].round(2), axis=0, return_index=True)[1]]
    mean, cover = grid.spread(places[usable], values[usable])
    image = scale.rgba(scale.placed(mean))
    image[..., 3] *= cover > 0.5
    axes.add_patch(rim := Polygon(grid.outline, fill=False, ec=style.MUTED, lw=0.6, zorder=3))
    (left, low), (right, high) = grid.low, grid.high
    axes.imshow(image, extent=(left, right, low, high), interpolation="bilinear").set_clip_path(rim)
    axes.plot(*places[usable].T, "o", ms=0.9, mew=0, color=style.INK)
    dots = places[usable[marked[usable]]].T
    axes.plot(*dots, "o", ms=2, mew=0.3, mfc="white", mec="black", gid="marked")
    span = right - left
    nose = span * np.array([[-0.04, 0, 0.04], [0, 0.06, 0]])
    axes.plot((left + right) / 2 + nose[0], high + nose[1], color=style.MUTED, lw=0.6)
    axes.set_xlim(left - 0.02 * span, right + 0.02 * span)
    axes.set_ylim(low - 0.02 * span, high + 0.08 * span)
    for x, letter in zip((0.03, 0.97), "LR" if is_eeg else side_letters(sensors), strict=True):
        axes.text(x, 0.93, letter, transform=axes.transAxes, ha="center", va="center")
    return True


def map_beside(figure: PaperFigure, sheet: SubFigure) -> tuple[Axes, Axes, Axes]:
    """Return axes for a plot, for a map at its right, and for a lying bar under that."""
    left, right = sheet.subfigures(1, 2, squeeze=False, width_ratios=(2, 1)).flat
    above, below = right.subplots(2, height_ratios=(figure.panel, 0.9 * figure.em))
    below.set_axis_off()
    return stacked(left, 1, "")[0], above, below.inset_axes((0.1, 0.3, 0.8, 0.7))


def image(axes: Axes, places: Array, look: Any, extent: Any = None, aspect: Any = "auto") -> None:
    """Draw `places` (rows, columns) on the scale `look`, as cells with sharp edges."""
    step = -(-places.shape[1] // _MOST_COLUMNS)
    if step > 1:  # Each column stands for its largest value, so that no peak is lost.
        parts = np.pad(places, ((0, 0), (0, -places.shape[1] % step)), "edge")
        parts = parts.reshape(len(places), -1, step)
        largest = np.nan_to_num(np.abs(parts)).argmax(axis=2, keepdims=True)
        places = np.take_along_axis(parts, largest, 2)[..., 0]
    axes.imshow(places, look.cmap, look.norm, aspect=aspect, extent=extent, interpolation="nearest")
