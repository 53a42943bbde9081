"""Signal space separation of a recording: from the settings to a lazy source and its sensors."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from workbench.core.cleaning.head_tracking.following import followed, moved_unseen
from workbench.core.cleaning.head_tracking.removal import is_coil_free, without_coil_signals
from workbench.core.cleaning.head_tracking.signals import has_head_coils
from workbench.core.cleaning.sss import checks
from workbench.core.cleaning.sss.bad_channels import NothingToJudgeError, find_bad_channels
from workbench.core.cleaning.sss.source import Movement, SssSource
from workbench.core.cleaning.sss.temporal import shortest_window, windows
from workbench.core.data import Array, Projection, Recording, Sensors, Transform
from workbench.core.data.geometry import Frame
from workbench.core.data.head_positions import HeadPositions
from workbench.core.data.kinds import MEG
from workbench.core.data.losses import tell_loss, tell_lost_channels
from workbench.core.data.operators import SssRecord, patterns_on
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, stage, warn
from workbench.core.multipoles.calibration import CrossTalk, FineCalibration
from workbench.core.multipoles.operator import (
    Expansion,
    SensorArray,
    Separation,
    inner_fields,
    sensor_array,
    separation,
)
from workbench.core.signal.events import annotations

_SKIP, _JOINT = "bad_acq_skip", "edge"
_LONGEST_WINDOW = 300_000
_FAR_MOVE = 0.025
_FADE = 0.25
# A pose that moves no point within _REACH of the origin by _STILL needs no fit of its own.
_STILL, _REACH = 1e-4, 0.1


@dataclass(frozen=True)
class SssSettings:
    """In SI units. `origin` is in `frame`; None puts it at the centre of the head or the helmet.

    `information` is as in `Expansion`, and `temporal` is the window of tSSS. With `track`,
    running coils give the `positions` that are not given. The `destination` "auto" is the stored
    position, or the mean one if that is far from it. If `seamless`, the windows of tSSS are
    searched at once, and fade into each other.
    """

    origin: Array | None = None
    frame: Frame = "head"
    inner_order: int = 8
    outer_order: int = 3
    information: float | None = 0.98
    calibration: FineCalibration | None = None
    cross_talk: CrossTalk | None = None
    temporal: float | None = None
    correlation: float = 0.98
    destination: Transform | Literal["mean", "auto"] | None = None
    positions: HeadPositions | None = None
    detect_bads: bool = False
    thorough: bool = False
    track: bool = False
    remove_coils: bool = False
    seamless: bool = False
    spare_brain: bool = False


@dataclass(frozen=True)
class Geometry:
    """The sensors and the expansion: in the head frame if there is a `pose`, else the device's."""

    array: SensorArray
    expansion: Expansion
    pose: Transform | None


def geometry(sensors: Sensors, settings: SssSettings) -> Geometry:
    """Settle the frame and the origin, or refuse them."""
    checks.check_first_time(sensors)
    taken_out = [*(each for each in sensors.projections if each.applied), *sensors.removed]
    absent = patterns_on(taken_out, sensors.names_of(sensors.of_kind(*MEG, with_bads=True)))
    array = sensor_array(sensors, settings.calibration, settings.cross_talk, absent)
    pose, frame, origin = sensors.device_to_head, settings.frame, settings.origin
    if pose is None and settings.positions:
        pose = settings.positions.pose_at(0.0)
    is_moved = settings.destination not in (None, "auto")
    if (is_moved or settings.positions) and not (pose and frame == "head"):
        cause = "the frame is 'device'" if pose else "the recording has no head position"
        raise InputError(
            f"Moving the fields to another head position needs the head frame, but {cause}."
        )
    if pose is None and frame == "head":
        note("The recording has no head position, so SSS and its origin are in the device frame.")
        frame = "device"
    if origin is None:
        origin = checks.head_centre(sensors) if frame == "head" else checks.helmet_centre(array)
    elif 0 < np.linalg.norm(origin) < 2e-4:
        warn("The SSS origin is within 0.2 mm of zero. It is given in millimetres, not metres.")
    pose = pose if frame == "head" else None
    checks.check_origin(
        array,
        (pose.inverse().move(origin, "head") if pose else origin)[None],
        f"The SSS origin {checks.spelt(origin)} of the {frame} frame",
        "Give a point near the centre of the head.",
    )
    expansion = Expansion(origin, settings.inner_order, settings.outer_order, settings.information)
    return Geometry(array, expansion, pose)


def separated(recording: Recording, settings: SssSettings) -> Recording:
    """The recording with its MEG channels rebuilt from the inner expansion as they are read."""
    if not (settings.seamless and settings.temporal):
        return _separated(recording, settings)
    with stage(0, 0.6):
        done = _separated(recording, settings)
    source = done.source
    assert isinstance(source, SssSource) and source.windows is not None
    length = round(min(_FADE, settings.temporal / 4) * done.sfreq)
    fades = length * ~np.isin(source.windows, _segments(recording))
    with stage(0.6, 1):
        return replace(done, source=replace(source, near=source.near_sources(fades)))


def _separated(recording: Recording, settings: SssSettings) -> Recording:
    checks.check_first_time(recording.sensors)
    tracks = settings.track and settings.positions is None and settings.frame == "head"
    if settings.positions:
        settings = replace(settings, positions=settings.positions.aligned(recording))
    # Tracking is better without the bad channels, but only it can give a missing head frame.
    if tracks and recording.sensors.device_to_head is None:
        with stage(0, 0.5):
            recording, settings = _tracked(recording, settings)
        tracks = False
    segments, setup = _segments(recording), geometry(recording.sensors, settings)
    array, expansion = setup.array, setup.expansion
    pieces = checks.glimpses(recording, array.rows, segments)
    if settings.remove_coils and not is_coil_free(recording) and has_head_coils(recording):
        recording = replace(recording, source=without_coil_signals(recording, None))
    begin = 0.5 if settings.positions else 0.0
    with stage(begin, begin + 0.5):
        recording = _with_faults_marked(recording, setup, settings, pieces)
    if tracks:
        with stage(0.5, 1):
            recording, settings = _tracked(recording, settings)
    sensors, destination = recording.sensors, _destination(settings, setup)
    good = sensors.good[array.rows]
    movement = settings.positions and _movement(settings.positions, recording, setup)
    # One choice of terms serves all poses, so that the result has one rank throughout.
    usual = movement.mean(0, recording.n_samples) if movement else setup.pose
    fit = separation(array, expansion, usual, good)
    checks.check_fit(fit, good)
    checks.check_distortion(checks.distortion(array, expansion, usual, good, fit))
    if settings.calibration:
        checks.check_calibration(array, expansion, usual, good, pieces)
    target = destination or setup.pose
    if target and usual and (destination or movement):
        _check_destination(setup, usual, target)
    source = SssSource(
        recording.source,
        array,
        expansion,
        usual,
        good,
        fit.kept,
        inner_fields(array, expansion, target, fit.kept),
        movement or None,
        _windows(recording, segments, settings, fit),
        settings.correlation,
        spares_brain=settings.spare_brain,
    )
    done = SssRecord(
        "head" if setup.pose else "device",
        expansion.origin,
        settings.inner_order,
        settings.outer_order,
        fit.kept,
        channels=int(good.sum()),
        temporal=settings.temporal,
        correlation=settings.correlation if settings.temporal else None,
        destination=destination,
        movement_compensated=bool(movement),
        calibrated=bool(settings.calibration),
        cross_talk=bool(settings.cross_talk),
    )
    return replace(recording, source=source, sensors=_after(sensors, array.rows, done, target))


def _with_faults_marked(
    recording: Recording, setup: Geometry, settings: SssSettings, pieces: list[Array]
) -> Recording:
    dead = checks.dead_channels(recording.sensors, setup.array.rows, pieces)
    recording = replace(recording, sensors=recording.sensors.with_bads(dead))
    if not settings.detect_bads:
        return recording
    # Bad spans are judged only where nothing else is left: SSS computes them too.
    for judged in (recording, replace(recording, annotations=())):
        try:
            faults = find_bad_channels(
                judged, setup.array, setup.expansion, setup.pose, thorough=settings.thorough
            )
        except NothingToJudgeError:
            continue
        if found := recording.sensors.names_of(each.row for each in faults):
            tell_lost_channels(
                f"Found to be bad, and so rebuilt by SSS: {listing(found, 30)}.",
                recording.sensors,
                found,
            )
        return replace(recording, sensors=recording.sensors.with_bads(found))
    warn("There is too little signal to seek bad channels in. Mark them by eye.")
    return recording


def _tracked(recording: Recording, settings: SssSettings) -> tuple[Recording, SssSettings]:
    if (positions := followed(recording)) is None:
        return recording, settings
    if marks := moved_unseen(positions):
        lost = sum(each.duration for each in marks)
        tell_loss(
            f"The head moved while its coils were lost, so {lost:.1f} s are marked bad.",
            lost,
            recording.duration,
        )
        recording = replace(recording, annotations=annotations.changed(recording, marks, ()))
    return recording, replace(settings, positions=positions)


def _destination(settings: SssSettings, setup: Geometry) -> Transform | None:
    """None stands for the recording's own position."""
    chosen, positions = settings.destination, settings.positions
    if not isinstance(chosen, str):
        return chosen
    if chosen == "mean":
        if positions is None:
            raise InputError("The mean head position needs head positions. Give them as well.")
        return positions.mean_pose()
    if not (positions and setup.pose):
        return None
    mean = positions.mean_pose()
    stored, usual = (e.inverse().move(setup.expansion.origin, "head") for e in (setup.pose, mean))
    return mean if np.linalg.norm(usual - stored) > _FAR_MOVE else None


def _after(sensors: Sensors, rows: Array, done: SssRecord, pose: Transform | None) -> Sensors:
    meg = sensors.names_of(rows)

    def elsewhere(items: tuple[Projection, ...]) -> tuple[Projection, ...]:
        on = [replace(each, enabled=True) for each in items]
        return tuple(a for a, b in zip(items, on, strict=True) if not patterns_on([b], meg).size)

    projections = elsewhere(sensors.projections)
    if lost := [
        each.name for each in sensors.projections if each.applied and each not in projections
    ]:
        warn(
            f"The samples lack the projections {listing(lost, 3)}. SSS allows for that, but is "
            "less noisy on the original recording."
        )
    return replace(
        sensors.with_bads((), meg),
        projections=projections,
        removed=elsewhere(sensors.removed),
        needs_sss=False,
        sss=done,
        device_to_head=pose or sensors.device_to_head,
    )


def _segments(recording: Recording) -> Array:
    """The sample ranges (s, 2) between pauses of the acquisition and joints of runs."""
    breaks = sorted(
        (mark.onset, mark.onset + mark.duration * (mark.label.lower() == _SKIP))
        for mark in recording.annotations
        if mark.label.lower().startswith((_SKIP, _JOINT))
    )
    cuts = np.rint(np.reshape(breaks, -1) * recording.sfreq).astype(int)
    edges = np.maximum.accumulate(np.clip([0, *cuts, recording.n_samples], 0, recording.n_samples))
    segments = edges.reshape(-1, 2)[edges[1::2] > edges[::2]]
    if not len(segments):
        raise InputError("The acquisition was paused throughout, so there is nothing to separate.")
    return segments


def _windows(
    recording: Recording, segments: Array, settings: SssSettings, fit: Separation
) -> Array | None:
    if settings.temporal is None:
        return None
    sfreq = recording.sfreq
    least = shortest_window(len(fit.to_inside), len(fit.to_residual), settings.correlation)
    length, longest = round(settings.temporal * sfreq), int(np.diff(segments).max())
    if min(length, longest) < least:
        what = "window" if length < least else "recording's longest unbroken span"
        remedy = "Lengthen the window" if longest >= least else "Use SSS without a window"
        raise InputError(
            f"The {what} is too short for tSSS: below {np.ceil(least / sfreq * 1e3):.0f} ms, "
            f"brain signals reach the correlation {settings.correlation:g} by chance and would "
            f"be removed. {remedy}."
        )
    if min(length, longest) > _LONGEST_WINDOW:
        raise InputError(
            "The tSSS window is too long to hold in memory. "
            f"Give at most {_LONGEST_WINDOW / sfreq * 1e3:.0f} ms; 10000 ms is usual."
        )
    if length > longest:
        note(f"The tSSS window is cut to the {longest / sfreq:.1f} s that the data last unbroken.")
    if short := int((np.diff(segments) < least).sum()):
        warn(f"Spans between skips that are too short for tSSS get plain SSS: {short} here.")
    return windows(segments, length)


def _movement(positions: HeadPositions, recording: Recording, setup: Geometry) -> Movement:
    first, last = positions.index_at(np.array([0.0, recording.duration]))
    poses, origin = positions.poses[first : last + 1], setup.expansion.origin
    starts = np.rint(positions.times[first : last + 1] * recording.sfreq).astype(int)
    starts[0] = 0
    origins = np.einsum("nji,nj->ni", poses[:, :3, :3], origin - poses[:, :3, 3])
    checks.check_origin(
        setup.array,
        origins,
        "At one of the head positions, the SSS origin",
        "Check that the positions are those of this recording.",
    )
    if positions.gaps is not None and len(positions.gaps):
        lost = np.diff(positions.gaps).sum()
        warn(f"The head was not found for {lost:.1f} s; its last known position is used there.")
    used = [0]
    for number in range(1, len(poses)):
        turn = np.linalg.norm(poses[number, :3, :3] - poses[used[-1], :3, :3]) / np.sqrt(2)
        if np.linalg.norm(origins[number] - origins[used[-1]]) + _REACH * turn > _STILL:
            used.append(number)
    distinct = np.append(np.diff(starts[used]) > 0, True)
    return Movement(starts[used][distinct], poses[used][distinct])


def _check_destination(setup: Geometry, measured: Transform, destination: Transform) -> None:
    old, new = (
        each.inverse().move(setup.expansion.origin, "head") for each in (measured, destination)
    )
    remedy = "Choose a destination nearer to the measured position."
    checks.check_origin(setup.array, new[None], "At the destination, the SSS origin", remedy)
    if (distance := np.linalg.norm(new - old)) > _FAR_MOVE:
        warn(f"The fields are moved by {distance * 1e3:.0f} mm, which amplifies noise. {remedy}")
