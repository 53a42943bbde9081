"""Continuous data, single trials, and what is marked in them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from workbench.core.data import (
    Annotations,
    Array,
    Averages,
    Epochs,
    Events,
    Evoked,
    Recording,
    Spikes,
)
from workbench.core.data.condition_colours import noted_colours
from workbench.core.data.epochs import stored_epochs
from workbench.core.data.kinds import KINDS
from workbench.core.data.spikes import ACCEPTED, REJECTED
from workbench.core.errors import InputError
from workbench.report.figures import style
from workbench.report.plots import panels
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import PaperFigure, number, trial_count
from workbench.report.plots.registry import plotter
from workbench.report.plots.responses import (
    by_kind,
    draw_averages,
    is_offset,
    offsets_remark,
    quiet_span,
    shown_rows,
)
from workbench.report.plots.scales import colours_at, scale_for, series

_USUAL_SPAN, _MOST_VALUES = 10.0, 10_000_000
_USUAL_TRACES, _MOST_TRACES = 18, 64
_TRIALS_TO_CHOOSE_BY = 60
_BAD = "#f6d5d5"
_SECONDS = "Time (s)"
_TRIAL_OPTIONS = ("colours", "limits", "window", "channels", "condition")


@plotter(Recording, (*_TRIAL_OPTIONS, "time"))
def draw_recording(figure: PaperFigure, recording: Recording, options: PlotOptions) -> None:
    """Traces, or for a file of trials those trials."""
    if stored := recording.trials:
        epochs, names = stored_epochs(recording), [stored.name_of(code) for code in stored.codes]
        if stored.averaged > 1 and len(set(names)) == len(names):  # The file holds averages.
            rest = recording.sfreq, epochs.start, stored.averaged
            pairs = zip(names, epochs.each(np.arange(len(names))), strict=True)
            evokeds = (Evoked(name, recording.sensors, data, *rest) for name, data in pairs)
            draw_averages(figure, Averages(tuple(evokeds)), options)
            return
    if options.time:
        raise InputError("Only averages have maps at a time. Give a window, or average first.")
    if stored:
        _draw_trials(figure, epochs, names, options)
        return
    if options.condition or options.colours:
        raise InputError("The traces of a continuous recording have no condition or colour map.")
    sensors, rate = recording.sensors, recording.sfreq
    begin, end = np.divide(options.window, 1e3) if options.window else (0, _USUAL_SPAN)
    start, stop = max(round(begin * rate), 0), min(round(end * rate) + 1, recording.n_samples)
    if stop - start < 2:
        raise InputError(
            f"The window is outside the recording's {recording.duration * 1e3:.0f} ms."
        )
    every = shown_rows(sensors, options.channels)
    kinds, most = by_kind(sensors, every), _MOST_TRACES if options.channels else _USUAL_TRACES
    each = len(every) if len(every) <= most else most // len(kinds)
    groups = {
        kind: every[own[np.unique(np.linspace(0, len(own) - 1, min(each, len(own))).astype(int))]]
        for kind, own in kinds.items()
    }
    rows = np.concatenate(list(groups.values()))
    if len(rows) * (stop - start) > _MOST_VALUES:
        raise InputError("That is too much to show as traces. Give a shorter window.")
    if options.limits and len(groups) > 1:
        raise InputError("The channels have several units. With limits, choose one type of them.")
    high = max(1.5 * len(rows) * figure.em, 0.7 * figure.panel) if len(rows) < 30 else 6.0
    [axes] = panels.stacked(figure.rows(high + 3.5 * figure.em)[0], 1, _SECONDS)
    times, data, level = np.arange(start, stop) / rate, recording.read(start, stop, rows), 0
    for (kind, own), colour in zip(groups.items(), series(len(groups)), strict=True):
        part = np.ma.masked_invalid(data[level : level + len(own)]) * KINDS[kind].per_si
        part = (part - np.ma.median(part, axis=1, keepdims=True)).filled(np.nan)
        pitch = options.limits[1] - options.limits[0] if options.limits else _pitch(part)
        places = level + np.arange(len(own))[:, None]
        panels.bundle(axes, times, places - part / pitch, colour, linewidths=0.3)
        apart = f"{number(pitch)} {KINDS[kind].unit}".strip()
        figure.key[f"{sensors.title(kind)}, {apart} between rows"] = style.stroke(colour)
        level += len(own)
    for mark in (each for each in recording.annotations if each.is_bad):
        if mark.onset < times[-1] and mark.onset + mark.duration > times[0]:
            axes.axvspan(mark.onset, mark.onset + mark.duration, color=_BAD, lw=0.5, zorder=0)
            figure.key["Marked bad"] = Patch(color=_BAD)
    axes.set(xlim=(times[0], times[-1]), ylim=(len(rows), -1))
    axes.spines["left"].set_visible(False)
    panels.name_ticks(figure, axes.yaxis, sensors.names_of(rows), figure.share_of(high))
    if len(rows) < len(every):
        figure.remarks.append(f"{len(rows)} of {len(every)} channels.")


def _pitch(traces: Array) -> float:
    """A round distance between rows, within which a usual channel stays."""
    reaches = np.percentile(np.nan_to_num(np.abs(traces)), 99.9, axis=1)
    if not (reaches > 0).any():
        return 1.0
    wanted = 1.5 * float(np.median(reaches[reaches > 0]))
    power = 10 ** np.floor(np.log10(wanted))
    return float(next(step * power for step in (1, 2, 3, 5, 10) if step * power >= wanted))


@plotter(Epochs, _TRIAL_OPTIONS)
def draw_epochs(figure: PaperFigure, epochs: Epochs, options: PlotOptions) -> None:
    _draw_trials(figure, epochs, ["Mean"] * len(epochs), options)


def _draw_trials(
    figure: PaperFigure, epochs: Epochs, labels: list[str], options: PlotOptions
) -> None:
    """One channel: an image of its trials, by condition, over each condition's mean."""
    names, sensors = list(dict.fromkeys(labels)), epochs.recording.sensors
    places = panels.named(names, options.condition, "condition")
    numbers = np.array([names.index(label) for label in labels])
    trials = epochs.accepted[np.isin(numbers[epochs.accepted], places)]
    if not len(trials):
        raise InputError("There is no accepted trial to show.")
    shown = panels.within(epochs.times * 1e3, options.window)
    rows = shown_rows(sensors, options.channels)
    if len(rows := rows[next(iter(by_kind(sensors, rows).values()))]) > 1:
        some = trials[:: -(-len(trials) // _TRIALS_TO_CHOOSE_BY)]
        total = np.sum([each[:, shown] for each in epochs.each(some, rows)], axis=0)
        figure.remarks.append(f"Of {len(rows)} channels, the one with the largest mean.")
        rows = rows[[np.nan_to_num(np.ptp(total, axis=1)).argmax()]]
    kind, numbers = KINDS[sensors.kinds[rows[0]]], numbers[trials]
    data = epochs.read(trials, rows)[:, 0] * kind.per_si
    if is_offset(data, epochs.times):
        data -= data[:, epochs.times <= quiet_span(epochs.times)[1]].mean(axis=1, keepdims=True)
        figure.remarks.append(offsets_remark(epochs.times))
    data, times = data[:, shown], epochs.times[shown] * 1e3
    above, below = figure.rows(2.1 * figure.panel)[0].subplots(2, sharex=True, height_ratios=(3, 2))
    sizes = np.nan_to_num(np.abs(data))
    scale = scale_for(np.percentile(sizes, [99.5]), options, signed=True).covering(data)
    order, half = np.argsort(numbers, kind="stable"), 500 / epochs.recording.sfreq
    extent = times[0] - half, times[-1] + half, len(data) + 0.5, 0.5
    panels.image(above, data[order], scale.mappable, extent)
    scale.beside(above, kind.unit or "Value")
    above.set(ylabel="Trial", title=sensors.names[rows[0]])
    above.locator_params("y", integer=True, nbins=5, min_n_ticks=1)
    done = 0.5
    for place, count in zip(*np.unique(numbers, return_counts=True), strict=True):
        colour, mean = series(len(names))[place], data[numbers == place].mean(axis=0)
        name = f"{names[place]} ({trial_count(count)})"
        panels.curves(figure, below, times, mean[None], [name], colours=[colour])
        beside = above.get_yaxis_transform()
        look = {"lw": 2.5, "solid_capstyle": "butt", "clip_on": False, "transform": beside}
        above.plot([1.012] * 2, [done, done := done + count], color=colour, scalex=False, **look)
    above.set_ylim(extent[2:])
    panels.mark_zero(below, times)
    below.set(xlabel=panels.TIME, ylabel=kind.unit or "Value")


def _raster(
    figure: PaperFigure, names: list[str], end: float | None, options: PlotOptions
) -> tuple[Axes, list[str]]:
    """Return axes with a row for each name, and their colours."""
    if not names:
        raise InputError("The list is empty, so there is nothing to draw.")
    high = float(np.clip(1.7 * len(names) * figure.em, 4 * figure.em, 6))
    [axes] = panels.stacked(figure.rows(high + 3.5 * figure.em)[0], 1, _SECONDS)
    axes.set(xlim=np.divide(options.window, 1e3) if options.window else (0, end))
    axes.set_ylim(len(names) - 0.4, -0.6)
    panels.name_ticks(figure, axes.yaxis, names, figure.share_of(high))
    return axes, series(len(names))


@plotter(Events, ("window",))
def draw_events(figure: PaperFigure, events: Events, options: PlotOptions) -> None:
    counts = events.histogram()
    names = [f"{events.title_of(code)} (n = {count})" for code, count in counts.items()]
    axes, _ = _raster(figure, names, events.n_samples / events.sfreq, options)
    colours = colours_at(noted_colours(events).of_codes(events).values())
    for row, (code, colour) in enumerate(zip(counts, colours, strict=True)):
        axes.vlines(events.onsets[events.codes == code], row - 0.35, row + 0.35, colour, lw=0.5)
    axes.set_ylabel("Event")


@plotter(Annotations, ("window",))
def draw_annotations(figure: PaperFigure, marks: Annotations, options: PlotOptions) -> None:
    names = list(dict.fromkeys(each.label for each in marks.items))
    end = 1.03 * max((each.onset + each.duration for each in marks.items), default=0) or 1.0
    axes, colours = _raster(figure, names, end, options)
    for row, (name, colour) in enumerate(zip(names, colours, strict=True)):
        spans = [(each.onset, each.duration) for each in marks.items if each.label == name]
        axes.broken_barh(spans, (row - 0.35, 0.7), color=colour, lw=0.5)


@plotter(Spikes, ("window",))
def draw_spikes(figure: PaperFigure, spikes: Spikes, options: PlotOptions) -> None:
    names = [f"Run {run + 1}" for run in range(len(spikes.runs))]
    axes, _ = _raster(figure, names, max(each.duration for each in spikes.runs) or 1.0, options)
    accepted, rejected = spikes.verdicts == ACCEPTED, spikes.verdicts == REJECTED
    verdicts = {"Rejected": rejected, "Not reviewed": ~(accepted | rejected), "Accepted": accepted}
    colours = style.FAINT, *series(2)[::-1]
    for (name, own), colour in zip(verdicts.items(), colours, strict=True):
        axes.vlines(
            spikes.onsets[own], spikes.run[own] - 0.35, spikes.run[own] + 0.35, colour, lw=0.6
        )
        figure.key[f"{name} ({own.sum()})"] = style.stroke(colour)
    figure.suptitle("Spikes")
