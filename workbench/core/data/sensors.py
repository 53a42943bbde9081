"""The channels of a measurement, with everything needed to model them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import field, replace
from functools import cached_property

import numpy as np

from workbench.core.data import electrode_names
from workbench.core.data.coils import Coils
from workbench.core.data.geometry import Digitization, Points, Surface, Transform
from workbench.core.data.head_coils import HeadCoils
from workbench.core.data.kinds import KINDS, name_key
from workbench.core.data.operators import (
    AVERAGE_REFERENCE,
    Compensation,
    Projection,
    Projector,
    Reference,
    Referencing,
    SssRecord,
    removed_subspace,
)
from workbench.core.errors import InputError, listing, unknown
from workbench.core.record import Array, record


@record("sensors")
class Sensors:
    """A measurement's channels: names, types, coils and helmet, and the operators in force.

    Coils and helmet are in the device frame.

    `electrodes` has a point for each channel, NaN for all but placed EEG electrodes. Those in
    `standard_electrodes` were placed by their names. `reference` is applied to the EEG on reading,
    after the projections; without one the EEG is as it was stored.

    `regions` maps names such as "Left-temporal" to channel names. `band` is the pass band in Hz.
    `header` holds the file's remaining details, opaque outside `io`, so that they reach exported
    files. `sss` records signal space separation, and sets `sss_rank`, the components it kept.

    `removed` are field patterns (SI, of any length) that an oblique operator such as ICA took out
    of the samples. They are never applied on reading; models leave their directions out.

    `movement` (6, 6) is the mean square of the head's turn (rad) and shift (m) away from
    `device_to_head` while the samples were measured, if that is known.

    `aliases` map other names by which channels are known to their `names`. `coil_misfits` (m) are
    the distances that fitting `device_to_head` left between the head coils and their digitisation.
    """

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    coils: Coils
    system: str = "MEG"
    bads: tuple[str, ...] = ()
    device_to_head: Transform | None = None
    digitization: Digitization | None = None
    electrodes: Points | None = None
    helmet: Surface | None = None
    regions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    projections: tuple[Projection, ...] = ()
    compensation: Compensation | None = None
    sss_rank: int | None = None
    needs_sss: bool = False
    band: tuple[float, float] | None = None
    mains: float | None = None
    header: Array | None = None
    head_coils: HeadCoils | None = None
    sss: SssRecord | None = None
    removed: tuple[Projection, ...] = ()
    movement: Array | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    coil_misfits: tuple[float, ...] = ()
    reference: Reference | None = None
    standard_electrodes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.sss is not None:
            object.__setattr__(self, "sss_rank", self.sss.rank)
        for name in ("projections", "removed") if self.aliases else ():
            object.__setattr__(self, name, self.own_projections(getattr(self, name)))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def _rows(self) -> dict[str, int]:
        loose = {name_key(name): row for row, name in enumerate(self.names)}
        exact = {name: row for row, name in enumerate(self.names)}
        others = {
            name_key(other): exact[own] for other, own in self.aliases.items() if own in exact
        }
        sites = {
            label.electrode: row
            for row, name in reversed(list(enumerate(self.names)))
            if self.kinds[row] == "eeg" and (label := electrode_names.parsed(name)).is_site
        }
        old = {old: sites[new] for old, new in electrode_names.OLD_NAMES.items() if new in sites}
        return old | sites | others | loose | exact

    def own_names(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the `names`, with the channels' own in place of their aliases."""
        if not self.aliases:
            return tuple(names)
        return tuple(
            name if (row := self.find(name)) is None else self.names[row] for name in names
        )

    def own_projections(self, projections: tuple[Projection, ...]) -> tuple[Projection, ...]:
        """Return the `projections`, with the channels' own names in place of their aliases."""
        if not self.aliases:
            return projections
        return tuple(replace(each, channels=self.own_names(each.channels)) for each in projections)

    @cached_property
    def good(self) -> Array:
        """Whether each channel is not marked bad, (channels,)."""
        return ~np.isin(self.names, np.array(self.bads, str))

    @cached_property
    def _kind_masks(self) -> dict[str, Array]:
        kinds = np.array(self.kinds, str)
        return {kind: kinds == kind for kind in set(self.kinds)}

    def find(self, name: str) -> int | None:
        """Return the channel's row, whatever the spaces and letter case of `name`."""
        return self._rows.get(name, self._rows.get(name_key(name)))

    def index(self, name: str) -> int:
        """Return the channel's row, or raise an `InputError` that offers the nearest name."""
        row = self.find(name)
        if row is None:
            raise unknown("channel", name, self.names)
        return row

    def of_kind(self, *kinds: str, with_bads: bool = False) -> Array:
        """Return the rows of the good channels of these types; `with_bads`, of all of them."""
        wanted = np.zeros(len(self.kinds), bool)
        for kind in self._kind_masks.keys() & kinds:
            wanted |= self._kind_masks[kind]
        return np.flatnonzero(wanted & (self.good | with_bads))

    def names_of(self, rows: Iterable[int]) -> tuple[str, ...]:
        """Return the names of the channels in `rows`."""
        return tuple(
            map(self.names.__getitem__, rows.tolist() if isinstance(rows, np.ndarray) else rows)
        )

    @property
    def grade(self) -> int:
        """The grade of the `compensation`; 0 without any."""
        return self.compensation.grade if self.compensation else 0

    @property
    def placed_references(self) -> Array:
        """The rows of the reference sensors whose coils and places are known, bad ones too."""
        rows = self.of_kind("ref_meg", with_bads=True)
        is_placed = np.linalg.norm(self.coils.centres[rows], axis=1) > 0
        return rows[is_placed & (self.coils.counts[rows] > 0)]

    def counts(self) -> dict[str, int]:
        """Return the number of channels of each type that is present."""
        counted = Counter(self.kinds)
        return {kind: counted[kind] for kind in KINDS if kind in counted}

    def title(self, kind: str) -> str:
        """Return what people call this system's channels of a type."""
        rows = self.of_kind(kind, with_bads=True)
        if kind == "mag" and (self.coils.pick(rows).weights < 0).any():
            return "Axial gradiometers"
        return KINDS[kind].title

    def with_bads(self, bad: Iterable[str], good: Iterable[str] = ()) -> "Sensors":
        """Return a copy with more channels marked bad, and the marks of `good` taken away."""
        rows = {self.index(name) for name in (*self.bads, *bad)} - set(map(self.index, good))
        return replace(self, bads=self.names_of(sorted(rows)))

    @cached_property
    def projector(self) -> Projector:
        """The enabled projections on the good channels, and the EEG's `reference`.

        Bad channels pass the projections unchanged.
        """
        good, projections = self.of_kind("eeg"), self.projections
        if is_referenced := self.reference is not None and len(good) > 0:
            projections += (Projection("", self.names_of(good), np.ones((1, len(good)))),)
        kept = removed_subspace(projections, self.names_of(np.flatnonzero(self.good)))
        basis = np.zeros((len(self), kept.shape[1]))
        basis[self.good] = kept
        if not is_referenced:
            return Projector(basis)
        return Referencing(basis, self.of_kind("eeg", with_bads=True), good, self.reference_rows)

    @cached_property
    def reference_rows(self) -> Array:
        """The good ones among the electrodes of `reference`, or else all good electrodes."""
        good = self.of_kind("eeg")
        named = [self.find(name) for name in self.reference.electrodes] if self.reference else []
        rows = good[np.isin(good, [row for row in named if row is not None])]
        return rows if len(rows) else good

    @property
    def reference_name(self) -> str:
        """What the EEG is measured against, such as "average" or "Cz"; "" if that is unknown."""
        if self.reference is None:
            if any(p.enabled and p.fif_kind == AVERAGE_REFERENCE for p in self.projections):
                return electrode_names.AVERAGE
            every = self.names_of(self.of_kind("eeg", with_bads=True))
            return electrode_names.spelt(electrode_names.recorded_reference(every))
        if len(self.reference_rows) == len(self.of_kind("eeg")):
            return electrode_names.AVERAGE
        return " + ".join(map(electrode_names.short, self.names_of(self.reference_rows)))

    @property
    def rebuilt_electrodes(self) -> tuple[str, ...]:
        """The names of the electrodes that were computed from the others."""
        names = (each.channels[0] for each in self.removed if _is_rebuilt(each))
        return tuple(name for name in dict.fromkeys(names) if self.find(name) is not None)

    def without_rebuilt(self, rows: Array) -> Array:
        """Return those of `rows` that are no rebuilt electrodes."""
        return rows[~np.isin(rows, list(map(self.index, self.rebuilt_electrodes)))]

    @property
    def removed_components(self) -> tuple[Projection, ...]:
        """The `removed` patterns, without those that stand for rebuilt electrodes."""
        return tuple(each for each in self.removed if not _is_rebuilt(each))

    def electrode_caveat(self, rows: Array | None = None) -> str:
        """Return what to say of a result from `rows` if it rests on standard positions, else ""."""
        rows = self.of_kind("eeg", with_bads=True) if rows is None else rows
        used = [self.names[row] for row in rows if self.kinds[row] == "eeg"]
        named = [name for name in used if name in self.standard_electrodes]
        if not named:
            return ""
        which = "The electrodes" if len(named) == len(used) else f"The electrodes {listing(named)}"
        return f"{which} are at standard positions, taken from their names and not measured."

    def after_projection(self) -> "Sensors":
        """Return the sensors of samples from which the enabled projections have gone for good."""
        return replace(
            self, projections=tuple(replace(p, applied=p.enabled) for p in self.projections)
        )

    def head_position(self) -> Transform:
        """Return the device-to-head transform, or raise the reason why no source can be located."""
        if self.device_to_head is None and self.coils.pick(self.of_kind("mag")).on_scalp:
            raise InputError(
                "Nothing says where the on-scalp sensors lay on the head, so sources cannot be "
                "located. A FIF file needs a device-to-head transform; a FIL file needs its "
                "_positions.tsv, and the nasion, LPA and RPA in a _coordsystem.json."
            )
        if self.device_to_head is None:
            raise InputError(
                "The measurement has no head position (no device-to-head transform), so sources "
                "cannot be located. Use a recording made with head-position coils."
            )
        if self.needs_sss:
            raise InputError(
                "The measurement was made with internal active shielding (MaxShield), which "
                "distorts the fields. Run it through SSS before locating sources."
            )
        return self.device_to_head


def _is_rebuilt(patterns: Projection) -> bool:
    """Told by its one channel, since de-identifying may change its name."""
    return patterns.vectors[0, 0] == 1 and np.count_nonzero(patterns.vectors) == 1


def head_shift(first: Sensors, second: Sensors) -> float:
    """Return the largest shift (m) in the helmet of a brain's point between two measurements."""
    assert first.device_to_head and second.device_to_head
    brain = np.array([0, 0, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])
    before, after = (
        each.inverse().move(brain, "head") for each in (first.device_to_head, second.device_to_head)
    )
    return float(np.linalg.norm(after - before, axis=1).max())
