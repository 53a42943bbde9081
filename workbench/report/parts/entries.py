"""The findings of a report: the accepted dipoles, each with the data that it was fitted to."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from workbench.core.anatomy.naming.lobes import lobe_at
from workbench.core.clinical.spikes.tally import located
from workbench.core.data import (
    Anatomy,
    Array,
    DipoleModel,
    Dipoles,
    Finding,
    Findings,
    Structure,
    Transform,
)
from workbench.core.data.findings import Landmark
from workbench.core.dipoles.review import dipoles_of
from workbench.core.errors import FileError, InputError, StudyError, listing
from workbench.core.feedback import warn
from workbench.report.contents import Contents
from workbench.report.parts.evidence import fitted_data, in_its_run
from workbench.report.parts.single_spikes import grouped, typical_row
from workbench.report.privacy import Privacy
from workbench.study.graph import Item
from workbench.study.patient.findings import FITS, PROPOSED, ListedFinding, why_not_drawn
from workbench.study.patient.resolver import Placing

_MOST_SHEETS = 6


class DrawnHead(NamedTuple):
    """A head frame on an `anatomy`, with that anatomy's structures. `keys` tell it from others."""

    anatomy: Anatomy
    head_to_mri: Transform
    structures: tuple[Structure, ...]
    keys: tuple[str, ...]


@dataclass(frozen=True)
class Entry:
    """A `dipole`, which is `row` of `item`. With a `finding`, it has a sheet of pictures.

    `function` is a key of `SYMBOLS`. Single spikes are summed up: such an entry has a `letter`, the
    `numbers` and the dipoles (`singles`) of all its spikes, and a typical one as its `dipole`. If
    it `is_scattered`, they share no more than a side.
    """

    number: int
    item: Item
    row: int
    dipole: Dipoles
    head: DrawnHead | None
    finding: Finding | None
    remark: str = ""
    run: str = ""
    function: str = "dipole"
    letter: str = ""
    numbers: tuple[int, ...] = ()
    singles: Dipoles | None = None
    is_scattered: bool = False

    @property
    def label(self) -> str:
        """What marks it in the pictures: its number, or its letter. Capitals mark directions."""
        return self.letter or str(self.number)

    @property
    def members(self) -> Dipoles | None:
        """The single dipoles that it sums up, in the head frame."""
        return self.singles or (self.finding.members if self.finding else None)

    @property
    def is_cluster(self) -> bool:
        """Whether it stands for spikes that have one place."""
        return self.function == "spikes" and bool(self.members) and not self.is_scattered

    @property
    def key(self) -> Hashable:
        """All that its pictures depend on."""
        return self.item.key, self.row, self.label, self.head and self.head.keys

    @property
    def place(self) -> Array | None:
        """Its position (3,) in the "mri" frame of its head, if it has one."""
        return self.head and self.head.head_to_mri.move(self.dipole.position[0], "head")

    def landmark(self, head: DrawnHead | None = None) -> Landmark:
        """Return it for a picture on `head`, which may be another visit's; by default its own."""
        dipole, members = self.dipole, self.members
        members = located(members) if members and self.function == "spikes" else members
        if head and self.head:
            move = self.head.head_to_mri.then(head.head_to_mri.inverse())
            dipole, members = dipole.moved(move), members and members.moved(move)
        return Landmark(dipole, members, self.dipole.side(0), self.is_scattered)

    @property
    def name(self) -> str:
        return self.dipole.review(0).name

    @property
    def accepted(self) -> bool:
        return self.dipole.review(0).verdict == "accepted"


def count_with(contents: Contents, verdict: str) -> int:
    """Return how many of the kept dipoles have a verdict; with "", how many have none."""
    total = 0
    for result in map(contents.result, contents.holding(*FITS)):
        dipoles = dipoles_of(result)
        on = result.enabled if isinstance(result, DipoleModel) else np.ones(len(dipoles), bool)
        total += sum(dipoles.review(row).verdict == verdict for row in np.flatnonzero(on).tolist())
    return total


def _cortex_of(contents: Contents, placing: Placing) -> Item | None:
    item = contents.resolver.cortex_for(placing.anatomy)
    return item if item and item.number not in contents.gone else None


def head_of(contents: Contents, placing: Placing | None) -> DrawnHead | None:
    """Return the head of a placing with what the report keeps of it; None if that is left out."""
    if not placing or placing.item.number in contents.gone:
        return None
    cortex = _cortex_of(contents, placing)
    if not cortex:
        placing = contents.resolver.placing_by(placing.item, with_cortex=False) or placing
    on_it = [
        e for e in contents.resolver.structures_on(placing.anatomy) if e.number not in contents.gone
    ]
    keys = tuple(each.key for each in [placing.item, cortex, *on_it] if each)
    return DrawnHead(placing.anatomy, placing.head_to_mri, tuple(map(contents.result, on_it)), keys)


def _dipole(listed: ListedFinding, privacy: Privacy) -> Dipoles:
    assert listed.dipole
    review, placing = listed.dipole.review(0), listed.placing
    original = listed.context.resolver.graph.original(listed.item)
    name = (
        listed.name
        if listed.is_named
        else listed.name.replace(original.label, privacy.label(original))
    )
    name, note = privacy.text(name), privacy.free(review.note)
    shown = replace(review, name=name, note=note, group=listed.function)
    dipole = replace(listed.dipole, reviews=(shown,))
    return placing.placed(dipole) if placing else dipole


def _finding(contents: Contents, listed: ListedFinding, dipole: Dipoles) -> Finding | None:
    result = contents.result(listed.item)
    if isinstance(result, Findings):
        return result.finding(listed.row)._replace(dipole=dipole)
    try:
        dipole = in_its_run(contents.resolver, listed.item, dipole)
        evoked = fitted_data(contents.resolver, listed.item, dipole)
    except (FileError, InputError) as error:
        if listed.number:
            raise StudyError(
                f"Finding {listed.number}, “{listed.name}”, cannot be drawn. {error}"
            ) from error
        warn(f"The data of result {listed.item.number} cannot be drawn. {error}")
        return None
    return Finding(dipole, evoked, {}) if evoked else None


def _check_drawable(contents: Contents, accepted: list[ListedFinding]) -> None:
    """Once the study is on the patient's MRI, a picture that lacked a finding would mislead."""
    runs = (visit.runs[0] for visit in contents.resolver.patient.visits)
    placings = filter(None, (contents.resolver.context(run).placing for run in runs))
    kept = [each for each in placings if each.item.number not in contents.gone]
    needs_head = any(not each.anatomy.is_template for each in kept)
    for each in accepted:
        if reason := why_not_drawn(each, needs_head and not contents.resolver.patient.is_group):
            raise StudyError(reason)
        if needs_head and each.placing and each.placing.item.number in contents.gone:
            raise StudyError(
                f"Finding {each.number} is placed by a result that is left out. Keep that."
            )


def _name_of(spikes: Dipoles, is_scattered: bool, head: DrawnHead | None) -> str:
    side = spikes.side(0)
    if is_scattered:
        return f"Scattered {side} spikes"
    centre = np.median(spikes.position, axis=0)
    lobe = lobe_at(head.anatomy, head.head_to_mri, None, centre) if head else ""
    return " ".join(filter(None, [side.capitalize(), lobe, "spikes"]))


def _summed_up(
    contents: Contents,
    listed: list[ListedFinding],
    head: DrawnHead | None,
    earlier: list[Entry],
    privacy: Privacy,
) -> Iterator[Entry]:
    """An entry for each group of one fit's single spikes. One that is alone keeps its number."""
    spikes = contents.result(listed[0].item).pick([each.row for each in listed])
    letters = sum(bool(each.letter) for each in earlier)
    for place, (rows, is_scattered) in enumerate(grouped(spikes), start=len(earlier) + 1):
        own = spikes.pick(rows)
        shown = listed[rows[typical_row(own)]]
        dipole, summed = _dipole(shown, privacy), dict[str, Any]()
        if len(rows) > 1:
            review = replace(dipole.review(0), name=_name_of(own, is_scattered, head), note="")
            dipole = replace(dipole, reviews=(review,))
            letter, letters = chr(ord("a") + letters % 26) * (letters // 26 + 1), letters + 1
            numbers = tuple(filter(None, (listed[row].number for row in rows)))
            summed = {"letter": letter, "numbers": numbers, "singles": own}
        finding = _finding(contents, shown, dipole)
        yield Entry(
            shown.number or place,
            shown.item,
            shown.row,
            dipole,
            head,
            finding and finding._replace(members=summed.get("singles")),
            run=listing(map(privacy.label, shown.context.runs)),
            function="spikes",
            is_scattered=is_scattered,
            **summed,
        )


def entries_of(contents: Contents, privacy: Privacy) -> list[Entry]:
    """Return the accepted findings under their numbers.

    If there is none, return those that nobody has reviewed.

    Of a long series, the best explained dipole has a sheet, on which the others are its members.
    Single spikes are summed up.
    """
    accepted = [each for each in contents.findings if each.number]
    _check_drawable(contents, accepted)
    shown = accepted or [
        each for each in contents.findings if each.verdict == PROPOSED and not each.stranger
    ]
    entries: list[Entry] = []
    for item, group in groupby(shown, lambda each: each.item):
        result, listed = contents.result(item), list(group)
        dipoles, head = dipoles_of(result), head_of(contents, listed[0].placing)
        if isinstance(result, Dipoles) and listed[0].kind == "spike":
            entries += list(_summed_up(contents, listed, head, entries, privacy))
            continue
        waiting = [row for row in range(len(dipoles)) if not dipoles.review(row).verdict]
        rows = [each.row for each in listed] if accepted else waiting
        is_series = isinstance(result, Dipoles) and len(rows) > (_MOST_SHEETS if accepted else 1)
        best = max(listed, key=lambda each: np.nan_to_num(dipoles.g[each.row]))
        for each in [best] if is_series and not accepted else listed:
            dipole, finding, remark = _dipole(each, privacy), None, ""
            if each is best or not is_series:
                finding = _finding(contents, each, dipole)
            if finding and is_series:
                finding = finding._replace(members=dipoles.pick(rows))
                remark = f"The best explained of {len(rows)} dipoles; the others show as dots."
            elif isinstance(result, DipoleModel) and result.enabled.sum() > 1:
                remark = (
                    f"One of a model's {result.enabled.sum()} dipoles. The modelled field is its "
                    "share alone; the goodness of fit is the whole model's."
                )
            run = listing(map(privacy.label, each.context.runs))
            number = each.number or len(entries) + 1
            entries.append(
                Entry(number, item, each.row, dipole, head, finding, remark, run, each.function)
            )
    return entries
