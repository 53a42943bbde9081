"""Which dipoles are marked for the navigator, on which MRI, and where in the scanner's frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.spikes.tally import located
from workbench.core.clinical.surgery.navigator import is_other_visit, is_within
from workbench.core.data import (
    Anatomy,
    Array,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    Sensors,
    Transform,
    Volume,
)
from workbench.core.data.geometry import unit
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.symbols import SYMBOLS
from workbench.core.dipoles.review import dipoles_of
from workbench.core.dipoles.uncertainty.errors import as_coregistered
from workbench.core.errors import InputError
from workbench.core.feedback import warn

_KEPT = ("time", "position", "moment", "goodness", "volume")


class Mark(NamedTuple):
    """One named `dipole` to mark, with the single ones that it sums up, and its head's place.

    `function` is a key of `SYMBOLS`.
    """

    dipole: Dipoles
    members: Dipoles | None
    head_to_mri: Transform
    function: str


class MarkerPlaces(NamedTuple):
    """The marked `dipoles`, with their `positions` and `directions` (n, 3) in the scanner's frame,
    and the positions (m, 3) there of their `members`, whose `owners` (m,) are rows of them."""

    dipoles: Dipoles
    positions: Array
    directions: Array
    members: Array
    owners: Array


def marker_places(marks: Sequence[Mark], to_scanner: Transform, members: bool) -> MarkerPlaces:
    """Return where the marks lie, with the single dipoles that they sum up if `members`."""
    moves = [(each, each.head_to_mri.then(to_scanner)) for each in marks]
    singles = [move.move(_kept(each.members), "head") for each, move in moves if members]
    currents = [move.rotate(np.nan_to_num(each.dipole.moment), "head") for each, move in moves]
    return MarkerPlaces(
        _joined([each.dipole for each in marks]),
        np.vstack([move.move(each.dipole.position, "head") for each, move in moves]),
        unit(np.vstack(currents)),
        np.vstack([np.empty((0, 3)), *singles]),
        np.repeat(np.arange(len(singles)), np.array(list(map(len, singles)), int)),
    )


def accepted_dipoles(
    results: Sequence[Dipoles | DipoleModel | Findings],
    trans: Coregistration | Transform,
    head_to_mri: Transform,
) -> list[Mark]:
    """Return a mark for each accepted dipole, or raise an error if there is none."""
    marks: list[Mark] = []
    for result in results:
        dipoles = dipoles_of(result)
        dipoles = as_coregistered(dipoles, trans) if isinstance(trans, Coregistration) else dipoles
        for row in range(len(dipoles)):
            is_off = isinstance(result, DipoleModel) and not result.enabled[row]
            if is_off or dipoles.review(row).verdict != "accepted":
                continue
            one, review = dipoles.pick([row]), dipoles.review(row)
            name = review.name or f"{dipoles.condition} {one.time[0] * 1e3:z.0f} ms".strip()
            members = (
                result.finding(row).members
                if isinstance(result, Findings) and not result.laterality
                else None
            )
            named = replace(one, reviews=(replace(review, name=name),))
            group = review.group.strip().lower()
            usual = "spikes" if isinstance(result, Findings) and result.durations else "dipole"
            marks.append(Mark(named, members, head_to_mri, group if group in SYMBOLS else usual))
    if not marks:
        raise InputError(
            "No dipole has been accepted, so there is nothing to mark. Accept some first "
            "(review-dipoles; of the dipole files, only .csv keeps the verdicts)."
        )
    return marks


def _kept(members: Dipoles | None) -> Array:
    """The positions (m, 3) of those that have one to trust, and were not rejected."""
    if not members:
        return np.empty((0, 3))
    members = located(members) if members.are_independent else members
    kept = [members.review(row).verdict != "rejected" for row in range(len(members))]
    return members.position[np.array(kept, bool) & np.isfinite(members.position).all(axis=1)]


def _joined(picked: Sequence[Dipoles]) -> Dipoles:
    columns = {name: np.concatenate([getattr(each, name) for each in picked]) for name in _KEPT}
    columns["fixed_goodness"] = np.concatenate([each.g for each in picked])
    columns["errors"] = np.concatenate([each.errors_or_noise for each in picked])
    return Dipoles.of(**columns, reviews=tuple(each.reviews[0] for each in picked))


def check_visit(trans: Coregistration, sensors: Sequence[Sensors]) -> None:
    """Refuse a coregistration that was made for other digitised points than `sensors` have."""
    if any(is_other_visit(trans, each) for each in sensors):
        raise InputError(
            "The coregistration was made from other digitised points than the dipoles' "
            "measurement has. Coregister that measurement, and export each visit by itself."
        )


def marked_head(
    trans: Coregistration | Transform, subject: Anatomy | None
) -> tuple[Anatomy, Transform]:
    """Return the anatomy to mark, and the transform from the head frame to it."""
    if isinstance(trans, Coregistration):
        own = trans.anatomy
        if subject is not None and not np.allclose(_scanner(subject), _scanner(own), atol=1e-5):
            raise InputError(
                f"The coregistration is to {own.name}, not to {subject.name}. Leave the subject "
                "out; to mark another series, give it as the source."
            )
        return own, trans.head_to_mri
    if subject is None:
        raise InputError("A transform does not say which MRI it leads to. Give the subject too.")
    return subject, trans.directed("head", "mri")


def _scanner(anatomy: Anatomy) -> Array:
    return anatomy.to_scanner.matrix if anatomy.to_scanner else np.eye(4)


def surgical_volume(anatomy: Anatomy) -> Volume:
    """Return the T1 in the scanner's frame, unless it is not the patient's own."""
    if anatomy.is_template or anatomy.name == "fsaverage":
        raise InputError(
            f"{anatomy.name} is a template head, which must not guide surgery. Coregister to the "
            "patient's own MRI."
        )
    if not (anatomy.t1 and anatomy.to_scanner):
        raise InputError(f"{anatomy.name} has no MRI volume. Give the patient's T1.")
    if anatomy.caveat:
        warn(anatomy.caveat)
    return Volume(anatomy.t1.data, anatomy.to_scanner.matrix @ anatomy.t1.affine, "scanner")


def check_markers(images: NavigatorImages) -> None:
    """Refuse a marker that lies outside the volume."""
    for row in np.flatnonzero(~is_within(images.volume, images.positions)):
        raise InputError(
            f"Marker {images.marker_numbers[row]}, {images.names[row]!r}, lies outside the "
            "MRI. Check the coregistration, or reject the dipole."
        )
