"""The lead field of a whole source space."""

import numpy as np

from workbench.core.anatomy.source_spaces.placing import MARGIN, inner_skull, is_deep
from workbench.core.data import Array, Sensors, SourceSpace, Surface, Transform
from workbench.core.data.layout import placed
from workbench.core.data.losses import tell_lost_channels
from workbench.core.data.modalities import is_eeg, modelled
from workbench.core.data.sources import Forward
from workbench.core.errors import InputError, listing
from workbench.core.feedback import aside, progress, stage, warn
from workbench.core.forward.bem.conductor import SKULL_MARGIN
from workbench.core.forward.conductor import LeadField, helmet_coils
from workbench.core.forward.electrodes import head_electrodes, placed_electrodes
from workbench.core.forward.heads.model import HeadModel

_SOURCES_AT_ONCE = 1024
_MOST_BYTES = 2e9
_USUAL_LOSS = 0.2
# A lattice made with the same margin must not lose points to rounding.
_ROUNDING = 1e-7


def forward_model(
    sensors: Sensors,
    sources: SourceSpace,
    head: HeadModel,
    head_to_mri: Transform,
    margin: float = MARGIN,
    rows: Array | None = None,
) -> Forward:
    """Return the forward model of those of the channels `rows` whose places are known.

    By default they are all MEG channels, or else all electrodes. It keeps the sources that lie
    `margin` (m) inside the skull.
    """
    rows = known_rows(sensors, modelled(sensors) if rows is None else rows)
    electric, to_head = is_eeg(sensors, rows), head_to_mri.inverse()
    coils = helmet_coils(sensors)
    region = head.conductor.region(coils)  # Refuses a conductor that does not suit the helmet.
    positions = to_head.move(sources.positions, "mri")
    kept = np.ones(len(sources), bool)
    with stage(0, 0.1):
        for skull in _skulls(sources, head, head_to_mri):
            if not electric.all() and is_deep(skull, coils.centres, 0).any():
                raise InputError("Sensors lie inside the skull. Check the coregistration.")
            kept &= is_deep(skull, positions, margin - _ROUNDING)
        if electric.any() and head.skull_conductivity:  # Potentials hold only in the model's brain.
            kept &= region.clearance(positions)[0] > -getattr(head.conductor, "margin", 0) / 2
        elif head.adapts:  # A template's skull need not hold every source of another anatomy.
            kept &= region.clearance(positions)[0] > -SKULL_MARGIN / 2
    _check_kept(kept, margin, len(rows))
    positions = positions[kept]
    gain = np.empty((len(positions), 3, len(rows)), np.float32)
    with stage(0.1, 0.5):
        field = LeadField(head.conductor, sensors, rows)
    for first in range(0, len(positions), _SOURCES_AT_ONCE):
        progress(0.5 + first / len(positions) / 2)
        part = slice(first, first + _SOURCES_AT_ONCE)
        with aside():
            gain[part] = field.lead(positions[part])
    if not np.isfinite(gain).all():
        raise InputError("The field of some sources is not finite. Check the coregistration.")
    return Forward(
        sources.pick(kept),
        sensors,
        sensors.names_of(rows),
        gain,
        head_to_mri,
        head.title,
        sensors.compensation.grade if sensors.compensation and not electric.all() else 0,
        int((~kept).sum()),
    )


def known_rows(sensors: Sensors, rows: Array) -> Array:
    """Return the MEG and EEG channels of `rows` whose places are known; warn of the others."""
    electric = is_eeg(sensors, rows)
    known = np.isin(rows, np.union1d(placed(sensors), placed_electrodes(sensors)))
    if electric.any() and not known[electric].any():
        head_electrodes(sensors, rows[electric])
    if not len(rows) or not (electric.all() or known[~electric].any()):
        raise InputError("The measurement has no MEG channel with a known coil.")
    if not electric.all():
        sensors.head_position()
    for what, lacking in [("position or coil type", ~electric), ("position", electric)]:
        if len(lost := rows[lacking & ~known]):
            names = listing(sensors.names_of(lost))
            tell_lost_channels(
                f"The {what} of {names} is unknown: left out of the forward model.",
                sensors,
                sensors.names_of(lost),
            )
    return rows[known]


def _skulls(sources: SourceSpace, head: HeadModel, head_to_mri: Transform) -> list[Surface]:
    """The subject's inner skull, and the conductor's if that is another, in the head frame."""
    skulls: list[Surface] = []
    for anatomy, transform in [(sources.anatomy, head_to_mri), (head.anatomy, head.head_to_mri)]:
        if anatomy and transform and "inner_skull" in anatomy.surfaces:
            skull = inner_skull(anatomy).transformed(transform.inverse())
            if not (skulls and np.array_equal(skull.xyz, skulls[0].xyz)):
                skulls.append(skull)
    if not skulls:
        warn(f"{sources.anatomy.name} has no inner skull, so no source was checked against it.")
    return skulls


def _check_kept(kept: Array, margin: float, channels: int) -> None:
    where = f"outside the inner skull or within {margin * 1e3:g} mm of it"
    if not kept.any():
        raise InputError(f"All sources lie {where}. Check that both are of the same head.")
    if (size := 12 * int(kept.sum()) * channels) > _MOST_BYTES:
        raise InputError(
            f"The lead field of {kept.sum()} sources would take {size / 1e9:.1f} GB. "
            "Choose a wider spacing."
        )
    if 1 - kept.mean() > _USUAL_LOSS:
        warn(
            f"{(~kept).sum()} of {len(kept)} sources lie {where}, and were left out. "
            "Check that the sources and the skull are of the same head."
        )
