"""The mean of several subjects' averages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Averages, Evoked, Sensors
from workbench.core.data.layout import placed
from workbench.core.data.sensors import head_shift
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, tracked, warn
from workbench.core.forward.field_maps.helmet import unmarked_faults
from workbench.core.forward.field_maps.remapping import moving

_SAME_COIL = 0.003
_FAR = 0.025
_SAME_POSITION = 0.005


def grand_average(subjects: Sequence[Averages]) -> Averages:
    """Each condition's mean with equal weights, and its standard error between subjects.

    A channel's mean is over the subjects in whom it is good, and it is bad only if it is so in all.
    """
    first = subjects[0].sensors
    rows = [_rows_like(first, each.sensors, number) for number, each in enumerate(subjects, 1)]
    good = np.array([e.sensors.good[at] & (at >= 0) for e, at in zip(subjects, rows, strict=True)])
    members: dict[str, dict[int, Evoked]] = {}
    for number, subject in enumerate(subjects):
        for evoked in subject.conditions:
            members.setdefault(evoked.name, {})[number] = evoked
    if partial := [name for name, found in members.items() if len(found) < len(subjects)]:
        warn(f"Not every subject has {listing(map(repr, partial))}; those who do were averaged.")
    _warn_of_differences([each.sensors for each in subjects])
    known = np.all([good[list(found)].any(axis=0) for found in members.values()], axis=0)
    # The mean lies in no one subject's projected space.
    sensors = replace(
        first, bads=first.names_of(np.flatnonzero(~known)), projections=(), removed=()
    )
    return Averages(
        tuple(_mean(members[name], sensors, rows, good) for name in tracked(list(members)))
    )


def aligned(subjects: Sequence[Averages]) -> list[Averages]:
    """The subjects as if each head had lain where the most central one did.

    Those within 5 mm of it, and those without a head position, stay as they are.
    """
    known = [each.sensors for each in subjects if each.sensors.device_to_head]
    if not known or not all(len(placed(each)) for each in known):
        return list(subjects)
    central = min(known, key=lambda one: max(head_shift(one, other) for other in known))
    shifts = [head_shift(central, e.sensors) if e.sensors.device_to_head else 0 for e in subjects]
    if max(shifts) <= _SAME_POSITION:
        return list(subjects)
    moved = []
    for number, (each, shift) in enumerate(zip(subjects, shifts, strict=True), 1):
        _rows_like(subjects[0].sensors, each.sensors, number)
        # The first gives the mean its head position.
        if shift > (_SAME_POSITION if number > 1 else 0):
            each = _moved(each, central, number)
        moved.append(each)
    tell = note if max(shifts) <= _FAR else warn
    tell(f"The heads lay up to {max(shifts) * 1e3:.0f} mm from the most central, and were aligned.")
    return moved


def _moved(subject: Averages, target: Sensors, number: int) -> Averages:
    faults = [name for each in subject.conditions for name in unmarked_faults(each)]
    try:
        moved = moving(subject.sensors.with_bads(faults), target.head_position()).applied(subject)
    except InputError as error:
        raise InputError(f"Subject {number} cannot be aligned with the others. {error}") from None
    assert isinstance(moved, Averages)
    return moved


def _mean(parts: dict[int, Evoked], sensors: Sensors, rows: list[Array], good: Array) -> Evoked:
    first = next(iter(parts.values()))
    for number, part in parts.items():
        same = part.times.shape == first.times.shape
        if not same or np.abs(part.times - first.times).max() > 0.1 / first.sfreq:
            raise InputError(
                f"{part.name!r} of subject {number + 1} has another window or sampling rate than "
                "the first. Average all with the same window, and resample them to one rate."
            )
    used = good[list(parts), :, None]
    data = np.where(used, [part.data[rows[number]] for number, part in parts.items()], 0)
    counts = used.sum(axis=0)
    mean = data.sum(axis=0) / counts.clip(1)
    squares = (np.square(data - mean) * used).sum(axis=0)
    error = np.sqrt(squares / (counts * (counts - 1)).clip(1)) if len(parts) > 1 else None
    trials = round(len(parts) ** 2 / sum(1 / part.trials for part in parts.values()), 9)
    baseline = first.baseline if all(e.baseline == first.baseline for e in parts.values()) else None
    return Evoked(first.name, sensors, mean, first.sfreq, first.start, trials, baseline, error)


def _rows_like(first: Sensors, other: Sensors, number: int) -> Array:
    if (rows := rows_like(first, other)) is None:
        raise InputError(
            f"Subject {number} has other sensors or another compensation than the first. "
            "Average their source estimates instead."
        )
    return rows


def rows_like(first: Sensors, other: Sensors) -> Array | None:
    """Return where `other` has each channel of `first`, or -1. None if the MEG is another."""
    rows = np.array([-1 if (row := other.find(name)) is None else row for name in first.names])
    meg = placed(first)
    shared = meg[rows[meg] >= 0]
    grades = {each.compensation.grade if each.compensation else 0 for each in (first, other)}
    if (
        len(shared) < len(meg) / 2
        or len(grades) > 1
        or not np.allclose(
            first.coils.centres[shared], other.coils.centres[rows[shared]], atol=_SAME_COIL
        )
    ):
        return None
    return rows


def _warn_of_differences(every: list[Sensors]) -> None:
    known = [each for each in every if each.device_to_head]
    shift = max((head_shift(known[0], each) for each in known), default=0)
    if shift > _SAME_POSITION:
        warn(
            f"The heads lay up to {shift * 1e3:.0f} mm apart in the helmet, which blurs the grand "
            "average. Locate sources in each subject."
        )
    if any(each.removed or any(p.enabled for p in each.projections) for each in every):
        warn(
            "The subjects' projections and removed components do not carry over to the grand "
            "average. Locate sources in each subject."
        )
