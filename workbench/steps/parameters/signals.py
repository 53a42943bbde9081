"""The parameters with which a step takes the trials of sensors, of regions or of dipoles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from workbench.core.data import (
    Array,
    DipoleModel,
    Dipoles,
    Evoked,
    Forward,
    Regions,
    Sensors,
)
from workbench.core.data.kinds import MEG
from workbench.core.data.selection import select
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.draft import seeds
from workbench.core.dipoles.models.model import search_of
from workbench.core.dipoles.models.search import ALIKE, likeness
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn
from workbench.core.forward.heads.model import HeadModel
from workbench.core.imaging.minimum_norm.operator import linear_operator
from workbench.core.imaging.problem import imaging_problem
from workbench.core.imaging.regions.making import regions_on, uniquely_named
from workbench.core.spectral.signals import Signals, dipole_signals, region_signals, sensor_signals
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.forward.sources import tell_caveat
from workbench.steps.imaging.data import CentredNoiseOptions, imaging_notes, trials_with_noise
from workbench.steps.parameters.common import split_names
from workbench.study.steps.groups import flattened
from workbench.study.steps.parameter import Param

SignalRegions = Annotated[
    Sequence[Regions] | None, Param("Use the mean currents of these regions in place of sensors.")
]
SignalForward = Annotated[
    Forward | None, Param("For regions: the forward model.", label="Forward model")
]
SignalDipoles = Annotated[
    Sequence[Dipoles | DipoleModel] | None,
    Param("Use the waveforms of these dipoles, fitted together, in place of sensors."),
]
SignalHead = Annotated[
    HeadModel | None,
    Param(
        "For dipoles: the head model that they were fitted in.",
        label="Head model",
        blank="theirs",
        advanced=True,
    ),
]
SignalSnr = Annotated[
    float,
    Param("For regions: the minimum norm's SNR.", "", "SNR", 0.01, 10_000, advanced=True),
]


@flattened
def signals_of(
    trials: Sequence[Evoked],
    channels: Sequence[str] = (),
    regions: Sequence[Regions] | None = None,
    forward: Forward | None = None,
    dipoles: Sequence[Dipoles | DipoleModel] | None = None,
    head: HeadModel | None = None,
    *,
    options: CentredNoiseOptions,
    snr: float = 3,
) -> Signals:
    """One set of filters for all `trials`, which share their channels.

    `channels` are the signals, by default the good MEG channels; with regions or dipoles, they are
    those that the currents are estimated from.
    """
    if regions and dipoles:
        raise InputError("Give regions or dipoles, not both.")
    first = trials[0]
    if any(each.sensors.names != first.sensors.names for each in trials):
        raise InputError("The conditions have different channels. Take them from one recording.")
    sensors = first.sensors.with_bads(name for each in trials for name in each.sensors.bads)
    if not (regions or dipoles):
        return sensor_signals(sensors, good_rows(sensors, channels))
    marked, noise = trials_with_noise(replace(first, sensors=sensors), options)
    sensors, rows = marked.sensors, good_rows(marked.sensors, channels)
    if dipoles:
        return _of_dipoles(sensors, rows, dipoles, head, noise)
    if forward is None:
        raise InputError("Regions need a forward model. Give forward.")
    found = [item for each in regions or () for item in regions_on(each, forward.sources).items]
    rows = np.intersect1d(rows, sensors.of_kind(*MEG))
    if not len(rows):
        raise InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    problem = imaging_problem(sensors, rows, forward, noise.covariance)
    tell_caveat(forward.sources.anatomy)
    signals = region_signals(linear_operator(problem, "mne", snr), uniquely_named(found), trials)
    return replace(signals, notes=imaging_notes(problem, sensors, noise.title))


def good_rows(sensors: Sensors, channels: Sequence[str]) -> Array:
    """The selected channels that are not bad; by default those of MEG."""
    terms = split_names(channels)
    rows = select(sensors, terms or ["meg" if len(sensors.of_kind(*MEG)) else "eeg"])
    named = {sensors.find(term) for term in terms}
    if bad := [sensors.names[row] for row in rows if row in named and not sensors.good[row]]:
        warn(f"Left out, since they are marked bad: {listing(bad)}.")
    if not sensors.good[rows].any():
        raise InputError("Every selected channel is marked bad. Select others.")
    return rows[sensors.good[rows]]


def _of_dipoles(
    sensors: Sensors,
    rows: Array,
    given: Sequence[Dipoles | DipoleModel],
    head: HeadModel | None,
    noise: ChosenNoise,
) -> Signals:
    sources, enabled, _ = seeds(given)
    if not enabled.any():
        raise InputError("Every dipole is rejected or switched off. Give others.")
    tables = [each.dipoles if isinstance(each, DipoleModel) else each for each in given]
    origins = np.vstack([each.origin for each in tables])
    origins = origins[np.isfinite(origins).all(axis=1)]
    model = HeadOptions(head=head).suited_to(tables[0]).head_model(sensors)
    if (np.linalg.norm(origins - model.conductor.origin, axis=1) > 0.001).any():
        warn("Some dipoles were fitted in a head model with another origin. Give the same one.")
    own = {
        each.position[row].tobytes(): each.review(row).name
        for each in tables
        for row in range(len(each))
    }
    names = [own[xyz.tobytes()] for xyz in sources.positions]
    names = [
        f"{name} ({k + 1})" if name and names.count(name) > 1 else name or f"Dipole {k + 1}"
        for k, name in enumerate(names)
        if enabled[k]
    ]
    fitter, sources = (
        DipoleFitter(sensors, rows, model.conductor, noise.covariance, 1),
        sources.pick(enabled),
    )
    signals = dipole_signals(fitter, sources, names)
    if len(mixed := np.flatnonzero(likeness(search_of(fitter).fields(sources)) > ALIKE)):
        warn(
            f"The fields of {listing(names[k] for k in mixed)} can hardly be told from the "
            "others', so their waveforms share their noise. Leave one out."
        )
    return replace(signals, notes=(f"Head model: {model.title}", f"Noise: {noise.title}"))
