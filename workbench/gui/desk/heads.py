"""Which head goes with the measurement in view, and what to draw on it."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtGui import QColor

from workbench.core.anatomy.appearance import confidence_spread
from workbench.core.clinical.spikes.tally import is_located, located
from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    Recording,
    Sensors,
    SourceMap,
    SourceSpace,
    Spikes,
    Structure,
    Transform,
)
from workbench.core.data.geometry import unit
from workbench.core.dipoles.review import dipoles_of
from workbench.core.forward.heads.model import HeadModel
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.colours import sequential
from workbench.gui.views.head.picture import Marker
from workbench.report.region import region_sentence
from workbench.study.graph import Item
from workbench.study.patient.findings import ListedFinding
from workbench.study.patient.resolver import CORTEX_STEP, Placing

DISTANCE_TOP = 0.006
"""Digitised points this far from the scalp, or farther, get the last colour."""
_MOST_TAGS, _MOST_NAMES = 8, 2
_ON_A_HEAD = (Anatomy, Coregistration, HeadModel, SourceMap, SourceSpace, Structure)


@dataclass(frozen=True)
class Head:
    """An anatomy, and how the measurement in view sits on it, if that is known.

    `anatomy` has the cortex that was made of `item`.
    """

    item: Item
    anatomy: Anatomy
    measurement: Item | None
    sensors: Sensors | None
    fit_item: Item | None
    fit: Coregistration | None
    head_to_mri: Transform | None


def measurement_in_view(desk: Desk) -> Item | None:
    return desk.item(Recording) or desk.item(Averages)


def head_in_view(desk: Desk) -> Head | None:
    """The head that is selected, or else the one that the data in view are placed on."""
    resolver, measurement = desk.resolver, measurement_in_view(desk)
    item, selected = desk.item(Anatomy), desk.graph.get(desk.focus.selected)
    context = measurement and resolver.context(measurement)
    if context and selected and resolver.visit_of(selected) is context.visit:
        context = resolver.context(selected)
    if context and context.placing and not (selected and selected.holds(*_ON_A_HEAD)):
        heads = (e for e in desk.graph.ancestry(context.placing.item)[::-1] if e.holds(Anatomy))
        item = next(heads, item)
    if not item:
        return None
    item = resolver.head_of(item)
    anatomy = desk.result(item)
    is_cortex = selected and selected.step == CORTEX_STEP and resolver.head_of(selected) == item
    if selected and is_cortex and not desk.is_stale(selected):
        anatomy = desk.result(selected)
    elif anatomy.surfaces or not (selected and selected.number == item.number):
        anatomy = resolver.with_cortex(anatomy)
    placing = context and context.placing_on(anatomy)
    fit_item = placing.item if placing and placing.item.holds(Coregistration) else None
    fit = desk.result(fit_item) if fit_item else None
    sensors = desk.result(measurement).sensors if measurement else None
    return Head(
        item, anatomy, measurement, sensors, fit_item, fit, placing.head_to_mri if placing else None
    )


def structures_in(desk: Desk, anatomy: Anatomy) -> tuple[Structure, ...]:
    """The lesions and the vessels that were found in an anatomy."""
    return tuple(map(desk.result, desk.resolver.structures_on(anatomy)))


def distance_colours(distances: Array) -> Array:
    return sequential(np.abs(distances) / DISTANCE_TOP)


def dipole_markers(
    dipoles: Dipoles, head_to_mri: Transform, colour: QColor, text: str = ""
) -> list[Marker]:
    positions, directions = (
        head_to_mri.move(dipoles.position, "head"),
        head_to_mri.rotate(unit(dipoles.moment), "head"),
    )
    markers = []
    for position, direction, covariance in zip(
        positions, directions, dipoles.uncertainty, strict=True
    ):
        spread = confidence_spread(covariance, head_to_mri)
        markers.append(Marker(position, colour, text, direction, spread))
    return markers


def placing_of(desk: Desk, item: Item | None, anatomy: Anatomy) -> Placing | None:
    """How a fit lies on the head that a view shows. The live dipole's item is None."""
    item = item or measurement_in_view(desk)
    return desk.resolver.context(item).placing_on(anatomy) if item else None


def _listed_marker(finding: ListedFinding, placing: Placing, text: str) -> Marker:
    assert finding.dipole
    dipole = placing.placed(finding.dipole)
    marker = dipole_markers(dipole, placing.head_to_mri, QColor(finding.colour), text)[0]
    return marker._replace(shape=finding.shape)


def region_in_hand(desk: Desk, head: Head | None, in_hand: Item | None = None) -> str:
    """Describe the region of the live dipole, or else of the dipole in hand; empty if none."""
    dipole, item = desk.live.dipole, None if desk.live.dipole else in_hand or _in_hand(desk)
    if item and desk.graph.runs_of(item) and not desk.is_stale(item):
        dipoles = dipoles_of(desk.result(item))
        dipole = dipoles.pick([desk.row_of(item)]) if desk.row_of(item) < len(dipoles) else None
    placing = head and placing_of(desk, item, head.anatomy)
    return region_sentence(placing.placed(dipole) if placing else dipole) if dipole else ""


def _in_hand(desk: Desk) -> Item | None:
    """A protocol's or a cluster's proposal shows only where it is reviewed."""
    selected = desk.graph.get(desk.focus.selected)
    listed = (
        desk.listed(selected).get(desk.focus.row) if selected and selected.holds(Findings) else None
    )
    return listed.item if listed and listed.number else desk.fit_in_hand()


def shown_dipole_markers(desk: Desk, head: Head) -> list[Marker]:
    return markers_on(desk, head.anatomy)


def markers_on(desk: Desk, anatomy: Anatomy, in_hand: Item | None = None) -> list[Marker]:
    """The accepted findings of every run; the fit in hand; and the live dipole.

    The last marker is the one that matters most.
    """
    in_hand, markers = in_hand or _in_hand(desk), []
    accepted = [each for each in desk.findings if each.number and not desk.is_stale(each.item)]
    for each in accepted:
        is_chosen = each.item == in_hand and each.row == desk.row_of(each.item)
        if not is_chosen and (placing := each.context.placing_on(anatomy)):
            text = each.title if len(accepted) <= _MOST_NAMES else str(each.number)
            markers.append(_listed_marker(each, placing, text))
    if in_hand and not desk.is_stale(in_hand) and (placing := placing_of(desk, in_hand, anatomy)):
        markers += _markers_in_hand(desk, in_hand, placing)
    if desk.live.dipole and (placing := placing_of(desk, None, anatomy)):
        live = placing.placed(desk.live.dipole)
        markers += dipole_markers(live, placing.head_to_mri, theme.colour("cursor"), "Live")
    return markers


def _markers_in_hand(desk: Desk, item: Item, placing: Placing) -> list[Marker]:
    """Its dipoles that have no number, a sequence as its trajectory, and last the chosen one."""
    result, listed, chosen = desk.result(item), desk.listed(item), desk.row_of(item)
    dipoles, is_model = dipoles_of(result), isinstance(result, DipoleModel)
    rows = [chosen] if isinstance(result, Findings) else range(len(dipoles))
    rows = [row for row in rows if row < len(dipoles) and (not is_model or result.enabled[row])]
    placed = placing.placed(dipoles.pick(rows))
    is_drawn = is_located(dipoles)
    markers, last, original = [], [], desk.graph.original(item)
    for row, marker in zip(
        rows, dipole_markers(placed, placing.head_to_mri, theme.colour("dipole")), strict=True
    ):
        review, entry = dipoles.review(row), listed.get(row)
        usual = theme.series(row) if is_model else marker.colour
        text = review.name or f"{dipoles.time[row] * 1e3:z.0f} ms"
        marker = marker._replace(colour=QColor(review.colour) if review.colour else usual)
        if entry and (entry.number or entry.function != "dipole"):
            marker = marker._replace(colour=QColor(entry.colour), shape=entry.shape)
            text = entry.title if entry.number else text
        if row == chosen:
            members = entry and entry.members
            members = located(members) if members and members.are_independent else members
            places = placing.head_to_mri.move(members.position, "head") if members else ()
            last = [
                Marker(each, marker.colour, is_scatter=True, shape=marker.shape) for each in places
            ]
            last.append(marker._replace(text=text))
        elif entry and entry.number:
            continue
        elif is_model:
            markers.append(marker._replace(text=text if len(rows) <= _MOST_TAGS else review.name))
        else:
            apart = dipoles.are_independent or bool(desk.resolver.inputs_of(original, Spikes))
            dot = Marker(marker.position, marker.colour, is_trail=not apart, is_scatter=apart)
            markers += [dot._replace(shape=marker.shape)] if is_drawn[row] or not apart else []
    return markers + last
