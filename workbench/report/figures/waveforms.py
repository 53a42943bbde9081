"""The response that a dipole was fitted to."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

from workbench.core.data import Array
from workbench.core.data.findings import Finding
from workbench.core.data.kinds import KINDS
from workbench.core.data.modalities import KINDS_OF
from workbench.report.figures import style
from workbench.report.figures.style import Sheet

_REACH = 1.0
"""Seconds shown on each side of the fit, at most."""
_LEFT, _BOTTOM, _TOP, _RIGHT = 0.5, 0.3, 0.17, 0.1


def fitted_channels(finding: Finding) -> Array:
    """Return whether each channel took part in the fit; all the good ones, if that is not known."""
    sensors, named = finding.evoked.sensors, finding.dipole.channels
    fitted = np.zeros(len(sensors), bool)
    fitted[[row for name in named if (row := sensors.find(name)) is not None]] = True
    return sensors.good & (fitted if fitted.any() else True)


def draw_waveforms(figure: Sheet, finding: Finding, most: int = 3) -> None:
    """Draw the finding's waveforms, in `most` plots or fewer.

    Each type of the fitted kinds has one, with those that were not fitted in grey. Then comes the
    strongest fitted channel, with its odd and even trials.
    """
    evoked, fitted = finding.evoked, fitted_channels(finding)
    modality = finding.dipole.modality() or finding.shown_modality
    kinds = sorted(KINDS_OF[modality], key=["grad", "eeg", "mag"].index)
    types = [rows for kind in kinds if len(rows := evoked.sensors.of_kind(kind))]
    if not types:
        style.say(figure, "There are no good MEG or EEG channels to show.")
        return
    types = sorted(types, key=lambda rows: not fitted[rows].any())[: most - 1]
    time = float(finding.dipole.time[0])
    shown = np.abs(evoked.times - time) <= _REACH
    width, height = style.size_of(figure)
    each = (width - _RIGHT) / (len(types) + 1)

    def plot(place: int, title: str, kind: str, top: float = 1) -> Axes:
        box = place * each + _LEFT, _BOTTOM, each - _LEFT, height - _BOTTOM - _TOP
        axes = style.plot_at(figure, box, title, "Time (ms)", KINDS[kind].unit)
        axes.margins(x=0)
        colour = style.colour_of(finding)
        colour = colour if sum(to_rgb(colour)) < 1.9 else style.MUTED  # A pale line would not show.
        axes.axvline(time * 1e3, ymax=top, color=colour, lw=1, zorder=5, gid="time")
        if (end := float(finding.dipole.end[0])) > time:
            axes.axvspan(time * 1e3, end * 1e3, color=colour, alpha=0.15, lw=0)
        return axes

    times = evoked.times[shown] * 1e3
    for place, rows in enumerate(types):
        kind = evoked.sensors.kinds[rows[0]]
        axes = plot(place, evoked.sensors.title(kind), kind)
        for chosen, colour in [(~fitted[rows], style.FAINT), (fitted[rows], "#2b3a55")]:
            data = evoked.data[rows[chosen]][:, shown] * KINDS[kind].per_si
            curves = np.stack(np.broadcast_arrays(times, data), axis=-1)
            axes.add_collection(LineCollection(list(curves), colors=colour, linewidths=0.3))
        axes.autoscale_view()
    rows = types[0][fitted[types[0]]] if fitted[types[0]].any() else types[0]
    row = rows[np.nan_to_num(np.abs(evoked.data[rows, evoked.sample_at(time)])).argmax()]
    axes = plot(len(types), evoked.sensors.names[row], evoked.sensors.kinds[row], 0.8)
    _draw_channel(axes, finding, row, shown)


def _draw_channel(axes: Axes, finding: Finding, row: int, shown: Array) -> None:
    evoked = finding.evoked
    scale = KINDS[evoked.sensors.kinds[row]].per_si
    times, mean = evoked.times[shown] * 1e3, evoked.data[row, shown] * scale
    axes.axhline(0, color=style.FAINT, lw=0.5)
    axes.plot(times, mean, color=style.INK, lw=1, zorder=4, gid="mean")
    if evoked.plus_minus is None:
        return
    for sign, name, colour in zip((1, -1), ("odd", "even"), style.SERIES, strict=False):
        half = mean + sign * evoked.plus_minus[row, shown] * scale
        axes.plot(times, half, color=colour, lw=0.6, label=name, gid=name)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.25 * (high - low))
    axes.legend(
        loc="upper right",
        ncols=2,
        fontsize=style.SMALL,
        frameon=False,
        borderpad=0,
        borderaxespad=0.1,
        handlelength=0.9,
        handletextpad=0.3,
        columnspacing=0.7,
    )
