"""Cluster tests."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from workbench.core.data.condition_colours import noted_colours
from workbench.core.data.kinds import KINDS
from workbench.core.data.spectra import Cluster, ClusterTest
from workbench.report.plots import panels
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import PaperFigure, number
from workbench.report.plots.registry import plotter
from workbench.report.plots.scales import PlotScale, colours_at, scale_for

_MOST_CLUSTERS = 3
SPAN = "#e3e6ea"


@plotter(ClusterTest, ("colours", "limits", "window"))
def draw_cluster_test(figure: PaperFigure, test: ClusterTest, options: PlotOptions) -> None:
    """Each significant cluster at its peak: that channel over time, and t over the sensors."""
    found = test.leading(0)
    if not found:
        least = f" The least p is {test.p_values.min():.3g}." if len(test.p_values) else ""
        figure.remarks.append(f"No cluster has p ≤ {test.alpha:g}.{least}")
    elif len(found) > _MOST_CLUSTERS:
        figure.remarks.append(
            f"The heaviest {_MOST_CLUSTERS} of {len(found)} significant clusters."
        )
    shown: list[Cluster | None] = [*found[:_MOST_CLUSTERS]] or [None]
    largest = np.unravel_index(np.nan_to_num(np.abs(test.t)).argmax(), test.t.shape)
    scale = scale_for(test.t, options, signed=True)
    sheets = figure.rows(*[1.15 * figure.panel] * len(shown))
    for label, (sheet, cluster) in enumerate(zip(sheets, shown, strict=True), 1):
        place, row, sample = map(int, cluster.peak if cluster else largest)
        members = (test.labels == label) & (cluster is not None)
        axes, above, bar = panels.map_beside(figure, sheet)
        _draw_channel(figure, axes, test, place, members[place], scale, options)
        verdict = f"p = {cluster.p:.2g}" if cluster else "largest t"
        axes.set_title(f"{test.names[place]}, {verdict}")
        values, marked = test.t[:, row, sample], members[:, row, sample]
        when = f"{number(test.times[sample] * 1e3)} ms"
        when += "" if test.frequencies is None else f", {number(test.frequencies[row])} Hz"
        if is_mapped := panels.channel_map(above, test.sensors, test.rows, values, scale, marked):
            above.set_title(when)
        if is_mapped or test.frequencies is not None:
            scale.draw_bar(bar, "t", lying=True, most=4)
        else:
            bar.set_axis_off()
    figure.remarks += ["A cluster's p does not hold for its extent."] * bool(found)
    figure.suptitle(test.title)


def _draw_channel(
    figure: PaperFigure,
    axes: Axes,
    test: ClusterTest,
    place: int,
    members: np.ndarray,
    scale: PlotScale,
    options: PlotOptions,
) -> None:
    shown = panels.within(test.times * 1e3, options.window)
    times, members = test.times[shown] * 1e3, members[:, shown]
    axes.set_xlabel(panels.TIME)
    if test.frequencies is not None:
        panels.plane(axes, times, test.frequencies, test.t[place][:, shown], scale)
        panels.outline(axes, times, test.frequencies, members)
        if test.edges is not None:
            panels.hatch_edges(axes, test.times[[0, -1]] * 1e3, test.frequencies, test.edges * 1e3)
            figure.remarks.append(panels.HATCHED)
        return
    kind = KINDS[test.sensors.kinds[test.rows[place]]]
    names = [f"{name} (n = {n})" for name, n in zip(test.conditions, test.trials, strict=True)]
    colours = colours_at(noted_colours(test).of(test.conditions))
    means = test.means[:, place, 0][:, shown] * kind.per_si
    panels.curves(figure, axes, times, means, names, colours=colours)
    if members.any():
        upright = axes.get_xaxis_transform()
        axes.fill_between(times, 0, 1, members[0], color=SPAN, transform=upright, zorder=0)
        figure.key["In the cluster"] = Patch(color=SPAN)
    panels.mark_zero(axes, times)
    axes.set_ylabel(kind.unit or "Value")
