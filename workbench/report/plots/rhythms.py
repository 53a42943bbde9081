"""Spectra, time-frequency planes, coherence and phase locking."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from workbench.core.data import Array, Components, PhaseLocking, TimeFrequency, coupling
from workbench.core.data import power_change as change
from workbench.core.data.kinds import KINDS
from workbench.core.data.spectra import MEASURE_TITLES, Coherence, Spectra
from workbench.core.data.time_frequency import MEASURES, POWERS
from workbench.core.errors import InputError, unknown
from workbench.report.figures import style
from workbench.report.plots import panels
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import PaperFigure, with_unit, wrapped
from workbench.report.plots.registry import plotter
from workbench.report.plots.responses import by_kind
from workbench.report.plots.scales import scale_for, series

_PLANE_OPTIONS = ("colours", "limits", "window", "band", "channels", "measure")
_BAND = "#eceef1"
_DEEPEST = 1e-3
"""A spectrum's axis ends this far under the median's top, above the floor of a filter."""


def measure_of(options: PlotOptions, measures: Sequence[str], usual: str) -> str:
    if (measure := options.measure or usual) not in measures:
        raise unknown("measure", measure, measures)
    return measure


def spectrum_plot(
    figure: PaperFigure,
    axes: Axes,
    hertz: Array,
    values: Array,
    names: Sequence[str],
    limits: tuple[float, float] | None = None,
) -> None:
    """Draw amplitudes (n, frequencies) on a logarithmic axis: by name, or with their median."""
    if limits and limits[0] <= 0:
        raise InputError("This scale is logarithmic, so its limits must be above 0.")
    if not (positive := values[values > 0]).size:
        raise InputError("These signals are flat, so they have no spectrum to show.")
    median = np.median(np.nan_to_num(values), axis=0)
    if len(names) <= panels.MOST_NAMED:
        taken = len(figure.key)
        colours = series(taken + len(names))[taken:]
        panels.curves(figure, axes, hertz, values, names, colours=colours, lw=0.7)
    else:
        panels.bundle(axes, hertz, values, style.FAINT)
        figure.key["Each"] = style.stroke(style.FAINT, 0.8)
        panels.curves(figure, axes, hertz, median[None], ["Median"], colours=series(1))
    axes.set_yscale("log")
    low = max(float(np.percentile(positive, 0.5)), _DEEPEST * median.max())
    low, high = limits or (low / 1.3, 1.3 * positive.max())
    panels.logarithmic_ticks(axes.yaxis, low, high)
    axes.set_ylim(low, high)


@plotter(Spectra, ("limits", "band", "channels"))
def draw_spectra(figure: PaperFigure, spectra: Spectra, options: PlotOptions) -> None:
    sensors, hertz = spectra.sensors, spectra.frequencies
    places = panels.chosen_places(sensors, spectra.rows, options.channels)
    kinds = by_kind(sensors, spectra.rows[places])
    if options.limits and len(kinds) > 1:
        raise InputError("The channels have several units. With limits, choose one type of them.")
    passed = max(1.2 * sensors.band[1], hertz[min(4, len(hertz) - 1)]) if sensors.band else np.inf
    bins = panels.within(hertz, options.band or (hertz[1], passed), "Hz")
    [sheet] = figure.rows(panels.stack_height(figure, len(kinds)))
    amplitudes, names = spectra.amplitudes(), spectra.names
    plots = panels.stacked(sheet, len(kinds), panels.FREQUENCY)
    for axes, (kind, own) in zip(plots, kinds.items(), strict=True):
        values, labels = amplitudes[places[own]][:, bins], [names[k] for k in places[own]]
        spectrum_plot(figure, axes, hertz[bins], values, labels, options.limits)
        axes.set(title=sensors.title(kind), ylabel=f"{KINDS[kind].unit or 1}/√Hz")
    figure.suptitle(spectra.title)


@plotter(Components, ("band",))
def draw_components(figure: PaperFigure, components: Components, options: PlotOptions) -> None:
    """Their shares and their spectra. They have no sensors, so their fields cannot be mapped."""
    above, below = figure.rows(2 * figure.panel)[0].subplots(2)
    hertz, numbers = components.frequencies, np.arange(len(components)) + 1
    bins = panels.within(hertz, options.band or components.band, "Hz")
    marked = np.array(components.suggested, int) - 1
    colours = [style.FAINT] * len(components)
    for place, colour in zip(marked, series(len(marked)), strict=True):
        colours[place] = colour
    above.bar(numbers, 100 * components.variance, color=colours)
    above.set(xlabel="Component", ylabel="Variance (%)")
    above.locator_params("x", integer=True)
    amplitudes = np.sqrt(components.spectra[:, bins])
    panels.bundle(below, hertz[bins], amplitudes, style.FAINT, linewidths=0.4)
    names = [f"{place + 1}: {components.artefacts[place]}" for place in marked]
    panels.curves(figure, below, hertz[bins], amplitudes[marked], names, lw=0.7)
    below.set(xlabel=panels.FREQUENCY, ylabel="Amplitude (1/√Hz)", yscale="log")
    panels.logarithmic_ticks(below.yaxis, *below.get_ylim())
    if components.variance.sum() > 1.001:
        figure.remarks.append("The EEG's components come last, with shares of its own variance.")
    figure.suptitle(f"{len(components)} independent components")


@plotter(TimeFrequency, _PLANE_OPTIONS)
def draw_time_frequency(figure: PaperFigure, tfr: TimeFrequency, options: PlotOptions) -> None:
    """A few channels have a plane each, a larger selection its mean; else the strongest shows."""
    measure = measure_of(options, tfr.measures, tfr.measures[0])
    samples = panels.within(tfr.times * 1e3, options.window)
    bins = panels.within(tfr.frequencies, options.band, "Hz")
    part, groups = (
        np.ix_(bins, samples),
        _planes_shown(figure, tfr, measure, options, bins, samples),
    )
    planes = [_mean_plane(tfr, measure, rows)[part] for _, rows in groups]
    units = [tfr.unit_of(measure, int(rows[0])) for _, rows in groups]
    if options.limits and len(set(units)) > 1:
        raise InputError("The channels have several units. With limits, choose one type of them.")
    sound = ~tfr.edge_zone[part] if not tfr.edge_zone[part].all() else tfr.edge_zone[part]
    [sheet] = figure.rows(1.15 * panels.stack_height(figure, len(groups)))
    times, hertz = tfr.times[samples] * 1e3, tfr.frequencies[bins]
    plots = panels.stacked(sheet, len(groups), panels.TIME)
    for axes, (title, rows), values, unit in zip(plots, groups, planes, units, strict=True):
        alike = np.array([e[sound] for e, own in zip(planes, units, strict=True) if own == unit])
        is_absolute = measure in POWERS and unit.endswith("/Hz")
        signed = tfr.is_signed(measure) or bool((alike < 0).any())
        scale = scale_for(alike, options, signed, unit, logarithmic=is_absolute).covering(values)
        panels.plane(axes, times, hertz, values, scale)
        panels.hatch_edges(axes, tfr.times[[0, -1]] * 1e3, hertz, tfr.edges[bins] * 1e3)
        if tfr.significant is not None and len(rows) == 1:
            panels.outline(axes, times, hertz, tfr.significant[rows[0]][part])
            figure.remarks.append("Outlined: significant.")
        label = with_unit(MEASURES.get(measure, measure), unit)
        scale.beside(axes, wrapped(label, 0.85 * figure.panel / figure.em))
        axes.set_title(title)
    figure.remarks += [panels.HATCHED] * bool(tfr.edge_zone[part].any())
    figure.suptitle(tfr.title)


def _mean_plane(tfr: TimeFrequency, measure: str, rows: Array) -> Array:
    """Powers are averaged before the baseline, as those of a pair are."""
    parts = np.array_split(rows, -(-len(rows) // 16))
    mean = np.sum([tfr.raw(measure, each).sum(axis=0, dtype=float) for each in parts], axis=0)
    return tfr.baselined(measure, mean / len(rows)) * tfr.factor_of(measure, int(rows[0]))


def _planes_shown(
    figure: PaperFigure,
    tfr: TimeFrequency,
    measure: str,
    options: PlotOptions,
    bins: Array,
    samples: Array,
) -> list[tuple[str, Array]]:
    if tfr.sensors is None:
        rows = panels.named(tfr.names, options.channels)
    else:
        rows = panels.chosen_places(tfr.sensors, tfr.sensor_rows, options.channels)
    if len(rows) <= panels.FEW:
        return [(tfr.names[row], np.array([row])) for row in rows]
    kinds = np.array(tfr.kinds)[rows]
    groups = {kind: rows[kinds == kind] for kind in KINDS if kind in kinds}
    if options.channels:
        return [(f"{KINDS[kind].title}, mean of {len(own)}", own) for kind, own in groups.items()]
    rows, part = next(iter(groups.values())), np.ix_(bins, samples)
    sound = ~tfr.edge_zone[part] | tfr.edge_zone[part].all()
    sizes = np.full(len(tfr.names), -1.0)
    for block in (own for each in tfr.blocks() if len(own := np.intersect1d(each, rows))):
        values, unit = (
            tfr.read(measure, block)[:, bins][..., samples].astype(float),
            tfr.unit_of(measure),
        )
        if change.is_change(values, unit, tfr.is_signed(measure)):
            values = change.to_doublings(values, unit)
        elif unit.endswith("/Hz"):  # The channel that varies most, and not the noisiest.
            mean = values.mean(axis=2, keepdims=True)
            values = values / np.where(mean > 0, mean, np.nan) - 1
        sizes[block] = (np.nan_to_num(values[:, sound]) ** 2).mean(axis=1)
    if (
        tfr.significant is not None
        and (found := tfr.significant[:, bins][..., samples].sum(axis=(1, 2))).any()
    ):
        sizes, rows = found, np.arange(len(found))
    figure.remarks.append(f"The strongest of {len(rows)} signals.")
    return [(tfr.names[best := int(sizes.argmax())], np.array([best]))]


@plotter(Coherence, ("colours", "limits", "band", "channels", "measure"))
def draw_coherence(figure: PaperFigure, result: Coherence, options: PlotOptions) -> None:
    """The strongest channel's curve over the others', and a map of the band's mean."""
    measure = measure_of(options, list(MEASURE_TITLES), "coherence")
    values, title = result.values(measure), MEASURE_TITLES[measure]  # type: ignore[arg-type,index]
    band, hertz = options.band or result.band, result.frequencies
    places = panels.chosen_places(result.sensors, result.rows, options.channels)
    means = result.in_band(band, measure)  # type: ignore[arg-type]
    best = int(places[np.nan_to_num(means[places]).argmax()])
    bins = panels.within(hertz, (hertz[1], max(2 * band[1], hertz[min(4, len(hertz) - 1)])), "Hz")
    axes, above, bar = panels.map_beside(figure, figure.rows(1.2 * figure.panel)[0])
    panels.bundle(axes, hertz[bins], values[places][:, bins], style.FAINT)
    panels.curves(figure, axes, hertz[bins], values[[best]][:, bins], [result.names[best]])
    axes.axvspan(*band, color=_BAND, lw=0, zorder=0)
    figure.key[f"Mapped: {band[0]:g} to {band[1]:g} Hz"] = Patch(color=_BAND)
    if measure == "coherence":
        level = axes.axhline(result.corrected_level(band), color=style.INK, lw=0.5, ls=(0, (3, 2)))
        figure.key[f"{result.confidence * 100:g}% level, corrected"] = level
        axes.set_ylim(bottom=0)
    axes.set(xlabel=panels.FREQUENCY, ylabel=title, ylim=options.limits)
    scale = scale_for(means, replace(options, limits=None))
    if panels.channel_map(
        above, result.sensors, result.rows, means, scale, result.rows == result.rows[best]
    ):
        scale.draw_bar(bar, "Band's mean", lying=True, most=3)
    else:
        bar.set_axis_off()
    figure.suptitle(result.title)


@plotter(PhaseLocking, _PLANE_OPTIONS)
def draw_phase_locking(figure: PaperFigure, result: PhaseLocking, options: PlotOptions) -> None:
    """The plane of the strongest pair, or of the two signals that are named."""
    measure = measure_of(options, list(result.values), result.measure)
    if not options.channels:
        pair = result.peak()[0]
        figure.remarks += [f"The strongest of {len(result.pairs)} pairs."] * (len(result.pairs) > 1)
    elif len(ends := panels.named(result.names, options.channels)) == 2:
        pair = result.pair(*(result.names[each] for each in ends))
    else:
        raise InputError("Give the two signals of one pair as the channels.")
    samples = panels.within(result.times * 1e3, options.window)
    bins = panels.within(result.frequencies, options.band, "Hz")
    times, hertz, part = (
        result.times[samples] * 1e3,
        result.frequencies[bins],
        np.ix_(bins, samples),
    )
    values = result.values[measure][pair][part]
    [axes] = panels.stacked(figure.rows(1.15 * panels.stack_height(figure, 1))[0], 1, panels.TIME)
    scale = scale_for(values, options, result.is_contrast or measure == "imaginary")
    panels.plane(axes, times, hertz, values, scale)
    panels.hatch_edges(axes, result.times[[0, -1]] * 1e3, hertz, result.edges[bins] * 1e3)
    for test in result.tests_of(measure)[:1]:
        panels.outline(axes, times, hertz, result.significant(test)[pair][part])
        figure.remarks.append(f"Outlined: p ≤ {result.alpha:g} ({coupling.TESTS[test]}).")
    figure.remarks += ["Field spread can explain this locking."] * bool(result.spread[pair])
    figure.remarks.append(panels.HATCHED)
    scale.beside(axes, coupling.MEASURES[measure])
    axes.set_title(wrapped(result.pair_name(pair), 0.7 * figure.get_figwidth() / figure.em))
    figure.suptitle(f"{coupling.MEASURES[measure]}, {' − '.join(result.conditions)}")
