"""Which head goes with the measurement in view, and what to draw on it."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtGui import QColor

from workbench.core.anatomy.appearance import confidence_spread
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
    Transform,
)
from workbench.core.data.geometry import unit
from workbench.core.inverse.uncertainty import as_placed
from workbench.gui.desk import Desk
from workbench.gui.theme import theme
from workbench.gui.views.colours import sequential
from workbench.gui.views.head_picture import Marker
from workbench.report.heads import same_sitting
from workbench.report.region import region_sentence
from workbench.steps.review import dipoles_of
from workbench.study.graph import Item

DISTANCE_TOP = 0.006
"""Digitised points this far from the scalp, or farther, get the last colour."""
_MOST_TAGS = 8


@dataclass(frozen=True)
class Head:
    """An anatomy, and how the measurement in view sits on it, if that is known."""

    item: Item
    anatomy: Anatomy
    measurement: Item | None
    sensors: Sensors | None
    fit_item: Item | None
    fit: Coregistration | None
    head_to_mri: Transform | None

    def placed(self, dipoles: Dipoles) -> Dipoles:
        """Return the dipoles with the error of this head's coregistration in their regions."""
        if not self.head_to_mri:
            return dipoles
        points = self.sensors.digitization if self.sensors else None
        return as_placed(dipoles, self.anatomy, self.head_to_mri, points)


def measurement_in_view(desk: Desk) -> Item | None:
    return desk.item(Recording) or desk.item(Averages)


def made_for_measurement(desk: Desk, kind: type) -> list[Item]:
    """The items of a kind that hold for the measurement in view, the one last chosen first.

    They were made for it, or for one with the very same digitised points: another sitting has
    another head frame.
    """
    if not (measurement := measurement_in_view(desk)):
        return []
    graph, sensors = desk.graph, desk.result(measurement).sensors
    return [
        item
        for item in desk.focus.latest_first(graph)
        if item.holds(kind)
        and item.sources
        and (source := graph[item.sources[0]]).holds(Recording, Averages)
        if same_sitting(desk.result(source).sensors, sensors)
    ]


def head_in_view(desk: Desk) -> Head | None:
    if not (item := desk.item(Anatomy)):
        return None
    anatomy, measurement = desk.result(item), measurement_in_view(desk)
    fit_item = next(
        (
            each
            for each in made_for_measurement(desk, Coregistration)
            if item.number in each.sources
        ),
        None,
    )
    fit = desk.result(fit_item) if fit_item else None
    placed = fit or (anatomy if item in made_for_measurement(desk, Anatomy) else None)
    sensors = desk.result(measurement).sensors if measurement else None
    return Head(
        item, anatomy, measurement, sensors, fit_item, fit, placed.head_to_mri if placed else None
    )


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


def shares_head_frame(desk: Desk, item: Item) -> bool:
    """Whether a fit was made in the sitting that is in view. One from a file may be anybody's."""
    data, measurement = desk.data_of(item), measurement_in_view(desk)
    return bool(
        data
        and measurement
        and same_sitting(desk.result(data).sensors, desk.result(measurement).sensors)
    )


def finding_markers(found: Findings, head: Head, chosen: int | None = None) -> list[Marker]:
    """The accepted findings. The row `chosen` comes last, whatever its verdict, after its
    members."""
    if not (head_to_mri := head.head_to_mri):
        return []
    reviews = [found.dipoles.review(row) for row in range(len(found))]
    rows = [row for row, each in enumerate(reviews) if each.verdict == "accepted" and row != chosen]
    markers = []
    for row in rows if chosen is None else [*rows, chosen]:
        finding, review = found.finding(row), reviews[row]
        colour = QColor(review.colour) if review.colour else theme.colour("dipole")
        if row == chosen and finding.members:
            places = head_to_mri.move(finding.members.position, "head")
            markers += [Marker(place, colour, is_trail=True) for place in places]
        markers += dipole_markers(head.placed(finding.dipole), head_to_mri, colour, review.name)
    return markers


def region_in_hand(desk: Desk, head: Head | None) -> str:
    """Describe the region of the live dipole, or else of the dipole in hand; empty if none."""
    dipole, item = desk.live.dipole, desk.fit_in_hand()
    if not dipole and item and shares_head_frame(desk, item) and not desk.is_stale(item):
        dipoles = dipoles_of(desk.result(item))
        dipole = dipoles.pick([desk.row_of(item)]) if len(dipoles) else None
    return region_sentence(head.placed(dipole) if head else dipole) if dipole else ""


def shown_dipole_markers(desk: Desk, head: Head) -> list[Marker]:
    """What is accepted; the fit in hand, a sequence as its trajectory; and the live dipole.

    The last marker is the one that matters most.
    """
    if not head.head_to_mri:
        return []
    graph, in_hand, markers, last = desk.graph, desk.fit_in_hand(), [], []
    fits = graph.holding(Dipoles, DipoleModel, Findings)
    for item in (graph.chain(each)[-1] for each in fits if not each.adjusts):
        if desk.is_stale(item) or not shares_head_frame(desk, item):
            continue
        result = desk.result(item)
        if isinstance(result, Findings):
            markers += finding_markers(result, head)
            continue
        dipoles, is_sequence = dipoles_of(result), isinstance(result, Dipoles)
        rows = [
            row
            for row in range(len(dipoles))
            if item == in_hand or dipoles.review(row).verdict == "accepted"
        ]
        rows = rows if is_sequence else [row for row in rows if result.enabled[row]]
        for row, marker in zip(
            rows,
            dipole_markers(
                head.placed(dipoles.pick(rows)), head.head_to_mri, theme.colour("dipole")
            ),
            strict=True,
        ):
            review, is_chosen = dipoles.review(row), item == in_hand and row == desk.row_of(item)
            usual = marker.colour if is_sequence else theme.series(row)
            marker = marker._replace(colour=QColor(review.colour) if review.colour else usual)
            text = review.name or f"{dipoles.time[row] * 1e3:.0f} ms"
            if is_chosen:
                last = [marker._replace(text=text)]
            elif is_sequence and review.verdict != "accepted":
                markers.append(Marker(marker.position, marker.colour, is_trail=True))
            else:
                markers.append(
                    marker._replace(text=text if len(rows) <= _MOST_TAGS else review.name)
                )
    if desk.live.dipole:
        last += dipole_markers(
            head.placed(desk.live.dipole), head.head_to_mri, theme.colour("cursor"), "Live"
        )
    return markers + last
