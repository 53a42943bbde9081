"""Located sources with the evidence for them: what a clinician accepts, and a report shows."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, NamedTuple

from workbench.core.data.dipoles import Dipoles, Review
from workbench.core.data.evoked import Averages, Evoked
from workbench.core.data.laterality import Laterality
from workbench.core.data.modalities import Modality, usual_modality
from workbench.core.data.shapes import check_shapes
from workbench.core.errors import InputError
from workbench.core.record import record


class Finding(NamedTuple):
    """One `dipole`, and the `evoked` that it was fitted to, within whose times it lies.

    The dipole's `patterns` give the modelled field. `details` are plain values for people, by
    titles that name their unit, as "Latency (ms)" does. `members` are the single dipoles that it
    sums up, such as a cluster's spikes.
    """

    dipole: Dipoles
    evoked: Evoked
    details: dict[str, Any]
    members: Dipoles | None = None

    @property
    def side(self) -> str:
        """The side of the head on which the dipole lies: "left", "right" or "midline"."""
        return self.dipole.side(0)

    @property
    def shown_modality(self) -> Modality:
        """The kind to show where there is room for one: "meg", or "eeg" if that fits better."""
        modality, goodness = self.dipole.modality(), self.dipole.kind_goodness
        if modality == "both" and goodness is not None:
            return "eeg" if goodness[0, 1] > goodness[0, 0] else "meg"
        return modality or usual_modality(self.evoked.sensors)

    @property
    def review(self) -> Review:
        """The dipole's verdict, name and note."""
        return self.dipole.review(0)


class Landmark(NamedTuple):
    """A finding without its evidence, for a picture of several. `side` is as `Dipoles.side`.

    If it `is_scattered`, its members have no common place, and `dipole` is only one of them.
    """

    dipole: Dipoles
    members: Dipoles | None
    side: str
    is_scattered: bool = False

    @property
    def review(self) -> Review:
        return self.dipole.review(0)


@record("findings")
class Findings:
    """The parts of a `Finding` for each of the n `dipoles`, whose reviews hold the names and the
    verdicts. `members` is empty or has n. `summary` holds what concerns them all, such as a
    laterality index.

    Spikes have three more. `paths` has n: each one's dipoles from its onset to its peak. `strays`
    are the single dipoles that are in no cluster, and `durations` those of the runs, in s.

    A language task has its `laterality`.
    """

    title: str
    dipoles: Dipoles
    evokeds: tuple[Evoked, ...]
    details: tuple[dict[str, Any], ...]
    members: tuple[Dipoles, ...] = ()
    summary: dict[str, Any] = field(default_factory=dict)
    paths: tuple[Dipoles, ...] = ()
    strays: Dipoles | None = None
    durations: tuple[float, ...] = ()
    laterality: Laterality | None = None

    def __post_init__(self) -> None:
        given = [name for name in ("evokeds", "details", "members") if getattr(self, name)]
        check_shapes(self, {"findings": len(self.dipoles)}, **dict.fromkeys(given, "findings"))

    def __len__(self) -> int:
        return len(self.dipoles)

    def __getitem__(self, row: int) -> Finding:
        """Return the finding in `row`, from 0."""
        return self.finding(range(len(self))[row])

    def finding(self, row: int) -> Finding:
        """Return the finding in `row`, with its dipole and its average."""
        members = self.members[row] if self.members else None
        return Finding(self.dipoles.pick([row]), self.evokeds[row], self.details[row], members)

    def averages(self, rows: Sequence[int] = ()) -> Averages:
        """Return the averages in `rows` under the findings' names; by default all not rejected."""
        reviews = [self.dipoles.review(row) for row in range(len(self))]
        names = [own.name or each.name for own, each in zip(reviews, self.evokeds, strict=True)]
        names = [f"{e} ({k + 1})" if names.count(e) > 1 else e for k, e in enumerate(names)]
        rows = rows or [row for row, each in enumerate(reviews) if each.verdict != "rejected"]
        if not rows:
            cause = "Every finding is rejected" if len(self) else "Nothing was found"
            raise InputError(f"{cause}, so there is no average.")
        return Averages(tuple(replace(self.evokeds[row], name=names[row]) for row in rows))
