"""The channels of a measurement, with everything needed to model them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import field, replace
from functools import cached_property

import numpy as np

from workbench.core.data.coils import Coils
from workbench.core.data.geometry import Digitization, Points, Surface, Transform
from workbench.core.data.head_coils import HeadCoils
from workbench.core.data.kinds import KINDS, name_key
from workbench.core.data.operators import (
    Compensation,
    Projection,
    Projector,
    SssRecord,
    removed_subspace,
)
from workbench.core.errors import InputError, unknown
from workbench.core.record import Array, record


@record("sensors")
class Sensors:
    """A measurement's channels: names, types, coils and helmet, and the operators in force.

    Coils and helmet are in the device frame.

    `electrodes` has a point for each channel, NaN for all but digitised EEG electrodes.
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
        return others | loose | exact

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
        """The enabled projections on the good channels. Bad channels pass unchanged."""
        kept = removed_subspace(self.projections, self.names_of(np.flatnonzero(self.good)))
        basis = np.zeros((len(self), kept.shape[1]))
        basis[self.good] = kept
        return Projector(basis)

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


def head_shift(first: Sensors, second: Sensors) -> float:
    """Return the largest shift (m) in the helmet of a brain's point between two measurements."""
    assert first.device_to_head and second.device_to_head
    brain = np.array([0, 0, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])
    before, after = (
        each.inverse().move(brain, "head") for each in (first.device_to_head, second.device_to_head)
    )
    return float(np.linalg.norm(after - before, axis=1).max())
