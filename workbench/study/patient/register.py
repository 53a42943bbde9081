"""Whose a study's files are, and which of its runs make one visit."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from workbench.core.data import Anatomy, Averages, Digitization, Recording
from workbench.core.data.identity import Identity, completed, difference, person_in
from workbench.core.errors import InputError
from workbench.io.deidentify.identities import identity_of
from workbench.study.graph import Item

_SAME_POINT, _SAME_CTF_POINT = 1e-5, 3e-3
_EMPTY_ROOM = re.compile(r"empty[\W_]*room|room[\W_]*empty", re.IGNORECASE)
_MAYBE_EMPTY = re.compile(r"(?<![a-z])(empty|erm|noise)(?![a-z])", re.IGNORECASE)


class OtherPatientError(InputError):
    """A file names someone else than the study's patient. `finding` says how that shows."""

    def __init__(self, finding: str) -> None:
        super().__init__(
            f"{finding} Open it in a study of its own. If it is this patient's after all, give "
            "patient as same; if the study is of a group, as other."
        )
        self.finding = finding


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


def spelt(person: Identity) -> str:
    """Return a person in a few words, as in "Ada Doe, ID 417, born 1961-04-17"."""
    parts = [person.name, person.id and f"ID {person.id}"]
    return ", ".join(filter(None, [*parts, person.birth_date and f"born {person.birth_date}"]))


@dataclass(frozen=True)
class Visit:
    """The `runs` that share one digitisation, and so one head frame. `date` may be empty."""

    number: int
    date: str
    runs: tuple[Item, ...]

    @property
    def title(self) -> str:
        """The visit's number, with its date if that is known."""
        return f"Visit {self.number}" + f", {self.date}" * bool(self.date)


@dataclass(frozen=True)
class Patient:
    """The person whom a study is of: the `identity` in the files, or that typed for the report.

    `others` are the opened files of other people. They lend the patient nothing. A study that
    `is_group` combines several people, and has no identity.
    """

    identity: Identity
    visits: tuple[Visit, ...]
    empty_rooms: tuple[Item, ...]
    others: tuple[Item, ...]
    is_group: bool = False

    @property
    def title(self) -> str:
        """The patient in a few words; empty if nobody is named."""
        return "Group" if self.is_group else spelt(self.identity)


class Register:
    """The opened `files`, sorted by person and by visit. The first that names someone is believed.

    `visits` include those of other people, which have the number 0.
    """

    def __init__(self, files: Iterable[Item], header: Callable[[Item], Header]) -> None:
        self.header = header
        self.own, self.others, self.empty_rooms = list[Item](), list[Item](), list[Item]()
        groups: list[list[Item]] = []
        for item in files:
            if header(item).is_empty_room:
                self.empty_rooms.append(item)
                continue
            said = item.parameters.get("patient")
            is_other = said == "other" or (said != "same" and self.objection(header(item)))
            (self.others if is_other else self.own).append(item)
            if item.holds(Recording, Averages):
                group = next((each for each in groups if self._belong(each[0], item)), None)
                group.append(item) if group else groups.append([item])
        groups.sort(key=lambda runs: (runs[0] in self.others, header(runs[0]).date or "~"))
        self.visits = [
            Visit(number * (runs[0] in self.own), header(runs[0]).date, tuple(runs))
            for number, runs in enumerate(groups, start=1)
        ]

    def _belong(self, first: Item, second: Item) -> bool:
        one, other = self.header(first), self.header(second)
        if first in self.own and second in self.own:
            return first.fingerprints == second.fingerprints or share_points(one, other)
        is_one_person = first in self.others and second in self.others
        return is_one_person and not disagreement(one, other) and share_points(one, other)

    @property
    def identity(self) -> Identity:
        """The identity in the patient's own files, those of the MEG first."""
        person = Identity()
        for header in sorted(map(self.header, self.own), key=lambda each: each.is_mri):
            person = completed(person, header.person)
        return person

    def objection(self, new: Header) -> str:
        """Return what shows that a file is not the patient's; "" if nothing does."""
        known = [self.header(each) for each in self.own]
        differences = [disagreement(each, new) for each in known]
        # It may agree with a spelling that a person has vouched for.
        is_vouched = any(
            item.parameters.get("patient") == "same" and header.person.name and not found
            for item, header, found in zip(self.own, known, differences, strict=True)
        )
        return "" if is_vouched and new.person.name else next(filter(None, differences), "")

    def check(self, new: Header, name: str) -> None:
        """Refuse the file `name` if it is another person's."""
        if what := self.objection(new):
            theirs, ours = (spelt(each) or each.sex for each in (new.person, self.identity))
            raise OtherPatientError(
                f"{name} names another patient ({theirs}) than this study has ({ours}): the "
                f"{what} differs."
            )


def as_typed(person: Identity, name: str, code: str, born: str) -> Identity:
    """Return `person` with the name, the ID and the date of birth that were typed, if any."""
    named = replace(person, given_name="", family_name=name) if name else person
    return replace(named, id=code or person.id, birth_date=born or person.birth_date)
