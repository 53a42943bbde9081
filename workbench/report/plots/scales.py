"""The colours of values, their bars, and the colours of conditions."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize, to_hex
from matplotlib.ticker import MaxNLocator

from workbench import places
from workbench.core.data import Array, power_change
from workbench.core.data.activity_colours import COOL, WARM, usual_limits
from workbench.core.errors import InputError, unknown
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import number

LOGARITHMIC = "log"
_SHADES = 1024
_BENEATH = (0.72, 0.73, 0.75, 1.0)


@cache
def _windows_series() -> list[str]:
    return json.loads(places.resource("themes", "light.json").read_bytes())["series"]


def series(count: int) -> list[str]:
    """Return a different colour for each of `count` conditions: the window's, while they last."""
    if count <= len(usual := _windows_series()):
        return usual[:count]
    turns = np.arange(count - len(usual)) * 0.618034 % 1
    return usual + [to_hex(each) for each in matplotlib.colormaps["turbo"](0.05 + 0.9 * turns)]


def colours_at(places: Iterable[int]) -> list[str]:
    """Return the colours at these places of the series."""
    return [series(place + 1)[place] for place in places]


def colour_map(name: str) -> Colormap:
    if name not in matplotlib.colormaps:
        raise unknown("colour map", name, list(matplotlib.colormaps))
    return matplotlib.colormaps[name]


@dataclass(frozen=True)
class PlotScale:
    """`colours` from `low` to `high`, which are places on the bar.

    A value is its own place, unless `warp` is `LOGARITHMIC` or the unit of a change of power.
    Places nearer to 0 than a `threshold` are clear. `beyond` names the ends that values pass.
    """

    colours: Colormap
    low: float
    high: float
    warp: str = ""
    threshold: float | None = None
    beyond: Any = "neither"

    @property
    def mappable(self) -> ScalarMappable:
        return ScalarMappable(Normalize(self.low, self.high), self.colours)

    def placed(self, values: Any) -> Array:
        """Return the places of values on the bar."""
        return _placed(values, self.warp)

    def rgba(self, places: Array) -> Array:
        """Return the colours (..., 4) of places on the bar. NaN is clear."""
        found = self.colours((places - self.low) / (self.high - self.low))
        found[np.isnan(places), 3] = 0
        if self.threshold is not None:
            sizes = np.abs(places) if self.low < 0 else places
            found[(sizes < self.threshold) | (places == 0), 3] = 0
        return found

    def covering(self, values: Array) -> "PlotScale":
        """Return the scale with a point at each end of its bar that `values` pass."""
        places, slack = self.placed(values), 1e-6 * (self.high - self.low)
        under = (places < self.low - slack).any() and (self.threshold is None or self.low < 0)
        over = (places > self.high + slack).any()
        return replace(self, beyond=("neither", "min", "max", "both")[int(under) + 2 * int(over)])

    def draw_bar(self, axes: Axes, label: str, lying: bool = False, most: int = 5) -> None:
        """Fill `axes` with the bar, which has about `most` ticks."""
        shown = self.mappable
        if self.threshold and self.low < 0:
            table = self.rgba(np.linspace(self.low, self.high, _SHADES))
            shown.set_cmap(ListedColormap(np.where(table[:, 3:] > 0, table, _BENEATH)))
        orientation = "horizontal" if lying else "vertical"
        bar = axes.figure.colorbar(shown, cax=axes, orientation=orientation, extend=self.beyond)
        places, labels = self._ticks(most)
        bar.set_ticks(list(places), labels=labels)
        bar.set_label(label)
        axes.spines[:].set_linewidth(0.4)
        axes.set_gid("colour-bar")

    def beside(self, axes: Axes, label: str, share: float = 0.035) -> None:
        """Stand the bar at the right of `axes`, with that `share` of their width."""
        self.draw_bar(axes.inset_axes((1 + share, 0, share, 1)), label)

    def _ticks(self, most: int) -> tuple[Array, list[str]]:
        span = self.high - self.low
        if self.threshold is not None:
            places = np.array([self.low, self.high])
            if self.low < 0 and 0.2 < self.threshold / self.high < 0.7:
                places = np.array([self.low, -self.threshold, self.threshold, self.high])
            elif self.low < 0 or not self.warp:
                places = np.linspace(self.low, self.high, 3)
            if not self.warp:
                return places, list(map(number, places))
            values = power_change.from_doublings(places, self.warp)
        elif self.warp == LOGARITHMIC:
            steps = np.log10([1] if span > 2 else [1, 2, 5] if span > 0.7 else np.arange(1, 10))
            places = np.add.outer(np.arange(np.floor(self.low), self.high + 1), steps).ravel()
            places = places[(places >= self.low - 1e-9) & (places <= self.high + 1e-9)]
            places = places if len(places) > 1 else np.array([self.low, self.high])
            return places, list(map(number, 10**places))
        elif self.warp:
            ends = power_change.from_doublings(np.array([self.low, self.high]), self.warp)
            values = power_change.change_ticks(ends[0], ends[1], self.warp, most + 2)
        else:
            places = np.array(
                MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
            )
            places = places[np.abs(places - self.low - span / 2) <= span * (0.5 + 1e-9)]
            places[np.abs(places) < 1e-9 * span] = 0
            return places, [f"{each:.6g}".replace("-", "−") for each in places]
        return self.placed(values), [power_change.change_label(each, self.warp) for each in values]


def _placed(values: Any, warp: str) -> Array:
    values = np.asarray(values, float)
    if warp == LOGARITHMIC:
        return np.log10(np.maximum(values, 1e-300))
    return power_change.to_doublings(values, warp) if warp else values


def _chosen_ends(options: PlotOptions, warp: str) -> tuple[float, float] | None:
    if not options.limits:
        return None
    least = -100 if warp == power_change.PERCENT else 0
    if warp and options.limits[0] <= least:
        raise InputError(f"This scale is logarithmic, so its limits must be above {least}.")
    low, high = _placed(options.limits, warp).tolist()
    return low, high


def _centred(colours: Colormap, low: float, high: float) -> Colormap:
    """The part of a two-sided map that keeps its middle at 0, however lopsided the limits."""
    return ListedColormap(colours(0.5 + np.linspace(low, high, _SHADES) / max(-low, high) / 2))


def scale_for(
    values: Array,
    options: PlotOptions,
    signed: bool = False,
    unit: str = "",
    from_zero: bool = True,
    logarithmic: bool = False,
) -> PlotScale:
    """Return the scale of an image. If `signed`, 0 is in its middle, as no change of power is."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    warp = unit if power_change.is_change(values, unit, signed) else ""
    if warp:
        low, high = _placed(power_change.fair_limits(values, unit), warp).tolist()
    elif signed:
        low = -(high := float(np.abs(values).max(initial=0)) or 1.0)
    elif logarithmic and (values > 0).any() and not (options.limits and options.limits[0] <= 0):
        warp, high = LOGARITHMIC, float(np.log10(values.max()))
        low = float(np.clip(np.log10(np.percentile(values[values > 0], 1)), high - 4, high - 0.1))
    else:
        high = float(values.max()) if values.size else 1.0
        low = float(values.min(initial=0 if from_zero else high))
        low, high = (low, high) if high > low else (min(low, 0), max(high, 0) or 1.0)
    low, high = _chosen_ends(options, warp) or (low, high)
    two_sided = signed or warp not in ("", LOGARITHMIC)
    colours = colour_map(options.colours or ("RdBu_r" if two_sided else "viridis"))
    colours = _centred(colours, low, high) if two_sided else colours
    return PlotScale(colours, low, high, warp).covering(values)


def activity_scale(
    values: Array, options: PlotOptions, signed: bool, unit: str, masked: bool = False
) -> PlotScale:
    """Return the window's scale for `values` (times, sources): clear up to a threshold.

    If they are `masked` by a test, all that passed it shows. A lower limit under 0 gives a scale
    with no threshold.
    """
    warp = unit if power_change.is_change(values, unit, signed) else ""
    signed, ends = signed or bool(warp), _chosen_ends(options, warp)
    if ends and ends[0] < 0:
        return scale_for(values, options, signed, unit)
    sizes = np.nan_to_num(np.abs(_placed(values, warp)))
    if warp:
        reach = _placed(power_change.fair_limits(values, unit)[1], warp)
        sizes = np.minimum(sizes, reach)
    low, high = usual_limits(sizes[sizes.max(axis=1).argmax()])
    if masked and sizes.any():
        low = min(float(sizes[sizes > 0].min()) * (1 - 1e-6), 0.9 * high)
    low, high = ends or (low, high)
    warm, cool = (LinearSegmentedColormap.from_list("", each, _SHADES) for each in (WARM, COOL))
    chosen = colour_map(options.colours) if options.colours else None
    if not signed:
        return PlotScale(chosen or warm, low, high, warp, low).covering(values)
    places = np.linspace(-high, high, 4 * _SHADES)
    shares = ((np.abs(places) - low) / (high - low)).clip(0, 1)
    both = ListedColormap(np.where(places[:, None] > 0, warm(shares), cool(shares)))
    return PlotScale(chosen or both, -high, high, warp, low).covering(values)
