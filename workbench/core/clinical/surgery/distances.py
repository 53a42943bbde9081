"""How far a finding is from a lesion: the one measure of the report, the tables and the window."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.core.clinical.spikes.tally import located
from workbench.core.clinical.surgery.lesion import edge_distances
from workbench.core.clinical.surgery.navigator import is_other_visit
from workbench.core.data import (
    Array,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    Structure,
    Table,
    Transform,
)
from workbench.core.data.dipoles import CHI2_95_IN_3D
from workbench.core.data.geometry import unit
from workbench.core.dipoles.review import dipoles_of
from workbench.core.dipoles.uncertainty.errors import as_coregistered
from workbench.core.errors import InputError

Located = Dipoles | DipoleModel | Findings
CLOSE = 0.01
"""Members within this distance (m) of the edge are counted."""
_TITLES = (
    *("name", "verdict", "time_ms", "distance_mm", "confidence_mm"),
    *(f"nearest_mri_{axis}_mm" for axis in "xyz"),
    *("structure", "members", "nearest_member_mm", "members_within_10_mm"),
)
_DIRECTIONS = unit(np.delete(np.indices((3, 3, 3)).reshape(3, -1).T - 1.0, 13, axis=0))


@dataclass(frozen=True)
class LesionDistance:
    """From the dipole called `name` to the edge of `structure`, in m and negative inside.

    `reach` is how much nearer its 95% region comes, or NaN; `nearest` (3,) is the edge's point in
    the "mri" frame. `members` (n,) are the distances of the single dipoles that it sums up, which
    are `of_spikes` or of one site over time. The `members_matter` if one is nearer than the dipole:
    any spike, but a site's dipole only beyond its own error. `unreviewed` is a finding of the same
    result that nobody has judged, and that lies nearer than all the accepted ones. A language map
    `is_partial` if it was saved with only one dipole for each hemisphere.
    """

    name: str
    structure: Structure
    distance: float
    reach: float
    nearest: Array
    members: Array
    of_spikes: bool = False
    members_matter: bool = False
    unreviewed: "LesionDistance | None" = None
    is_partial: bool = False

    @property
    def least(self) -> float:
        """The least distance that the 95% region or a member that matters allows."""
        own = self.distance - float(np.nan_to_num(self.reach))
        return min(own, float(self.members.min())) if self.members_matter else own

    @property
    def has_more(self) -> bool:
        """Whether a member or another site may lie nearer than the dipole itself."""
        return self.members_matter or bool(self.caution())

    @property
    def figure(self) -> str:
        """The dipole's own distance, as "12 ± 4 mm". It is rounded towards the lesion."""
        spread = f" ± {math.ceil(round(self.reach * 1e3, 1))}" if self.reach >= 0 else ""
        return f"{_whole(self.distance)}{spread} mm"

    @property
    def cell(self) -> str:
        """For a table that lists the unreviewed findings too: "12 ± 4 mm (nearest spike 5 mm)"."""
        return replace(self, unreviewed=None).brief

    @property
    def brief(self) -> str:
        """The `cell`, with a nearer site that is not reviewed. For a legend or a report."""
        notes = []
        if self.members_matter:
            what = "spike" if self.of_spikes else "dipole"
            notes.append(f"nearest {what} {_in_or_at(self.members.min())}")
        if self.unreviewed:
            notes.append(f"an unreviewed site {_in_or_at(self.unreviewed.distance)}")
        notes += ["a nearer site may be missing"] * self.is_partial
        own = "inside" if self.distance < 0 else self.figure
        return own + f" ({'; '.join(notes)})" * bool(notes)

    def words(self, lesion: str = "the lesion") -> str:
        """Return a phrase such as "12 ± 4 mm from the lesion", with all that lies nearer."""
        if self.distance < 0:
            text = f"inside {lesion}"
        else:
            text = f"{self.figure} from {lesion}"
            text += ", which it may touch" * (self.reach >= self.distance)
        if self.members_matter:
            count, inside = len(self.members), int((self.members < 0).sum())
            what = f"its {count} {'located spikes' if self.of_spikes else 'dipoles'}"
            text += (
                f"; {inside} of {what} {'lies' if inside == 1 else 'lie'} inside it"
                if inside
                else f"; the nearest of {what} is {_whole(self.members.min())} mm from it"
            )
        return text + (f". {caution[:-1]}" if (caution := self.caution(lesion)) else "")

    def caution(self, lesion: str = "the lesion") -> str:
        """Return a sentence on a nearer site that is not reviewed or not sought; else nothing."""
        if self.is_partial:
            return "This map has one site for each hemisphere, and may lack a nearer: recompute it."
        if not (other := self.unreviewed):
            return ""
        return f"Not yet reviewed, and nearer: {other.name}, {other.words(lesion)}."


def _whole(metres: float) -> int:
    return math.floor(round(metres * 1e3, 1))


def _in_or_at(metres: float) -> str:
    return "inside" if metres < 0 else f"{_whole(metres)} mm"


def _reach(structure: Structure, xyz: Array, covariance: Array, nearest: Array) -> float:
    """Towards the nearest point; or further, if the region comes nearer to another part."""
    if not np.isfinite(covariance).all():
        return math.nan
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(CHI2_95_IN_3D * variances.clip(0))
    distances = edge_distances(structure, np.vstack([xyz, xyz + _DIRECTIONS @ root.T]))[0]
    return float(max(np.linalg.norm(unit(nearest - xyz) @ root), distances[0] - distances.min()))


def _own_distance(
    structure: Structure, result: Located, placed: Dipoles, row: int, head_to_mri: Transform
) -> LesionDistance:
    members = result.finding(row).members if isinstance(result, Findings) else None
    members = members or placed.pick(slice(0))
    kept = [members.review(k).verdict != "rejected" for k in range(len(members))]
    members = members.pick(np.isfinite(members.position).all(axis=1) & np.array(kept, bool))
    members = located(members) if members.are_independent else members
    xyz = head_to_mri.move(np.vstack([placed.position[row], members.position]), "head")
    (distances, nearest), turn = edge_distances(structure, xyz), head_to_mri.matrix[:3, :3]
    reach = _reach(structure, xyz[0], turn @ placed.uncertainty[row] @ turn.T, nearest[0])
    towards = unit(nearest[1:] - xyz[1:]) @ turn
    variances = np.einsum("ni,nij,nj->n", towards, members.covariance[:, :3, :3], towards)
    # A site's dipoles scatter by their noise, which its own region has allowed for.
    scatter = np.fmax(np.sqrt(CHI2_95_IN_3D * variances.clip(0)), np.nan_to_num(reach))
    of_spikes = members.are_independent
    return LesionDistance(
        placed.review(row).name or f"Dipole {row + 1}",
        structure,
        float(distances[0]),
        reach,
        nearest[0],
        distances[1:],
        of_spikes,
        bool((distances[1:] + (0 if of_spikes else scatter) < distances[0]).any()),
    )


def lesion_distance(
    structure: Structure,
    result: Located,
    row: int,
    head_to_mri: Transform,
    placed: Callable[[Dipoles], Dipoles] = lambda dipoles: dipoles,
) -> LesionDistance:
    """Return how far the dipole in `row` of `result` is from `structure`, in a straight line.

    `placed` adds the coregistration's error to the dipoles. Of several findings, the nearest
    accepted one also tells of a nearer one that is not reviewed.
    """
    dipoles = placed(dipoles_of(result))
    measure = partial(_own_distance, structure, result, dipoles, head_to_mri=head_to_mri)
    own = measure(row)
    if isinstance(result, Findings) and "Laterality" in result.summary:
        own = replace(own, is_partial=result.dipoles.own_channels is None)
    if not isinstance(result, Findings) or dipoles.review(row).verdict != "accepted":
        return own
    verdicts = [dipoles.review(k).verdict for k in range(len(dipoles))]
    if all(verdicts):
        return own
    accepted, waiting = (
        [measure(k) for k, each in enumerate(verdicts) if each == verdict]
        for verdict in ("accepted", "")
    )
    if own.distance > min(each.distance for each in accepted):
        return own
    least = min(each.least for each in accepted)
    nearer = [each for each in waiting if each.distance < own.distance or each.least < least]
    return replace(own, unreviewed=min(nearer, key=lambda each: each.distance, default=None))


def distance_table(
    lesion: Structure,
    results: Sequence[Located],
    head_to_mri: Transform,
    fit: Coregistration | None,
) -> Table:
    """Return the distance of each dipole that is on and was not rejected, in mm.

    `fit` is the coregistration that `head_to_mri` came from, if there is one.
    """
    rows: list[tuple[str | float, ...]] = []
    for result in results:
        evokeds = result.evokeds if isinstance(result, Findings) else ()
        if fit and any(is_other_visit(fit, each.sensors, 1e-4) for each in evokeds):
            raise InputError(
                "The coregistration was made for other head points than those of the findings. "
                "Coregister their own measurement."
            )
        fitted = dipoles_of(result)
        placed = as_coregistered(fitted, fit) if fit and len(fitted) else fitted
        for row in range(len(fitted)):
            review = fitted.review(row)
            is_off = isinstance(result, DipoleModel) and not result.enabled[row]
            if review.verdict != "rejected" and not is_off:
                found = _own_distance(lesion, result, placed, row, head_to_mri)
                name = review.name or f"Dipole {len(rows) + 1}"
                rows.append(_row(name, review.verdict, fitted.time[row], found))
    if not rows:
        raise InputError("There is no dipole that was not rejected. Fit or accept one first.")
    return Table(_TITLES, tuple(rows))


def _row(name: str, verdict: str, time: float, found: LesionDistance) -> tuple[str | float, ...]:
    members = found.members
    metres = [time, found.distance, found.reach, *found.nearest, min(members, default=math.nan)]
    *cells, member = (np.array(metres) * 1e3).round(1).tolist()
    rest = found.structure.name, len(members), member, int((members < CLOSE).sum())
    return name, verdict or "not reviewed", *cells, *rest
