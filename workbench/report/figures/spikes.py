"""All spike dipoles on series of slices, and one cluster with a typical spike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from workbench.core.data import Anatomy, Array, Dipoles, Structure, Transform
from workbench.core.data.findings import Finding, Landmark
from workbench.core.data.kinds import KINDS
from workbench.core.data.modalities import SINGLE_MODALITIES
from workbench.report.figures import style
from workbench.report.figures.brain import brain_of
from workbench.report.figures.maps import MapPanel, draw_panels
from workbench.report.figures.slices import Slicer, draw_slices
from workbench.report.figures.style import Key, Sheet
from workbench.report.figures.tags import TAG, draw_tags, slots_below

SERIES_HEIGHT = 4.4
_SLICES, _CLOSEST = 4, 0.005
_GAP, _HEADER, _FOOT = 0.06, 0.17, TAG + 0.05
_EVIDENCE, _CLOSE_UPS = 2.2, 1.75
_NAMES, _SCALE = 0.62, 0.08
_ROUND = np.outer(10.0 ** np.arange(-2, 7), [1, 2, 5]).ravel()


class TraceGroup(NamedTuple):
    """Channels of one `kind` on one scale: `data` (n, samples) in SI units under their `names`."""

    title: str
    kind: str
    names: Sequence[str]
    data: Array


class TypicalSpike(NamedTuple):
    """One spike as a `finding` of its own, with the `traces` to show, by "MEG", "EEG" and "ECG"."""

    finding: Finding
    traces: Mapping[str, Sequence[TraceGroup]]


def slice_levels(values: Array, count: int = _SLICES) -> Array:
    """Return `count` rising levels, at least 5 mm apart, that pass near the `values` (n,)."""
    levels = np.linspace(values.min(), values.max(), 2 * count + 1)[1::2]
    for _ in range(20):
        nearest = np.abs(values[:, None] - levels).argmin(axis=1)
        counts = np.bincount(nearest, minlength=count)
        sums = np.bincount(nearest, values, count)
        levels = np.where(counts > 0, sums / counts.clip(1), levels)
    spread = np.r_[0, np.diff(np.sort(levels)).clip(_CLOSEST).cumsum()]
    return spread + levels.mean() - spread.mean()


def draw_spike_series(
    figure: Sheet,
    clusters: Sequence[Landmark],
    numbers: Sequence[str],
    strays: Dipoles | None,
    anatomy: Anatomy,
    head_to_mri: Transform,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    radiological: bool = False,
    are_strays: bool = True,
) -> None:
    """Draw a row of coronal and a row of axial slices, with every dipole once in each.

    A dipole is projected onto the nearest slice of its row. The `strays` are hollow; unless they
    all `are_strays`, some are of clusters that nobody has accepted.
    """
    slicer = Slicer(
        anatomy, head_to_mri.directed("head", "mri"), structures, faceless, radiological
    )
    groups = [each.members or each.dipole.pick([]) for each in clusters]
    groups += [strays] if strays else []
    places = [slicer.head_to_mri.move(each.position, "head") for each in groups]
    centres = np.reshape([each.dipole.position[0] for each in clusters], (-1, 3))
    centres, every = slicer.head_to_mri.move(centres, "head"), np.vstack(places)
    xyz = np.vstack([every, *(each.xyz for each in brain_of(anatomy)[0])])
    xyz = xyz if len(xyz) > len(every) else np.vstack([every, slicer.box])
    low, high = xyz.min(axis=0) - 0.007, xyz.max(axis=0) + 0.007
    width, height = style.size_of(figure)
    wide, bottom = (width + _GAP) / _SLICES - _GAP, 2 * style.LINE
    room = height - bottom - 2 * (_HEADER + _FOOT)
    scale = min(wide / (high - low)[0], room / (high - low)[1:].sum())
    key: Key = {}
    farthest = 0.0
    for axis in (2, 1):
        tall = room * (high - low)[3 - axis] / (high - low)[1:].sum()
        levels = slice_levels(every[:, axis])[:: -1 if axis == 1 else 1]
        farthest = max(farthest, np.abs(every[:, axis, None] - levels).min(axis=1).max())
        for place, level in enumerate(levels):
            axes = style.axes_at(figure, place * (wide + _GAP), bottom + _FOOT, wide, tall)
            point = np.where(np.arange(3) == axis, level, (low + high) / 2)
            key |= slicer.draw(axes, axis, point, np.array([wide, tall]) / scale / 2, sulci=False)
            plane = slicer.plane(axis)
            slicer.entitle(axes, axis, f"{plane.title}, {plane.caption(point)[4:]}")
            *members, here = (
                np.abs(each[:, axis, None] - levels).argmin(axis=1) == place
                for each in [*places, centres]
            )
            for cluster, group, shown in zip(clusters, groups, members, strict=False):
                slicer.draw_members(axes, axis, group.pick(shown), cluster, 4.5)
            if strays:
                style.mark_strays(axes, places[-1][members[-1]][:, plane.axes] * 1e3)
            rows = np.flatnonzero(here).tolist()
            points, slots = centres[rows][:, plane.axes] * 1e3, slots_below(axes, 0.6 * TAG + 0.01)
            draw_tags(axes, points, [numbers[row] for row in rows], slots)
        bottom += tall + _HEADER + _FOOT
    own: Key = {}
    if clusters:
        count = sum(map(len, groups[: len(clusters)]))
        own[f"Spike dipole ({count}), with its direction"] = style.symbol(clusters[0], 4.5)
    if strays:
        own[f"In no {'cluster' if are_strays else 'accepted cluster'} ({len(strays)})"] = (
            style.stray_symbol()
        )
    style.key(figure, own | key, style.LINE)
    note = "A template's head, not the patient's. " * anatomy.is_template
    note += "Each row has every dipole once, on the nearest slice: at most "
    style.footnote(figure, f"{note}{np.ceil(farthest * 1e3):.0f} mm from its true place.", scale)


def cluster_height(with_head: bool = True) -> float:
    """Return the height in inches that suits `draw_cluster`."""
    return _EVIDENCE + _CLOSE_UPS * with_head


def draw_cluster(
    figure: Sheet,
    finding: Finding,
    spike: TypicalSpike,
    anatomy: Anatomy | None = None,
    head_to_mri: Transform | None = None,
    structures: Sequence[Structure] = (),
    faceless: bool = False,
    radiological: bool = False,
) -> None:
    """Draw a typical spike's traces and maps, and below them enlarged slices if there is a head."""
    heights = (_EVIDENCE, _CLOSE_UPS)[: 1 + bool(anatomy and head_to_mri)]
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights, width_ratios=(4.6, 2.4))
    _draw_traces(figure.add_subfigure(grid[0, 0]), spike)
    rows = _map_rows(finding, spike)
    maps = figure.add_subfigure(grid[0, 1])
    cells = maps.add_gridspec(len(rows), 1)
    for place, panels in enumerate(rows):
        draw_panels(maps.add_subfigure(cells[place]), panels)
    if anatomy and head_to_mri:
        slices = figure.add_subfigure(grid[1, :])
        draw_slices(slices, finding, anatomy, head_to_mri, structures, faceless, radiological)


def _map_rows(finding: Finding, spike: TypicalSpike) -> list[list[MapPanel]]:
    """The spike's own maps, and then those of the average that the finding was fitted to."""
    own, rows = spike.finding, []
    kinds = [each for each in SINGLE_MODALITIES if each.upper() in spike.traces]
    for each in kinds:
        rows.append([MapPanel(f"This spike, {each.upper()}", own, each)])
        if own.dipole.modality() in (each, "both"):
            rows[-1].append(MapPanel("Its dipole", own, each, True))
    if (count := round(finding.evoked.trials)) < 2:
        return rows
    shown = finding.shown_modality
    average = [MapPanel(f"Average of {count}", finding, shown)]
    average.append(MapPanel("Its dipole", finding, shown, True))
    first = [row[0] for row in rows] if len(rows) > 1 else rows[0]
    return [average] if own.evoked is finding.evoked else [first, average]


def _draw_traces(figure: Sheet, spike: TypicalSpike) -> None:
    """MEG and EEG stand side by side, each above the ECG."""
    columns = [name for name in ("MEG", "EEG") if name in spike.traces]
    width, height = style.size_of(figure)
    each, time = width / len(columns), float(spike.finding.dipole.time[0])
    times = (spike.finding.evoked.times - time) * 1e3
    for place, name in enumerate(columns):
        box = place * each + _NAMES, 0.3, each - _NAMES - _SCALE, height - 0.33
        axes = style.plot_at(figure, box, "", "Time from the fit (ms)", "")
        axes.spines["left"].set_visible(False)
        axes.set(yticks=[], xlim=(times[0], times[-1]), gid=name)
        axes.axvline(0, color=style.FAINT, lw=0.8, zorder=1)
        lane = 0.0
        for groups in (spike.traces[name], spike.traces.get("ECG", ())):
            for group in groups:
                peak = max(np.nan_to_num(np.abs(each.data)).max() for each in groups)
                lane = _draw_group(axes, times, group, lane, peak * KINDS[group.kind].per_si)
        axes.set_ylim(-lane - 0.6, 0.1)


def _draw_group(axes: Axes, times: Array, group: TraceGroup, lane: float, peak: float) -> float:
    """Below a heading at `lane`, which counts down. Return the first free one."""
    values, colour = group.data * KINDS[group.kind].per_si, style.TRACES.get(group.kind, style.INK)
    step = _ROUND[
        np.searchsorted(_ROUND, peak / (0.9 if group.kind == "ecg" else 1.6)).clip(max=26)
    ]
    is_electric = group.kind in ("eeg", "bipolar")
    spacing = f"{step:g} {KINDS[group.kind].unit} a lane" + ", negative up" * is_electric
    shift = axes.get_yaxis_transform()
    left = -_NAMES * axes.figure.dpi / axes.bbox.width + 0.02
    look: dict[str, Any] = {
        "transform": shift,
        "va": "center",
        "size": style.SMALL,
        "parse_math": False,
    }
    heading = axes.text(left, -lane - 0.45, f"{group.title}: {spacing}", color=style.MUTED, **look)
    heading.set_bbox({"fc": "white", "lw": 0, "pad": 0})
    levels = -lane - 1.6 - np.arange(len(values))
    heights = levels[:, None] + values / step * (-1 if is_electric else 1)
    curves = np.stack(np.broadcast_arrays(times, heights), axis=-1)
    axes.add_collection(LineCollection(list(curves), colors=colour, linewidths=0.5, zorder=4))
    for level, name in zip(levels, group.names, strict=True):
        axes.text(-0.02, level, style.shortened(name, 12), ha="right", color=style.INK, **look)
    return lane + len(values) + 1.2
