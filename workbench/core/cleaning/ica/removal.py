"""Independent components applied to a recording: their time courses, and their removal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.cleaning.ica.excerpt import in_band
from workbench.core.data import Array, Projection, Recording, Sensors
from workbench.core.data.components import Components
from workbench.core.data.modalities import KINDS_OF, is_eeg, modality_of
from workbench.core.data.operators import RemovedComponent, removed_subspace
from workbench.core.data.recording import SampleSource
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.filters.fir import convolve_segments
from workbench.core.record import record
from workbench.core.running.memory import record_cache

_AGAIN = "Run ICA on this recording as it is now."


@record("component-removal")
class ComponentRemoval:
    """`earlier`, less `patterns` (len(rows), k) times the courses that `unmixing` reads off."""

    earlier: SampleSource
    rows: Array
    patterns: Array
    unmixing: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        changed = np.isin(channels, self.rows)
        if not changed.any():
            return self.earlier.read(start, stop, channels)
        needed = np.union1d(channels, self.rows)
        data = self.earlier.read(start, stop, needed)
        inside = np.searchsorted(needed, self.rows)
        meg = data[inside]
        courses = self.unmixing @ meg
        gaps = np.flatnonzero(~np.isfinite(courses[0]))
        # One channel's gap must not spread to the rest, which stay as they are there.
        courses[:, gaps] = 0.0
        meg -= self.patterns @ courses
        data[inside] = meg
        return data if np.array_equal(needed, channels) else data[np.searchsorted(needed, channels)]


@dataclass(frozen=True)
class Mixing:
    """Components on the good channels `rows` of a recording, in rising order.

    `patterns` is (len(rows), n). `unmixing` (n, len(rows)) includes the projections, so it gives
    the same courses before and after them.
    """

    rows: Array
    patterns: Array
    unmixing: Array

    def fields(self, sensors: Sensors) -> Array:
        """The patterns on all channels, (channels, n)."""
        fields = np.zeros((len(sensors), self.patterns.shape[1]))
        fields[self.rows] = self.patterns
        return fields


def processing_of(sensors: Sensors) -> str:
    """What has been done to the MEG channels, apart from projections, in words."""
    removed = sum(len(each.vectors) for each in sensors.removed_components)
    grade = sensors.compensation.grade if sensors.compensation else 0
    parts = [f"compensation of grade {grade}"] if grade else []
    parts += [f"SSS of rank {sensors.sss_rank}"] if sensors.sss_rank else []
    parts += [f"the removal of {removed} component{'s' * (removed > 1)}"] if removed else []
    return " and ".join(parts) or "no SSS, compensation or ICA"


def mixing(components: Components, sensors: Sensors) -> Mixing:
    """Refuses components that do not describe these channels. Those since marked bad drop out."""
    found = [sensors.find(name) for name in components.channels]
    if absent := [name for name in components.channels if sensors.find(name) is None]:
        raise InputError(
            f"The components are of other channels: this recording lacks {listing(absent, 3)}. "
            f"{_AGAIN}"
        )
    if (processing := processing_of(sensors)) != components.processing:
        raise InputError(
            f"The components were found in data with {components.processing}, but this recording "
            f"has had {processing}. {_AGAIN}"
        )
    places = np.argsort(np.array(found))
    places = places[sensors.good[np.array(found)[places]]]
    rows = np.array(found)[places]
    held = components.patterns[places] != 0
    if (held.sum(axis=0) < (held.T @ held).sum(axis=1)).any() or not held.any(axis=0).all():
        raise InputError(f"Too few of the components' channels are still good. {_AGAIN}")
    now = removed_subspace(sensors.projections, sensors.names_of(rows))
    then = Projection("", sensors.own_names(components.channels), components.projected.T)
    if not _same_span(now, removed_subspace([then], sensors.names_of(rows))):
        raise InputError(f"The components were found with other projections in force. {_AGAIN}")
    projector, scales = np.eye(len(rows)) - now @ now.T, components.scales[places]
    electric = is_eeg(sensors, rows)
    projector *= electric[:, None] == electric  # Rounding must not join the EEG to the MEG.
    patterns = projector @ components.patterns[places]
    # Whitening by principal components makes the unmixing matrix the patterns' pseudo-inverse.
    return Mixing(rows, patterns, (np.linalg.pinv(patterns / scales[:, None]) / scales) @ projector)


def _same_span(first: Array, second: Array) -> bool:
    return bool(np.abs(first @ first.T - second @ second.T).max() < 1e-3)


def without_components(
    recording: Recording, components: Components, numbers: Sequence[int]
) -> Recording:
    """The recording, lazily less the components of these `numbers`, counted from 1."""
    if wrong := [number for number in numbers if not 1 <= number <= len(components)]:
        raise InputError(
            f"There is no component {listing(wrong)}: they are numbered 1 to {len(components)}."
        )
    if not numbers:
        return recording
    sensors, chosen = recording.sensors, np.unique(numbers) - 1
    mix = mixing(components, sensors)
    kinds = KINDS_OF[modality_of(sensors, mix.rows)]
    if len(left := np.setdiff1d(sensors.of_kind(*kinds), mix.rows)):
        warn(f"ICA did not see {listing(sensors.names_of(left))}, so nothing is removed there.")
    source, removed, electric = recording.source, sensors.removed, is_eeg(sensors, mix.rows)
    for own in (~electric, electric):
        if not len(places := chosen[mix.patterns[own][:, chosen].any(axis=0)]):
            continue
        rows, patterns, unmixing = mix.rows[own], mix.patterns[own], mix.unmixing[:, own]
        source = ComponentRemoval(source, rows, patterns[:, places], unmixing[places])
        removed += tuple(
            RemovedComponent(
                f"ICA {place + 1} {components.artefacts[place]}".strip(),
                sensors.names_of(rows),
                patterns[:, [place]].T,
                applied=True,
                unmixing=unmixing[[place]],
            )
            for place in places
        )
    return replace(recording, sensors=replace(sensors, removed=removed), source=source)


@record_cache(1)
def _as_stored(recording: Recording) -> Recording:
    if recording.sensors.reference is None:
        return recording
    return replace(recording, sensors=replace(recording.sensors, reference=None))


def time_courses(
    recording: Recording, mix: Mixing, band: tuple[float, float], start: int, stop: int
) -> Array:
    """The courses (n, stop - start) in `band` (Hz), in standard deviations of the fitted data."""
    recording, taps = in_band(_as_stored(recording), tuple(band))
    first, last = max(start - len(taps) // 2, 0), min(stop + len(taps) // 2, recording.n_samples)
    wide = mix.unmixing @ recording.read(first, last, mix.rows)
    return convolve_segments(wide, taps, np.ones(len(wide), bool), start - first, stop - first)
