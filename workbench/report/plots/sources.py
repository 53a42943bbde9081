"""Values at sources: on the cortex, or on slices for a lattice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from workbench.core.anatomy.cortex.sheets import rows_at
from workbench.core.anatomy.slices import SlicePlane
from workbench.core.data import (
    Array,
    Forward,
    Regions,
    RegionSpectra,
    SourceEstimate,
    SourceMap,
    SourceSpace,
)
from workbench.core.data.condition_colours import noted_colours
from workbench.core.data.region_spectra import BAND_QUANTITIES
from workbench.core.errors import InputError
from workbench.core.imaging.estimates.geometry import (
    among,
    check_positions,
    spacing_of,
    within_subject,
)
from workbench.core.imaging.regions.parcels import parcel_numbers, parcels_in
from workbench.report.figures import style
from workbench.report.plots import heads, panels
from workbench.report.plots.cortex import Paint, draw_views, views_height
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.paper import PaperFigure, with_unit, wrapped
from workbench.report.plots.registry import plotter
from workbench.report.plots.rhythms import measure_of, spectrum_plot
from workbench.report.plots.scales import PlotScale, activity_scale, colours_at, scale_for, series

MAP_OPTIONS = ("colours", "limits", "surface", "subject")
_MOST_TIMES, _MOST_IN_KEY = 8, 12
_RECORDING_SPAN = 1.0
_ALPHA = (8.0, 13.0)
_OVERLAY_PIXELS = 400
_TISSUE = (0.3, 0.3, 0.3, 1.0)


def in_subject(sources: SourceSpace, options: PlotOptions) -> SourceSpace:
    """Return the sources in the head that the options give, or refuse if they cannot be drawn."""
    if isinstance(options.subject, Forward):
        sources = among(sources, options.subject.sources)
    elif anatomy := heads.anatomy_of(options):
        sources = within_subject(sources, anatomy)
    if sources.vertices and not sources.anatomy.cortex:
        raise InputError(
            "These sources come from mne, or from a file that holds no cortex. Give as subject the "
            "subject or the forward model that they were made with."
        )
    check_positions(sources)
    if options.surface and not sources.vertices:
        raise InputError("These sources are on a lattice, so they have no surface.")
    return sources


def draw_paints(
    figure: PaperFigure,
    sources: SourceSpace,
    paints: Sequence[Paint],
    options: PlotOptions,
    names: Sequence[str] = (),
    below: Sequence[float] = (),
) -> list[SubFigure]:
    """Draw each paint on the brain, and return further rows of the heights `below`."""
    figure.remarks.append(sources.anatomy.caveat)
    if sources.vertices:
        surface = options.surface or "inflated"
        top, *rest = figure.rows(views_height(figure, sources, surface, len(paints)), *below)
        draw_views(figure, top, sources, surface, paints, names)
        return rest
    sources, slicer = (
        replace(sources, spacing=spacing_of(sources)),
        heads.slicer_for(sources.anatomy),
    )
    figure.remarks += ["Grey: the extent of the sources."] * _is_headless(sources)
    box = heads.box_around(sources.positions, 0.015)
    high = heads.slices_height(figure, box) + 1.4 * figure.em * (len(paints) > 1)
    sheets = figure.rows(*[high] * len(paints), *below)
    for place, (sheet, paint) in enumerate(zip(sheets, paints, strict=False)):
        sizes = np.nan_to_num(np.abs(paint.values))
        tops = sources.positions[sizes == sizes.max()]
        point = tops[np.linalg.norm(tops - tops.mean(axis=0), axis=1).argmin()]
        for axis, axes in enumerate(heads.slices_in_a_row(figure, sheet, slicer, point, box)):
            _overlay(axes, SlicePlane(axis), sources, paint, point, box)
        if len(paints) > 1:
            sheet.suptitle(names[place])
    return sheets[len(paints) :]


def _overlay(
    axes: Axes, plane: SlicePlane, sources: SourceSpace, paint: Paint, point: Array, box: Array
) -> None:
    low, high = box[:, plane.axes]
    x, y = (low + np.outer((np.arange(_OVERLAY_PIXELS) + 0.5) / _OVERLAY_PIXELS, high - low)).T
    rows = rows_at(sources, plane.positions(point, np.stack(np.meshgrid(x, y), -1)), plane.axis)
    image = paint.colours(np.append(paint.values, np.nan))[rows]
    extent = low[0] * 1e3, high[0] * 1e3, low[1] * 1e3, high[1] * 1e3
    if _is_headless(sources):
        tissue = np.where(rows[..., None] >= 0, _TISSUE, 0.0)
        axes.imshow(tissue, origin="lower", extent=extent, interpolation="nearest", zorder=2.4)
    axes.imshow(image, origin="lower", extent=extent, interpolation="nearest", zorder=2.5)


def _is_headless(sources: SourceSpace) -> bool:
    anatomy = sources.anatomy
    return not (anatomy.t1 or anatomy.surfaces or anatomy.cortex)


def _bar_row(figure: PaperFigure, sheet: SubFigure, scale: PlotScale, label: str) -> None:
    axes = sheet.subplots()
    axes.set_axis_off()
    label = wrapped(label, 0.95 * figure.get_figwidth() / figure.em)
    scale.draw_bar(axes.inset_axes((0.2, 0.1, 0.6, 0.8)), label, lying=True)


def draw_values(
    figure: PaperFigure,
    sources: SourceSpace,
    values: Array,
    label: str,
    unit: str,
    options: PlotOptions,
    *,
    signed: bool | None = None,
    masked: bool = False,
    parcels: Array | None = None,
    names: Sequence[str] = (),
    below: Sequence[float] = (),
) -> list[SubFigure]:
    """Draw `values` (maps, sources) over a colour bar; return further rows of the heights `below`.

    Values of `parcels` all show, but for 0, which stands for none. Others have a threshold.
    """
    signed = bool((values < 0).any()) if signed is None else signed
    if parcels is None:
        scale = activity_scale(values, options, signed, unit, masked)
    else:
        values = np.where(values == 0, np.nan, values)
        scale = scale_for(values, options, signed, unit, from_zero=False)
    paints = [Paint(each, scale.rgba, parcels, masked) for each in scale.placed(values)]
    bar, *rest = draw_paints(figure, sources, paints, options, names, [4.2 * figure.em, *below])
    _bar_row(figure, bar, scale, with_unit(label or ("Change" if scale.warp else "Value"), unit))
    return rest


def _is_masked(values: Array) -> bool:
    """Whether a test or a threshold has set the small values to 0."""
    sizes = np.abs(values[np.isfinite(values)])
    return bool((sizes == 0).any() and sizes.any() and sizes[sizes > 0].min() > 0.05 * sizes.max())


@plotter(SourceMap, MAP_OPTIONS)
def draw_source_map(figure: PaperFigure, found: SourceMap, options: PlotOptions) -> None:
    sources, values = in_subject(found.sources, options), found.values
    parcels, masked = parcels_in(sources, values), _is_masked(values)
    draw_values(
        figure, sources, values[None], "", found.unit, options, masked=masked, parcels=parcels
    )
    figure.suptitle(found.title)


@plotter(SourceEstimate, (*MAP_OPTIONS, "time", "window"))
def draw_estimate(figure: PaperFigure, estimate: SourceEstimate, options: PlotOptions) -> None:
    """The brain at the chosen times or at the peak, over the strongest value at each time."""
    sources, times = in_subject(estimate.sources, options), estimate.times * 1e3
    if len(options.time) > _MOST_TIMES:
        raise InputError(f"A figure has room for {_MOST_TIMES} times at most.")
    samples = [estimate.sample_at(time / 1e3) for time in options.time]
    shown = panels.within(times, options.window)
    if estimate.continuous and not options.window:  # All of a recording would take minutes.
        reach = round(_RECORDING_SPAN * estimate.sfreq / 2) + 1
        shown = shown[max(min(samples, default=0) - reach, 0) : max(samples or [reach]) + reach]
    blocks = estimate.blocks(int(shown[0]), int(shown[-1]) + 1)
    course = np.concatenate([np.nan_to_num(np.abs(each)).max(axis=0) for _, each in blocks])
    samples = samples or [int(shown[course.argmax()])]
    values = np.array([estimate.read(k, k + 1)[:, 0] for k in samples], float) * estimate.factor
    is_map, unit = estimate.n_samples == 1, estimate.shown_unit
    names = [f"{times[k]:z.0f} ms".replace("-", "−") for k in samples]
    is_tested = bool(getattr(estimate.activity, "masked", False))
    below = draw_values(
        figure,
        sources,
        values,
        estimate.method,
        unit,
        options,
        signed=estimate.signed or bool((values < 0).any()),
        masked=is_tested or _is_masked(values),
        parcels=parcels_in(sources, values[0]) if is_map else None,
        names=names,
        below=[] if is_map else [0.75 * figure.panel],
    )
    for sheet in below:
        [axes] = panels.stacked(sheet, 1, panels.TIME)
        [colour] = colours_at(noted_colours(estimate).of([estimate.condition]))
        axes.plot(times[shown], course * estimate.factor, color=colour)
        for sample in samples:
            axes.axvline(times[sample], color=style.INK, lw=0.5, ls=(0, (3, 2)))
        axes.set(ylabel=with_unit("Largest", unit).replace(" ", "\n", 1), ylim=(0, None))
        axes.locator_params("y", nbins=3)
    figure.remarks += ["No cluster is significant."] * (
        is_tested and not course.any() and not options.window
    )
    figure.suptitle(estimate.title + f", at {names[0]}" * (len(names) == 1 and not is_map))


@plotter(Regions, ("channels", "surface", "subject"))
def draw_regions(figure: PaperFigure, regions: Regions, options: PlotOptions) -> None:
    """Each region in a colour of its own."""
    chosen = tuple(
        regions.items[k] for k in panels.named(regions.names, options.channels, "region")
    )
    if not chosen:
        raise InputError("There is no region to draw.")
    parcels, colours = parcel_numbers(replace(regions, items=chosen)), series(len(chosen))
    table = np.vstack([np.zeros(4), to_rgba_array(colours)])
    paint = Paint(parcels + 1.0, lambda each: table[np.nan_to_num(each).astype(int)], parcels)
    draw_paints(figure, in_subject(regions.sources, options), [paint], options)
    if len(chosen) <= _MOST_IN_KEY:
        figure.key |= {e.name: Patch(color=c) for e, c in zip(chosen, colours, strict=True)}
    else:
        figure.suptitle(f"{len(chosen)} regions")


@plotter(RegionSpectra, (*MAP_OPTIONS, "band", "measure", "channels"))
def draw_region_spectra(figure: PaperFigure, spectra: RegionSpectra, options: PlotOptions) -> None:
    """One band on the brain, over the regions' spectra."""
    quantity = measure_of(options, list(BAND_QUANTITIES), "relative")
    is_usual = spectra.whole[0] <= _ALPHA[0] and _ALPHA[1] <= spectra.whole[1]
    band = options.band or (_ALPHA if is_usual else spectra.whole)
    found = spectra.band_map(band, quantity)  # type: ignore[arg-type]
    [sheet] = draw_values(
        figure,
        in_subject(found.sources, options),
        found.values[None],
        found.title,
        found.unit,
        options,
        parcels=parcel_numbers(spectra.regions),
        below=[figure.panel],
    )
    rows = panels.named(spectra.names, options.channels, "region")
    span = min(spectra.whole[0], band[0]), max(spectra.whole[1], band[1])
    bins = panels.within(spectra.frequencies, span, "Hz")
    [axes] = panels.stacked(sheet, 1, panels.FREQUENCY)
    amplitudes, names = spectra.amplitudes()[rows][:, bins], [spectra.names[k] for k in rows]
    spectrum_plot(figure, axes, spectra.frequencies[bins], amplitudes, names)
    axes.axvspan(*band, color="#eceef1", lw=0, zorder=0)
    axes.set_ylabel("nAm/√Hz")
    figure.suptitle(spectra.title)
