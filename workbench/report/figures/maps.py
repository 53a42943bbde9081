"""The measured field or potential beside the dipole's, on the flattened helmet or cap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from workbench.core.data import Array, Sensors
from workbench.core.data.findings import Finding
from workbench.core.data.geometry import unit
from workbench.core.data.layout import sites
from workbench.core.data.modalities import SINGLE_MODALITIES, Modality
from workbench.core.data.symbols import edge_for
from workbench.core.errors import InputError
from workbench.core.forward.dipole_patterns import dipole_patterns
from workbench.core.forward.field_maps.helmet import HelmetMap, unmarked_faults
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.core.running.memory import record_cache
from workbench.report.figures import style
from workbench.report.figures.style import Sheet
from workbench.report.figures.waveforms import fitted_channels

_COLOURS = "RdBu_r"
_UNCOVERED = (0.78, 0.78, 0.78)
_TITLE = 0.17
_UNITS = {"meg": "fT, red out", "eeg": "µV, red +"}


class MapPanel(NamedTuple):
    """The measured map of a finding; or the modelled one; or, with both flags, what that leaves."""

    title: str
    finding: Finding
    modality: Modality
    is_model: bool = False
    is_residual: bool = False


@record_cache(4)
def helmet_map(sensors: Sensors, left_out: tuple[str, ...]) -> HelmetMap:
    return HelmetMap(sensors.with_bads(left_out))


def mapped_fields(
    finding: Finding, modality: Modality = "meg"
) -> tuple[HelmetMap | VoltageMap, Array, Array]:
    """Return the map, and on it the measured and the modelled outward field (y, x) in fT.

    For "eeg" they are potentials in µV.
    """
    evoked, dipole = finding.evoked, finding.dipole
    faults, patterns = unmarked_faults(evoked), dipole.patterns
    helmet: HelmetMap | VoltageMap
    if modality == "eeg":
        helmet, scale = VoltageMap(evoked.sensors.with_bads(faults)), 1e6
    else:
        helmet, scale = helmet_map(evoked.sensors, faults), 1e15
    if patterns is None or patterns.shape[1] != len(evoked.sensors):
        patterns = dipole_patterns(dipole, evoked.sensors, None)
    measured = evoked.data[:, evoked.sample_at(float(dipole.time[0]))]
    if not np.isfinite(measured[helmet.rows]).all():
        raise InputError("Some samples are missing at this time, so there is no map.")
    return helmet, helmet.flat(measured) * scale, helmet.flat(dipole.amplitude @ patterns) * scale


def draw_maps(figure: Sheet, finding: Finding, difference: bool = True) -> None:
    """Draw the measured and the modelled field and their `difference`, on one scale.

    They are seen from above, nose up. A fit to MEG and EEG shows both in place of the difference.
    """
    modality, panels = finding.shown_modality, []
    if finding.dipole.modality() == "both":
        for each in SINGLE_MODALITIES:
            panels.append(MapPanel(each.upper(), finding, each))
            panels.append(MapPanel("Modelled", finding, each, True))
    else:
        panels.append(
            MapPanel(f"Measured, {finding.dipole.time[0] * 1e3:z.1f} ms", finding, modality)
        )
        panels.append(MapPanel("Modelled", finding, modality, True))
        panels += [MapPanel("Difference", finding, modality, True, True)] * difference
    draw_panels(figure, panels)


def draw_panels(figure: Sheet, panels: Sequence[MapPanel]) -> None:
    """Draw maps in a row. Those of one kind are of one finding, and share a scale."""
    width, height = style.size_of(figure)
    each = width / len(panels)
    for modality in dict.fromkeys(panel.modality for panel in panels):
        places = [k for k, panel in enumerate(panels) if panel.modality == modality]
        finding, middle = panels[places[0]].finding, (np.mean(places) + 0.5) / len(panels)
        try:
            helmet, measured, modelled = mapped_fields(finding, modality)
        except InputError as error:
            style.say(figure, str(error), middle, each * len(places))
            continue
        used = [measured, *(modelled for k in places if panels[k].is_model)]
        peak = max(np.abs(field[helmet.covered]).max() for field in used) or 1.0
        levels = np.array(MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(-peak, peak))
        for place in places:
            panel = panels[place]
            field = modelled if panel.is_model else measured
            box = place * each, style.LINE, each, height - _TITLE - style.LINE
            axes = style.axes_at(figure, *box)
            draw_field(axes, helmet, measured - field if panel.is_residual else field, levels)
            _draw_sites(axes, helmet, fitted_channels(finding))
            if not panel.is_residual:
                _draw_arrow(axes, helmet, finding)
            style.entitle(axes, panel.title)
        text = f"Step {levels[1] - levels[0]:g} {_UNITS[modality]}"
        y = style.LINE / 2 / height
        figure.text(middle, y, text, ha="center", va="center", size=style.SMALL, color=style.MUTED)


def draw_field(
    axes: Axes,
    helmet: HelmetMap | VoltageMap,
    field: Array,
    levels: Array,
    scale: ScalarMappable | None = None,
) -> None:
    """Draw a `field` (y, x) with contours at `levels`, whose ends are by default the scale's."""
    scale = scale or ScalarMappable(Normalize(-levels[-1], levels[-1]), _COLOURS)
    x, y, half = helmet.x, helmet.y, (helmet.x[1] - helmet.x[0]) / 2
    rim = Polygon(helmet.outline, fill=False, ec=style.MUTED, lw=0.7, zorder=3)
    axes.add_patch(rim)
    colours = scale.to_rgba(field)[..., :3]
    share = helmet.flat_coverage[..., None]
    axes.imshow(
        (colours * share + np.array(_UNCOVERED) * (1 - share)).clip(0, 1),
        origin="lower",
        extent=(x[0] - half, x[-1] + half, y[0] - half, y[-1] + half),
        interpolation="bilinear",
    ).set_clip_path(rim)
    lined = np.ma.array(field, mask=helmet.flat_coverage < 0.5)
    crossed = levels[(levels > lined.min()) & (levels < lined.max())]
    if len(crossed):
        widths = np.where(np.abs(crossed) < 1e-6 * levels[-1], 0.7, 0.2)
        axes.contour(
            x, y, lined, crossed, colors=style.INK, linewidths=widths, linestyles="solid"
        ).set_clip_path(rim)
    (left, low), (right, high) = helmet.outline.min(axis=0), helmet.outline.max(axis=0)
    middle, span = (left + right) / 2, right - left
    brow = helmet.outline[np.abs(helmet.outline[:, 0] - middle) < span / 8, 1].max(initial=low)
    nose = span * np.array([[-0.04, 0, 0.04], [0, 0.06, 0]])
    axes.plot(middle + nose[0], brow + nose[1], color=style.MUTED, lw=0.8)
    axes.set_xlim(left - 0.1 * span, right + 0.1 * span)
    axes.set_ylim(low - 0.02 * span, max(high, brow + 0.06 * span) + 0.02 * span)
    axes.set_axis_off()
    style.mark_sides(axes, "LR", 0.02, 0.95)  # In the corners, clear of an arrow at the rim.


def _draw_sites(axes: Axes, helmet: HelmetMap | VoltageMap, fitted: Array) -> None:
    """Those that were fitted are darker."""
    if isinstance(helmet, VoltageMap):
        places, used = helmet.cap.places, fitted[helmet.cap.rows]
    else:
        groups = sites(helmet.sensors)
        places = helmet.flatten(helmet.sensors.coils.centres[[rows[0] for rows in groups]])
        used = np.array([fitted[rows].any() for rows in groups])
    for chosen, alpha in [(used, 0.9), (~used, 0.25)]:
        axes.plot(*places[chosen].T, "o", ms=1.1, mew=0, color=style.INK, alpha=alpha)


def _draw_arrow(axes: Axes, helmet: HelmetMap | VoltageMap, finding: Finding) -> None:
    place, ahead = helmet.flat_arrow(finding.dipole)
    span = np.ptp(helmet.outline[:, 0])
    if not Polygon(helmet.outline).get_path().contains_point(tuple(place)):  # Below the sensors.
        shift = helmet.outline[np.linalg.norm(helmet.outline - place, axis=1).argmin()] - place
        place, ahead = place + shift, ahead + shift
    if finding.dipole.has_eeg and finding.dipole.is_radial():  # It is seen end on.
        style.mark(axes, place, finding, gid="dipole")
        return
    along = unit(ahead - place) * 0.18 * span
    axes.arrow(
        *(place - along / 2),
        *along,
        width=0.022 * span,
        head_width=0.065 * span,
        head_length=0.065 * span,
        length_includes_head=True,
        fc=style.colour_of(finding),
        ec=edge_for(style.colour_of(finding)),
        lw=0.5,
        zorder=6,
        gid="dipole",
    )
