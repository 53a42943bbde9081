"""Averages with their field maps, and named waveforms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from workbench.core.data import Array, Averages, Evoked, Sensors, Waveforms
from workbench.core.data.condition_colours import noted_colours
from workbench.core.data.kinds import ANALOG, BRAIN, KINDS, MEG
from workbench.core.data.modalities import KINDS_OF, SINGLE_MODALITIES, Modality
from workbench.core.data.selection import select
from workbench.core.errors import InputError, listing
from workbench.core.forward.field_maps.helmet import HelmetMap, unmarked_faults
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.core.imaging.regions.order import anatomical_order
from workbench.report.figures import style
from workbench.report.figures.maps import draw_field, helmet_map
from workbench.report.plots import panels
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import SMALLER, PaperFigure, cut, number, trial_count
from workbench.report.plots.registry import plotter
from workbench.report.plots.scales import colours_at, scale_for, series

_OPTIONS = ("colours", "limits", "time", "window", "condition", "channels")
_MOST_PEAKS, _LEAST_PROMINENCE, _MOST_MAPS = 3, 0.2, 12
_FEWEST_FOR_OFFSET = 20
_MAP_UNITS = {"meg": (1e15, "Outward field (fT)"), "eeg": (1e6, "Potential (µV)")}
Instant = tuple[Evoked, int, str]
"""An average, one of its samples, and its colour."""


def shown_rows(sensors: Sensors, terms: Sequence[str]) -> Array:
    """Return the good channels of a selection, or bad ones if it has no other.

    Without a selection they are those of the brain, or else any.
    """
    if terms:
        rows = select(sensors, terms)
        return rows[sensors.good[rows]] if sensors.good[rows].any() else rows
    choices = (sensors.of_kind(*BRAIN), sensors.of_kind(*ANALOG), np.arange(len(sensors)))
    return next(rows for rows in choices if len(rows))


def by_kind(sensors: Sensors, rows: Array) -> dict[str, Array]:
    """Return the places in `rows` of each type of channel that is among them."""
    kinds = np.array(sensors.kinds)[rows]
    return {kind: np.flatnonzero(kinds == kind) for kind in KINDS if kind in kinds}


@plotter(Evoked, _OPTIONS)
def draw_evoked(figure: PaperFigure, evoked: Evoked, options: PlotOptions) -> None:
    draw_averages(figure, Averages((evoked,)), options)


@plotter(Averages, _OPTIONS)
def draw_averages(figure: PaperFigure, averages: Averages, options: PlotOptions) -> None:
    """One condition shows every channel; several show the root mean square of each type."""
    places = panels.named(averages.names, options.condition, "condition")
    chosen = [averages.conditions[place] for place in places]
    every = colours_at(noted_colours(averages.conditions[0]).of(averages.names))
    colours = [every[place] for place in places]
    if any(map(_has_offsets, chosen)):
        chosen = [each.with_baseline(quiet_span(each.times)) for each in chosen]
        figure.remarks.append(offsets_remark(chosen[0].times))
    if faults := _faults(chosen, options):
        chosen = [replace(each, sensors=each.sensors.with_bads(faults)) for each in chosen]
        figure.remarks.append(f"Left out, as they look broken: {listing(faults)}.")
    sensors = chosen[0].sensors
    rows = shown_rows(sensors, options.channels)
    if is_few := len(rows) <= panels.FEW:
        groups = [(sensors.names[row], rows[k : k + 1]) for k, row in enumerate(rows)]
    else:
        groups = [(sensors.title(k), rows[own]) for k, own in by_kind(sensors, rows).items()]
    instants = [
        (evoked, sample, colour)
        for evoked, colour in zip(chosen, colours, strict=True)
        for sample in _mapped_samples(evoked, rows, options, _MOST_PEAKS if len(chosen) == 1 else 1)
    ]
    if len(instants) > _MOST_MAPS and options.time:
        raise InputError(f"That makes over {_MOST_MAPS} maps. Give fewer times or conditions.")
    is_mapped = options.time or (not is_few and len(instants) <= _MOST_MAPS)
    maps = _maps(instants, rows, options) if is_mapped and instants else {}
    if options.limits and not maps and len({sensors.kinds[own[0]] for _, own in groups}) > 1:
        raise InputError("The channels have several units. With limits, choose one type of them.")
    across = len(instants) if len(instants) <= 4 else 4 if len(instants) > 6 else 3
    side = (figure.get_figwidth() - 6 * figure.em) / max(across, 3)
    high = -(-len(instants) // max(across, 1)) * (0.9 * side + (1 + len(chosen[:2])) * figure.em)
    top, *below = figure.rows(panels.stack_height(figure, len(groups)), *[high] * len(maps))
    plots = panels.stacked(top, len(groups), panels.TIME)
    for axes, (title, own) in zip(plots, groups, strict=True):
        _draw_group(figure, axes, chosen, colours, sensors.names_of(own), options)
        axes.set_title(title if is_few or len(chosen) == 1 else f"{title}, root mean square")
        for evoked, sample, colour in instants if maps else ():
            ink = colour if len(chosen) > 1 and not options.time else style.INK
            axes.axvline(evoked.times[sample] * 1e3, color=ink, lw=0.5, ls=(0, (3, 2)))
        axes.set_ylim(None if maps else options.limits)
    for sheet, (modality, fields) in zip(below, maps.items(), strict=True):
        _draw_maps(figure, sheet, instants, modality, fields, across, options)
    if len(chosen) == 1:
        figure.key.clear()
        figure.suptitle(f"{chosen[0].name}, {trial_count(chosen[0].trials)}".removeprefix(", "))


def quiet_span(times: Array) -> tuple[float, float]:
    """Return the span (s) before the event, or all of `times` if there is none."""
    return float(times[0]), float(times[times <= 0][-1] if times[0] < 0 else times[-1])


def offsets_remark(times: Array) -> str:
    first, last = (number(each * 1e3) for each in quiet_span(times))
    return f"The data have offsets, so the mean from {first} to {last} ms was removed."


def is_offset(traces: Array, times: Array) -> bool:
    """Return whether `traces` (n, times) lie so far from 0 that a figure would show only that."""
    if len(times) < _FEWEST_FOR_OFFSET or not len(traces):
        return False
    levels = np.abs(traces[:, times <= quiet_span(times)[1]].mean(axis=1))
    return bool(np.median(levels) > np.median(np.ptp(traces, axis=1)))


def _has_offsets(evoked: Evoked) -> bool:
    kinds = (evoked.data[evoked.sensors.of_kind(kind)] for kind in BRAIN)
    return evoked.baseline is None and any(is_offset(each, evoked.times) for each in kinds)


def _faults(chosen: list[Evoked], options: PlotOptions) -> list[str]:
    """The channels that look broken and are not marked. One would rule a plot and its maps."""
    found = (
        name
        for evoked in chosen
        for modality in SINGLE_MODALITIES
        if len(evoked.sensors.of_kind(*KINDS_OF[modality]))
        for name in unmarked_faults(evoked, modality)
    )
    sensors = chosen[0].sensors
    rows = shown_rows(sensors, options.channels)
    if len(rows) <= panels.FEW and not options.time:  # These were asked for by name.
        return []
    kinds = {sensors.kinds[row] == "eeg" for row in rows}
    return [e for e in dict.fromkeys(found) if (sensors.kinds[sensors.index(e)] == "eeg") in kinds]


def _draw_group(
    figure: PaperFigure,
    axes: Axes,
    chosen: list[Evoked],
    colours: list[str],
    names: Sequence[str],
    options: PlotOptions,
) -> None:
    for evoked, colour in zip(chosen, colours, strict=True):
        rows = np.array([evoked.sensors.index(name) for name in names])
        rows = rows[evoked.sensors.good[rows]] if evoked.sensors.good[rows].any() else rows
        kind, shown = KINDS[evoked.sensors.kinds[rows[0]]], _samples(evoked, options)
        times, data = evoked.times[shown] * 1e3, evoked.data[rows][:, shown] * kind.per_si
        if len(chosen) == 1 and len(rows) > 1 and len(times) > 1:
            panels.bundle(axes, times, data, colour, alpha=0.7)
        else:
            data = data if len(names) == 1 else np.sqrt((data**2).mean(axis=0, keepdims=True))
            name = f"{evoked.name} ({trial_count(evoked.trials)})"
            panels.curves(figure, axes, times, data, [name], colours=[colour])
    if len(chosen) > 1 and len(names) > 1:
        axes.set_ylim(bottom=0)
    panels.mark_zero(axes, times)
    axes.set_ylabel(kind.unit or "Value")


def _samples(evoked: Evoked, options: PlotOptions) -> Array:
    return panels.within(evoked.times * 1e3, options.window)


def _mapped_samples(evoked: Evoked, rows: Array, options: PlotOptions, most: int) -> list[int]:
    """The chosen times, or the highest peaks after the event of the first type of channel."""
    if options.time:
        return [evoked.sample_at(time / 1e3) for time in options.time]
    shown = _samples(evoked, options)
    shown = later if len(later := shown[evoked.times[shown] > 0]) else shown
    rows = rows[next(iter(by_kind(evoked.sensors, rows).values()))]
    size = np.linalg.norm(np.nan_to_num(evoked.data[rows][:, shown]), axis=0)
    peaks = scipy.signal.find_peaks(size, prominence=_LEAST_PROMINENCE * size.max())[0]
    peaks = peaks[np.argsort(-size[peaks])[:most]] if len(peaks) else [size.argmax()]
    return sorted(shown[peaks].tolist())


def _maps(
    instants: list[Instant], rows: Array, options: PlotOptions
) -> dict[Modality, list[tuple[HelmetMap | VoltageMap, Array]]]:
    """The maps of each modality among `rows`, where the sensors allow one."""
    kinds = {instants[0][0].sensors.kinds[row] for row in rows}
    wanted: list[Modality] = ["meg"] if kinds & set(MEG) else []
    wanted += ["eeg"] if "eeg" in kinds else []
    found, reason = {}, "Only MEG and EEG have maps."
    for modality in wanted:
        try:
            found[modality] = [_map(each, at, modality) for each, at, _ in instants]
        except InputError as error:
            reason = str(error)
    if options.time and not found:
        raise InputError(reason)
    if options.limits and len(found) > 1:
        raise InputError("The maps have two units. With limits, choose the channels meg or eeg.")
    return found


def _map(evoked: Evoked, sample: int, modality: Modality) -> tuple[HelmetMap | VoltageMap, Array]:
    sensors = evoked.sensors
    on = helmet_map(sensors, ()) if modality == "meg" else VoltageMap(sensors)
    if not np.isfinite(evoked.data[on.rows, sample]).all():
        raise InputError("Some samples are missing at this time, so there is no map.")
    return on, on.flat(evoked.data[:, sample]) * _MAP_UNITS[modality][0]


def _draw_maps(
    figure: PaperFigure,
    sheet: SubFigure,
    instants: list[Instant],
    modality: Modality,
    fields: list[tuple[HelmetMap | VoltageMap, Array]],
    across: int,
    options: PlotOptions,
) -> None:
    values = np.concatenate([field[on.covered] for on, field in fields])
    scale = scale_for(values, options, signed=True)
    reach = max(-scale.low, scale.high)
    levels = np.array(MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(-reach, reach))
    ratios = [*[1.0] * across, 0.02 * max(across, 3)]
    grid = sheet.add_gridspec(-(-len(fields) // across), across + 1, width_ratios=ratios)
    is_named = len({id(evoked) for evoked, _, _ in instants}) > 1
    room = (figure.get_figwidth() / figure.em - 7) / across / SMALLER
    for k, ((evoked, sample, colour), (on, field)) in enumerate(zip(instants, fields, strict=True)):
        axes = sheet.add_subplot(grid[divmod(k, across)])
        draw_field(axes, on, field, levels, scale.mappable)
        tuck_letters(figure, axes)
        title = (
            f"{cut(evoked.name, room)}\n" * is_named + f"{number(evoked.times[sample] * 1e3)} ms"
        )
        ink = colour if is_named else style.INK
        axes.set_title(title, color=ink, size=SMALLER * figure.type_size, pad=1)
    scale.draw_bar(bar := sheet.add_subplot(grid[0, -1]), _MAP_UNITS[modality][1])
    bar.yaxis.label.set_fontsize(SMALLER * figure.type_size)


def tuck_letters(figure: PaperFigure, axes: Axes) -> None:
    """Bring a field map's L and R into its corners, clear of the next map's."""
    for letter, x in zip(axes.texts, (0.11, 0.89), strict=True):
        letter.set(fontsize=SMALLER * figure.type_size, fontweight="normal", x=x, y=0.94)


@plotter(Waveforms, ("colours", "limits", "window", "channels"))
def draw_signals(figure: PaperFigure, signals: Waveforms, options: PlotOptions) -> None:
    """A few are curves, and many are the rows of an image."""
    rows = panels.named(signals.names, options.channels)
    if len(rows) > panels.MOST_NAMED:
        rows = rows[anatomical_order([signals.names[row] for row in rows])]
    shown = panels.within(signals.times * 1e3, options.window)
    times, values = signals.times[shown] * 1e3, signals.values[rows][:, shown]
    names, label = [signals.names[row] for row in rows], panels.TIME
    if times[-1] - times[0] > 10_000:
        times, label = times / 1e3, "Time (s)"
    figure.suptitle(signals.title)
    if len(rows) <= panels.MOST_NAMED:
        [axes] = panels.stacked(figure.rows(panels.stack_height(figure, 1))[0], 1, label)
        own = rows if len(signals.names) <= panels.MOST_NAMED else range(len(rows))
        colours = [series(panels.MOST_NAMED)[place] for place in own]
        panels.curves(figure, axes, times, values, names, colours=colours)
        panels.mark_zero(axes, times)
        axes.set(ylabel=signals.unit or "Value", ylim=options.limits)
        return
    high = float(np.clip(len(rows) * figure.em, figure.panel, 5.4))
    [axes] = panels.stacked(figure.rows(high + 3.5 * figure.em)[0], 1, label)
    scale = scale_for(values, options, bool((values < 0).any()), signals.unit)
    half, look = (times[-1] - times[0]) / max(len(times) - 1, 1) / 2 or 0.5, scale.mappable
    extent = times[0] - half, times[-1] + half, len(rows) - 0.5, -0.5
    panels.image(axes, scale.placed(values), look, extent)
    panels.name_ticks(figure, axes.yaxis, names, figure.share_of(high))
    scale.beside(axes, signals.unit or "Value", 0.05)
