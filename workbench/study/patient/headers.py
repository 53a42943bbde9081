"""What an opened file says of its person and its visit, and whether two files agree."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from workbench.core.data import Anatomy, Averages, Digitization, Recording
from workbench.core.data.identity import Identity, difference, person_in
from workbench.io.deidentify.identities import identity_of

_SAME_POINT, _SAME_CTF_POINT = 1e-5, 3e-3
_EMPTY_ROOM = re.compile(r"empty[\W_]*room|room[\W_]*empty", re.IGNORECASE)
_MAYBE_EMPTY = re.compile(r"(?<![a-z])(empty|erm|noise)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Header:
    """The facts in an opened file about who was measured, and on which `date`."""

    person: Identity = field(default_factory=Identity)
    date: str = ""
    system: str = ""
    points: Digitization | None = None
    is_empty_room: bool = False
    has_head: bool = False

    @property
    def is_mri(self) -> bool:
        return not self.system


def header_of(content: Any, name: str) -> Header:
    """Return the header of a measurement or an anatomy that was read from the file `name`."""
    if isinstance(content, Anatomy):
        return Header(person_in(identity_of(content)))
    if not isinstance(content, Recording | Averages):
        return Header()
    sensors = content.sensors
    who, has_head = identity_of(sensors), sensors.device_to_head is not None
    words = f"{name} {who.name} {who.id}"
    if _EMPTY_ROOM.search(words) or (not has_head and _MAYBE_EMPTY.search(words)):
        return Header(Identity(), who.measurement_date, sensors.system, is_empty_room=True)
    return Header(
        person_in(who), who.measurement_date, sensors.system, sensors.digitization, False, has_head
    )


def share_points(first: Header, second: Header) -> bool:
    """Return whether two runs have one digitisation, of which one file may keep only a part."""
    if first.points is None or second.points is None:
        return False
    few, many = sorted((first.points.xyz, second.points.xyz), key=len)
    # CTF measures the landmarks anew in each run.
    is_ctf = first.system == second.system == "CTF" and first.date == second.date
    if not (len(few) and np.isfinite(few).all() and np.isfinite(many).all()):
        return first.points is second.points
    apart = scipy.spatial.distance.cdist(few, many).min(axis=1)
    return bool(apart.max() <= (_SAME_CTF_POINT if is_ctf else _SAME_POINT))


def disagreement(first: Header, second: Header) -> str:
    """Return what shows that two files are of different people; "" if nothing does."""
    return difference(first.person, second.person, by_id=first.is_mri == second.is_mri)


def why_apart(first: Header, second: Header) -> str:
    """Return why two runs cannot be of one visit; "" if nothing says so."""
    if what := disagreement(first, second):
        return f"the patient's {what} differs"
    if first.points and second.points and not share_points(first, second):
        return "their digitised points differ, so they are of different visits"
    return ""
