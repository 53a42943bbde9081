"""Which record stands for another library's object. Telling that imports none of them."""

from collections.abc import Mapping

import numpy as np

from workbench.core import data

_TWINS: dict[str, type] = {
    "mne.BaseRaw": data.Recording,
    "mne.BaseEpochs": data.Recording,
    "mne.Evoked": data.Evoked,
    "mne.Info": data.Sensors,
    "mne.Covariance": data.Covariance,
    "mne.Projection": data.Projections,
    "mne.Transform": data.Transform,
    "mne.Annotations": data.Annotations,
    "mne.SourceSpaces": data.SourceSpace,
    "mne.Forward": data.Forward,
    "mne._BaseSourceEstimate": data.SourceEstimate,
    "mne.Label": data.Regions,
    "mne.BiHemiLabel": data.Regions,
    "mne.Dipole": data.Dipoles,
    "mne.DipoleFixed": data.DipoleModel,
    "pandas.DataFrame": data.Table,
}
_OF_SEVERAL: dict[type | None, type] = {
    data.Evoked: data.Averages,
    data.Projections: data.Projections,
    data.Regions: data.Regions,
}


def _classes(value: object) -> list[str]:
    return [f"{each.__module__.partition('.')[0]}.{each.__name__}" for each in type(value).__mro__]


def is_a(value: object, name: str) -> bool:
    """Return whether `value` is of the class `name`, such as "mne.Evoked", or of a subclass."""
    return name in _classes(value)


def _own_twin(value: object) -> type | None:
    return next((_TWINS[name] for name in _classes(value) if name in _TWINS), None)


def _is_event_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] == 3


def twin_of(value: object) -> type | None:
    """Return the type of record that `value` becomes; None for a record, or what has no twin."""
    if twin := _own_twin(value):
        return twin
    if _is_event_array(value):
        return data.Events
    if not (isinstance(value, list | tuple | Mapping) and len(value)):
        return None
    members = list(value.values() if isinstance(value, Mapping) else value)
    # `mne.events_from_annotations` gives the array with its names.
    if len(members) == 2 and _is_event_array(members[0]) and isinstance(members[1], Mapping):
        return data.Events
    first = _own_twin(members[0])
    is_of_one_kind = first in _OF_SEVERAL and all(_own_twin(each) is first for each in members)
    is_named = isinstance(value, Mapping) and first is not data.Evoked
    return _OF_SEVERAL[first] if is_of_one_kind and not is_named else None
