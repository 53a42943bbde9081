"""Any object of mne or pandas as the record that stands for it."""

from collections.abc import Mapping
from typing import Any

from workbench.core import data
from workbench.core.errors import InputError
from workbench.core.record import RECORD_TAGS, type_name
from workbench.io.exchange import dipoles, marks, measurements, sources
from workbench.io.exchange.frames import from_pandas
from workbench.io.exchange.headers import sensors_of
from workbench.io.exchange.twins import is_a, twin_of
from workbench.io.fif import dipole_waveforms, results
from workbench.io.files.guarding import note_files

_TAKEN_BY: dict[str, tuple[type, ...]] = {
    "recording": (data.Events, data.Annotations),
    "event_id": (data.Events,),
    "src": (data.SourceEstimate,),
    "unit": (data.SourceEstimate,),
}


def from_mne(
    value: Any,
    *,
    recording: Any = None,
    event_id: Mapping[str, int] | None = None,
    src: Any = None,
    unit: str | None = None,
) -> Any:
    """Return an object of mne as the result that stands for it. Later changes do not reach that.

    `Raw` and `Epochs` give a `Recording`, an `Evoked` ours, and a list or dict of them `Averages`.
    So do `Covariance`, `Forward`, `SourceSpaces`, source estimates, `Dipole`, `DipoleFixed`,
    `Annotations`, `Label`, `Projection`, `Transform`, `Info` and an array (n, 3) of events give
    theirs. Any other list gives a list.

    Events need their `recording`, as do annotations with a date, and `event_id` names their codes.
    `src` gives an estimate its positions: its forward model, inverse operator or source spaces.
    `unit` is that of its values, such as "Am", which mne does not keep.
    """
    options: dict[str, Any] = {"recording": recording, "event_id": event_id}
    options |= {"src": src, "unit": unit}
    if (twin := twin_of(value)) is None:
        if type(value) in RECORD_TAGS:
            return value
        if isinstance(value, list | tuple):
            return [from_mne(each, **options) for each in value]
        raise InputError(
            f"No result stands for {type_name(type(value))}. from_mne takes Raw, Epochs, Evoked, "
            "Covariance, Forward, SourceSpaces, source estimates, Dipole, Annotations, Label, "
            "Projection, Transform, Info, and an array (n, 3) of events."
        )
    for name, kinds in _TAKEN_BY.items():
        if options[name] is not None and twin not in kinds:
            raise InputError(f"{name} means nothing for {type_name(type(value))}. Leave it out.")
    if twin is data.SourceEstimate:
        return sources.estimate_from(value, src, unit or "")
    if twin is data.Annotations:
        if getattr(recording, "annotations", None) is value and is_a(recording, "mne.BaseRaw"):
            return data.Annotations(marks.marks_of(value, -recording.first_time))
        return marks.annotations_from(value, _recording(recording))
    if twin is data.Events:
        rows, names = value if isinstance(value, list | tuple) else (value, {})
        return marks.events_from(rows, _recording(recording), event_id or names)
    return _converted(value, twin)


def _recording(given: Any) -> data.Recording | None:
    if given is None or isinstance(given, data.Recording):
        return given
    if twin_of(given) is not data.Recording:
        raise InputError(f"recording takes Recording or mne.Raw, not {type_name(type(given))}.")
    return from_mne(given)


def _converted(value: Any, twin: type) -> Any:
    several = list(value) if isinstance(value, list | tuple) else [value]
    result: Any
    match twin:
        case data.Recording if is_a(value, "mne.BaseRaw"):
            result = measurements.recording_from(value)
        case data.Recording:
            result = measurements.trials_from(value)
        case data.Averages:
            result = measurements.averages_from(value)
            several = list(value.values()) if isinstance(value, Mapping) else several
        case data.Evoked:
            result = measurements.averages_from(several)
        case data.Projections:
            return results.projection_list_from_mne(several)
        case data.Regions:
            return sources.regions_from(several)
        case _:
            return _CONVERTERS[twin](value)
    note_files(result, (file for each in several for file in measurements.files_of(each)))
    return result[0] if twin is data.Evoked else result


_CONVERTERS: dict[type, Any] = {
    data.Sensors: sensors_of,
    data.Covariance: results.covariance_from_mne,
    data.Transform: lambda stored: results.transform_from_mne(stored, "The transform"),
    data.SourceSpace: sources.sources_from,
    data.Forward: sources.forward_from,
    data.Dipoles: dipoles.dipoles_from,
    data.DipoleModel: lambda stored: dipole_waveforms.model_of(stored, "The DipoleFixed object"),
    data.Table: from_pandas,
}


def as_ours(value: Any) -> Any:
    """Return the record for an object of mne or pandas, and any other value as it is."""
    return value if twin_of(value) is None else from_mne(value)
