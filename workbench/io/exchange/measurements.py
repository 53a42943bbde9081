"""mne's recordings, trials and averages to records and back."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Array, ArraySource, Averages, Epochs, Evoked, Recording, Sensors
from workbench.core.data.kinds import ANALOG
from workbench.core.errors import InputError
from workbench.core.feedback import note, warn
from workbench.io.exchange.headers import info_of, note_geometry, sensors_of
from workbench.io.exchange.marks import marks_of
from workbench.io.exchange.samples import RawSamples
from workbench.io.fif.categories import stored_averaging
from workbench.io.fif.sensors import projections_from_mne, stored_info
from workbench.io.recordings import skips_of
from workbench.io.stored_trials import noted_trials, recording_of_trials, trials_to_mne

_ROUNDING = 1e-3  # Of a sample.


def files_of(measurement: Any) -> list[Path]:
    """Return the files that mne read a recording, trials or an average from, if they exist."""
    named = [*getattr(measurement, "filenames", ()), getattr(measurement, "filename", None)]
    named += getattr(measurement, "files_read", ())
    files = (Path(each).absolute() for each in named if isinstance(each, str | Path))
    return [each for each in dict.fromkeys(files) if each.exists()]


def real(values: Array, what: str) -> Array:
    """Return a copy of mne's `values` in double precision. Complex ones are refused."""
    if np.iscomplexobj(values):
        raise InputError(f"The {what} holds complex numbers. Give its real part or its magnitude.")
    return np.array(values, float, order="C")


def _measuring(info: Any) -> Sensors:
    sensors = sensors_of(info)
    if sensors.needs_sss:
        warn("Recorded with internal active shielding (MaxShield): run SSS before localising.")
    return sensors


def recording_from(raw: Any) -> Recording:
    """Return an `mne.io.Raw` as it is now. One that is not preloaded is read on demand."""
    sensors, sfreq, count = _measuring(raw.info), float(raw.info["sfreq"]), int(raw.n_times)
    marks = marks_of(raw.annotations, -raw.first_time)
    gaps, analog = skips_of(marks, sfreq).clip(0, count), np.isin(sensors.kinds, ANALOG)
    source: ArraySource | RawSamples
    if raw.preload:
        source = ArraySource(real(raw._data, "recording"))  # `get_data` would copy once more.
        for first, last in gaps:
            source.samples[analog, first:last] = np.nan
    else:
        source = RawSamples(raw.copy(), files_of(raw), gaps, analog)
    trials, stored = noted_trials(raw.annotations, count, sfreq), stored_averaging(raw.info)
    return Recording(sensors, sfreq, count, source, (), marks, int(raw.first_samp), *stored, trials)


def trials_from(epochs: Any) -> Recording:
    """Return a copy of `mne.Epochs`, as a recording of stored trials."""
    recording = recording_of_trials(epochs, "The Epochs object")
    note_geometry(recording.sensors, epochs.info)
    first = epochs.times[0] * recording.sfreq
    if abs(shift := round(first) - first) > _ROUNDING:
        note(
            "Time 0 of the trials lies between two samples, so their times were shifted by "
            f"{shift / recording.sfreq * 1e3:.3g} ms."
        )
    return recording


def _as_it_came(recording: Recording) -> tuple[Recording, Sensors]:
    """The samples to hand over, and the sensors that describe them.

    The projections are left as mne had them, unless one was added or a reference set since.
    """
    sensors = recording.sensors
    own = {each.name for each in projections_from_mne(stored_info(sensors)["projs"])}
    waiting = {each.name for each in sensors.projections if each.enabled and not each.applied}
    if sensors.reference or sensors.removed or not waiting <= own:
        return recording, sensors.after_projection()
    return replace(recording, sensors=replace(sensors, projections=())), sensors


def raw_from(recording: Recording) -> Any:
    """Return the recording as an `mne.io.Raw` that is not preloaded."""
    from workbench.io.exchange.lazy_raw import lazy_raw

    samples, sensors = _as_it_came(recording)
    raw = lazy_raw(samples, info_of(sensors, recording.sfreq), recording)
    if marks := recording.annotations:  # `set_annotations` would round them to microseconds.
        onsets = [mark.onset + raw.first_time for mark in marks]
        raw.annotations.append(onsets, [e.duration for e in marks], [e.label for e in marks])
    return raw


def epochs_from(given: Recording | Epochs) -> Any:
    """Return stored trials, or an average's accepted ones, as `mne.EpochsArray`."""
    samples, sensors = _as_it_came(given if isinstance(given, Recording) else given.recording)
    epochs = trials_to_mne(
        samples if isinstance(given, Recording) else replace(given, recording=samples)
    )
    epochs.info = info_of(sensors, samples.sfreq)
    return epochs


def _evoked_from(stored: Any, sensors: Sensors, name: str) -> Evoked:
    evoked = Evoked(
        name,
        sensors,
        real(stored.data, "average"),
        float(stored.info["sfreq"]),
        float(stored.times[0]),
        stored.nave if stored.nave > 0 else 1,
        stored.baseline and (float(stored.baseline[0]), float(stored.baseline[1])),
    )
    is_projected = all(each.applied for each in sensors.projections)
    return evoked if is_projected else evoked.with_sensors(sensors)


def _difference(first: Any, second: Any) -> str:
    """What keeps two averages from sharing one `Sensors`."""

    def facts(info: Any) -> dict[str, Any]:
        pose = info["dev_head_t"]
        return {
            "channels": [(each["ch_name"], each["coil_type"]) for each in info["chs"]],
            "sampling rates": info["sfreq"],
            "bad channels": set(info["bads"]),
            "filters": (info["highpass"], info["lowpass"]),
            "head positions": pose and np.asarray(pose["trans"], np.float32).tobytes(),
            "projections": [
                (each["active"], np.asarray(each["data"]["data"], np.float32).tobytes())
                for each in info["projs"]
            ],
            "EEG references": bool(info["custom_ref_applied"]),
            "histories of SSS": len(info["proc_history"]),
        }

    ours, theirs = facts(first.info), facts(second.info)
    return next((what for what in ours if ours[what] != theirs[what]), "")


def averages_from(given: Any) -> Averages:
    """Return a list of `mne.Evoked`, or a mapping of names to them, as one measurement's averages.

    A standard error goes to the average of its name, and a repeated name gets a number.
    """
    pairs = given.items() if isinstance(given, Mapping) else ((e.comment, e) for e in given)
    named = [(str(name or "Average"), each) for name, each in pairs]
    errors = {name: each for name, each in named if each.kind == "standard_error"}
    means = [(name, each) for name, each in named if each.kind != "standard_error"]
    if not means or errors.keys() - dict(means).keys():
        raise InputError("A standard error is no average. Give it in a list, with its average.")
    for name, each in named:
        if what := _difference(means[0][1], each):
            raise InputError(
                f"The {what} of {means[0][0]!r} and {name!r} differ, so these are not the "
                "conditions of one measurement. Give each average on its own."
            )
    sensors = _measuring(means[0][1].info)
    projected, conditions = sensors.after_projection(), dict[str, Evoked]()
    for name, each in means:
        error = real(errors[name].data, "standard error") if name in errors else None
        while name in conditions:
            name = f"{name} ({len(conditions) + 1})"
        evoked = _evoked_from(each, sensors, name)
        conditions[name] = replace(evoked, sensors=projected, standard_error=error)
    return Averages(tuple(conditions.values()))


def evoked_array_from(evoked: Evoked) -> Any:
    """Return a copy of an average as `mne.EvokedArray`."""
    import mne

    trials = int(evoked.trials) if float(evoked.trials).is_integer() else float(evoked.trials)
    info, data = info_of(evoked.sensors, evoked.sfreq), np.array(evoked.data, float)
    result = mne.EvokedArray(data, info, evoked.start, evoked.name, trials, verbose="error")
    if result.times[0] != evoked.start:  # mne has moved it to a whole sample.
        result.shift_time(evoked.start, relative=False)
    result.baseline = evoked.baseline  # It is gone from the samples already.
    return result
