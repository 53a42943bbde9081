"""Whose a study's files are, and which of its runs make one visit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from workbench.core.data import Averages, Recording
from workbench.core.data.identity import Identity, completed
from workbench.core.errors import InputError
from workbench.study.graph import Item
from workbench.study.patient.headers import Header, disagreement, share_points


class OtherPatientError(InputError):
    """A file names someone else than the study's patient. `finding` says how that shows."""

    def __init__(self, finding: str) -> None:
        super().__init__(
            f"{finding} Open it in a study of its own. If it is this patient's after all, give "
            "patient as same; if the study is of a group, as other."
        )
        self.finding = finding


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
