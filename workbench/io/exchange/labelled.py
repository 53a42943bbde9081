"""Results as xarray's arrays, whose axes have names and labels."""

from functools import singledispatch
from typing import Any

import numpy as np

from workbench.core import data
from workbench.core.data import Array, Sensors, SourceSpace
from workbench.core.data.connectivity import Connectivity
from workbench.core.data.epochs import stored_epochs
from workbench.core.data.estimate import CURRENT, POWER
from workbench.core.data.group_tests import GroupTest
from workbench.core.data.kinds import KINDS
from workbench.core.data.region_spectra import RegionSpectra
from workbench.core.data.sources import HEMISPHERES
from workbench.core.data.spectra import ClusterTest, Coherence, Spectra, squared_unit
from workbench.core.data.time_frequency import POWERS
from workbench.core.errors import InputError
from workbench.core.imaging.estimates import geometry
from workbench.core.record import type_name
from workbench.io.exchange.frames import library
from workbench.io.exchange.sources import values_of

_SI_UNITS = {"fT/cm": "T/m", "fT": "T", "µV": "V", "nAm": CURRENT, "": ""}
Labels = dict[str, Any]


def to_xarray(result: Any) -> Any:
    """Return a copy of a result as an `xarray.DataArray`, or as a `Dataset` of its measures.

    Times are in s, frequencies in Hz and positions in m. The unit of the values is in
    `attrs["units"]`, or in the coordinate `unit` where it differs from channel to channel.
    """
    library("xarray")
    return _labelled(result)


def _array(values: Array, axes: str, labels: Labels, name: str, **attributes: Any) -> Any:
    """`axes` names the dimensions, and `labels` may cover others too."""
    names = axes.split()
    own = {key: each for key, each in labels.items() if each[0] in names}
    own = {key: (axis, np.array(each), *more) for key, (axis, each, *more) in own.items()}
    known = {key: each for key, each in attributes.items() if each is not None and each != ""}
    return library("xarray").DataArray(np.array(values), own, names, name or None, known)


def _set(arrays: list[Any], **attributes: Any) -> Any:
    return library("xarray").Dataset({each.name: each for each in arrays}, attrs=attributes)


def _axis(name: str, values: Any, unit: str = "") -> Labels:
    return {name: (name, values, {"units": unit} if unit else {})}


def _times(times: Array) -> Labels:
    # Rounded, so that `sel(time=0.1)` finds its sample.
    return _axis("time", np.round(times, 12), "s")


def _frequencies(frequencies: Array) -> Labels:
    return _axis("frequency", frequencies, "Hz")


def _channels(sensors: Sensors, rows: Array | None = None, unit: str | None = "{}") -> Labels:
    """`unit` is "{}" for the channels' own, "{}²/Hz" for a density, and None for no unit."""
    rows = np.arange(len(sensors)) if rows is None else rows
    kinds = [sensors.kinds[row] for row in rows]
    labels = _axis("channel", sensors.names_of(rows))
    labels |= {"kind": ("channel", kinds), "bad": ("channel", ~sensors.good[rows])}
    return labels | (_units(kinds, unit != "{}") if unit else {})


def _units(kinds: Any, is_density: bool) -> Labels:
    units = [_SI_UNITS[KINDS[kind].unit] for kind in kinds]
    densities = [f"{squared_unit(each) if each else 1}/Hz" for each in units]
    return {"unit": ("channel", densities if is_density else units)}


def _sources(sources: SourceSpace) -> Labels:
    labels = _axis("source", np.arange(len(sources)))
    if sources.vertices:
        labels["hemisphere"] = "source", np.array(HEMISPHERES)[geometry.sides_of(sources)]
        labels["vertex"] = "source", np.concatenate(sources.vertices)
    if geometry.has_positions(sources):
        about = {"units": "m", "frame": "mri"}
        labels |= {k: ("source", v, about) for k, v in zip("xyz", sources.positions.T, strict=True)}
    return labels


@singledispatch
def _labelled(result: object) -> Any:
    raise InputError(f"{type_name(type(result))} is no array with labels. Try to_pandas.")


@_labelled.register
def _recording(recording: data.Recording) -> Any:
    if trials := recording.trials:
        labels = {"condition": ("trial", list(map(trials.name_of, trials.codes.tolist())))}
        return _epochs(stored_epochs(recording)).assign_coords(labels)
    labels = _channels(recording.sensors) | _times(np.arange(recording.n_samples) / recording.sfreq)
    return _array(recording.read(), "channel time", labels, "recording")


@_labelled.register
def _epochs(epochs: data.Epochs) -> Any:
    labels = _axis("trial", epochs.accepted) | _channels(epochs.recording.sensors)
    values = epochs.read(epochs.accepted)
    return _array(values, "trial channel time", labels | _times(epochs.times), "trials")


@_labelled.register
def _evoked(evoked: data.Evoked) -> Any:
    labels = _channels(evoked.sensors) | _times(evoked.times)
    return _array(evoked.data, "channel time", labels, evoked.name, trials=evoked.trials)


@_labelled.register
def _averages(averages: data.Averages) -> Any:
    first = averages.conditions[0]
    for each in averages:
        if each.data.shape != first.data.shape or abs(each.start - first.start) > 1e-7:
            raise InputError(
                f"{first.name!r} and {each.name!r} have different times. Convert each on its "
                f"own, as in to_xarray(averages[{each.name!r}])."
            )
    labels = _axis("condition", averages.names) | _channels(first.sensors) | _times(first.times)
    labels["trials"] = "condition", [each.trials for each in averages]
    values = np.array([each.data for each in averages])
    return _array(values, "condition channel time", labels, "averages")


@_labelled.register
def _covariance(covariance: data.Covariance) -> Any:
    matrix = np.diag(covariance.matrix) if covariance.matrix.ndim == 1 else covariance.matrix
    labels = _axis("channel", covariance.channels) | _axis("other", covariance.channels)
    return _array(matrix, "channel other", labels, "covariance", trials=covariance.trials)


@_labelled.register
def _spectra(spectra: Spectra) -> Any:
    labels = _channels(spectra.sensors, spectra.rows, "{}²/Hz") | _frequencies(spectra.frequencies)
    return _array(spectra.density, "channel frequency", labels, spectra.title)


@_labelled.register
def _region_spectra(spectra: RegionSpectra) -> Any:
    labels = _axis("region", spectra.names) | _frequencies(spectra.frequencies)
    return _array(spectra.density, "region frequency", labels, spectra.title, units=POWER)


@_labelled.register
def _coherence(result: Coherence) -> Any:
    labels = _channels(result.sensors, result.rows, None) | _frequencies(result.frequencies)
    values = {"coherence": result.values(), "coherency": result.coherency, "wpli": result.wpli}
    arrays = [_array(each, "channel frequency", labels, name) for name, each in values.items()]
    return _set(arrays, title=result.title, reference=result.reference, level=result.level)


@_labelled.register
def _time_frequency(result: data.TimeFrequency) -> Any:
    labels = _axis("channel", result.names) | {"kind": ("channel", result.kinds)}
    labels |= _frequencies(result.frequencies) | _times(result.times)
    arrays, axes = [], "channel frequency time"
    for measure in result.measures:
        values = np.concatenate([result.read(measure, rows) for rows in result.blocks()])
        if measure in POWERS and result.unit is None and not result.is_relative(measure):
            own = labels | _units(result.kinds, is_density=True)
            arrays.append(_array(values.astype(float) / result.sfreq, axes, own, measure))
        else:
            arrays.append(_array(values, axes, labels, measure, units=result.unit_of(measure)))
    arrays.append(_array(result.edge_zone, "frequency time", labels, "edge"))
    if result.significant is not None:
        arrays.append(_array(result.significant, axes, labels, "significant"))
    return _set(arrays, title=result.title, trials=result.trials)


@_labelled.register
def _phase_locking(result: data.PhaseLocking) -> Any:
    first, second = np.array(result.names)[result.pairs.T]
    labels = {"first": ("pair", first), "second": ("pair", second)}
    labels |= _frequencies(result.frequencies) | _times(result.times)
    values = result.values | {f"p_{test}": each for test, each in result.p.items()}
    arrays = [_array(each, "pair frequency time", labels, name) for name, each in values.items()]
    return _set(arrays, title=result.title)


def _tested(result: ClusterTest | GroupTest, labels: Labels, values: dict[str, Array]) -> Any:
    """The `values` of a test are (places, frequencies, times), with length 1 for an unused axis."""
    axes = [*labels][:1]
    for name, given in [("frequency", result.frequencies), ("time", result.times)]:
        if given is not None:
            axes.append(name)
            labels = labels | (_times if name == "time" else _frequencies)(given)
    shape = [len(labels[axis][1]) for axis in axes]
    arrays = [_array(v.reshape(shape), " ".join(axes), labels, k) for k, v in values.items()]
    return _set(arrays, title=result.title)


@_labelled.register
def _cluster_test(test: ClusterTest) -> Any:
    values = {"t": test.t, "cluster": test.labels, "significant": test.significant}
    values["p"] = np.r_[np.nan, test.p_values][test.labels]
    return _tested(test, _axis("channel", test.names), values)


@_labelled.register
def _group_test(test: GroupTest) -> Any:
    values = {"t": test.t, "cluster": test.labels, "significant": test.significant}
    values |= {"p": np.r_[np.nan, test.p_values][test.labels], "effect": test.effect}
    places = _axis("place", list(map(test.name_of, range(len(test.t)))))
    found = _tested(test, places, values | {"mean": test.mean})
    found["mean"].attrs["units"], found["effect"].attrs["units"] = test.unit, test.effect_unit
    return found


@_labelled.register
def _waveforms(result: data.Waveforms) -> Any:
    labels = _axis("signal", result.names) | _times(result.times)
    return _array(result.values, "signal time", labels, result.title, units=result.unit)


@_labelled.register
def _dipole_model(model: data.DipoleModel) -> Any:
    about = {"units": "m", "frame": "head"}
    places = zip("xyz", model.dipoles.position.T, strict=True)
    labels = {axis: ("dipole", each, about) for axis, each in places} | _times(model.times)
    labels |= _axis("dipole", np.arange(1, len(model.dipoles) + 1))
    return _array(model.waveforms, "dipole time", labels, "moment", units=CURRENT)


@_labelled.register
def _connectivity(result: Connectivity) -> Any:
    labels = _axis("seed", result.names) | _axis("target", result.names)
    about = {"title": result.title, "band": tuple(result.band)}
    return _array(result.values, "seed target", labels, result.measure, **about)


@_labelled.register
def _estimate(estimate: data.SourceEstimate) -> Any:
    labels = _sources(estimate.sources) | _times(estimate.times)
    return _array(values_of(estimate), "source time", labels, estimate.title, units=estimate.unit)


@_labelled.register
def _source_map(result: data.SourceMap) -> Any:
    labels = _sources(result.sources)
    return _array(result.values, "source", labels, result.title, units=result.unit)


@_labelled.register
def _forward(forward: data.Forward) -> Any:
    rows = np.array([forward.sensors.index(name) for name in forward.channels])
    labels = _sources(forward.sources) | _channels(forward.sensors, rows)
    labels |= _axis("direction", ["normal"] if forward.fixed else ["x", "y", "z"])
    about = {"per": CURRENT, "frame": "head"}
    return _array(forward.gain, "source direction channel", labels, "gain", **about)
