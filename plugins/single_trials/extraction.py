"""A few signals, trial by trial: channels, virtual sensors, regions and dipoles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from workbench import api
from workbench.api import Array

from .records import SingleTrials
from .regional import regional_curves

_FOR_REGIONS = api.only_with("This is for regions.", regions=True)
_UNLESS_AN_ESTIMATE = api.not_with("The estimate has its own.", estimate=True, regions=True)

Baseline = Annotated[
    tuple[float, float] | None,
    api.Param(
        "Each trial's mean over this span is removed.", "ms", parts=("from", "to"), blank="up to 0"
    ),
]
_STRONGEST_CHANNELS = 8
_MOST_VALUES = 250_000_000
_WINDOW = (-200, 500)


@api.parameter_group()
class BaselinedTrials(api.TrialChoice):
    """The trials that are kept, and their baseline."""

    window: api.AverageWindow = None
    baseline: Baseline = None


class _Cut(NamedTuple):
    """The `mean` of the accepted trials, which are `rows` of those presented, at `onsets`."""

    mean: api.Evoked
    epochs: api.Epochs
    onsets: Array
    rows: Array
    events: Array
    quiet: slice

    def result(self, what: str, names: Sequence[str], values: Array, unit: str) -> SingleTrials:
        values -= values[:, :, self.quiet].mean(axis=2, keepdims=True)
        return SingleTrials(
            f"{what}: {self.mean.name}",
            tuple(names),
            values,
            unit,
            self.mean.sfreq,
            self.mean.start,
            self.rows + 1,
            self.onsets[self.rows] / self.mean.sfreq,
            len(self.onsets),
            {"event": self.events[self.rows]} if len(set(self.events)) > 1 else {},
        )

    def read(self, signals: api.Signals) -> Array:
        if len(self.rows) * len(signals.names) * self.epochs.length > _MOST_VALUES:
            raise api.InputError(
                f"{len(self.rows)} trials of {len(signals.names)} signals are too much to keep. "
                "Select fewer, or shorten the window."
            )
        with api.stage(0.6, 1):
            return signals.read(self.mean)


def _cut(data: api.Recording | api.Averages, trials: BaselinedTrials) -> _Cut:
    event, events, baseline = trials.event, trials.events, trials.baseline
    with api.stage(0, 0.4):
        is_stored = isinstance(data, api.Recording) and data.trials
        mean = (trials if trials.window or is_stored else replace(trials, window=_WINDOW)).mean(
            data
        )
    if isinstance(data, api.Averages):
        conditions: Sequence[api.Evoked] = [data.condition(trials.condition)]
    else:
        # A behaviour table has rows for rejected trials too. The shortest window loses none.
        everything: dict[str, Any] = {"reject": False, "reject_spans": False, "events": events}
        with api.stage(0.4, 0.5), api.collecting_warnings():
            shortest = 0, max(1e3 / data.sfreq, 2)  # Up to 1 ms would be taken for seconds.
            conditions = api.average(data, event, shortest, **everything).conditions
    named = {onset: each.name for each in conditions if each.epochs for onset in each.epochs.onsets}
    onsets, epochs = np.array(sorted(named)), mean.epochs
    assert epochs
    rows = np.searchsorted(onsets, epochs.onsets[epochs.accepted])
    if len(rows) < 2:
        raise api.InputError(f"{mean.name} has one usable trial. At least two are needed.")
    last = 0.0 if mean.start < 0 < mean.times[-1] else mean.times[-1]
    span = (baseline[0] / 1e3, baseline[1] / 1e3) if baseline else (mean.start, last)
    mean = mean.with_baseline(span)
    assert mean.baseline
    names = np.array([named[onset] for onset in onsets])
    return _Cut(mean, epochs, onsets, rows, names, mean.samples_in(mean.baseline))


def _of_one_type(mean: api.Evoked, channels: Sequence[str]) -> tuple[Array, str]:
    """The selected good channels of the first type among them, since units cannot be mixed."""
    sensors, rows = mean.sensors, api.signals_of([mean], channels).rows
    kinds = np.array(sensors.kinds)[rows]
    kind, *others = (each for each in api.KINDS if each in kinds)
    if others and channels:
        api.note(
            f"The selection has several types of channel. {sensors.title(kind)} were used; add "
            f"{others[0]} to it for those."
        )
    return rows[kinds == kind], kind


def _after_stimulus(mean: api.Evoked) -> Array:
    return np.flatnonzero(mean.times >= (0 if mean.times[-1] > 0 else mean.start))


@api.step("Trial waveforms", menu="Plugins", label=lambda trials: trials.title)
def trial_waveforms(
    data: api.TrialSource,
    *,
    trials: BaselinedTrials,
    channels: Annotated[
        Sequence[str],
        api.Param(
            "Regions, names or patterns; by default the eight strongest. With regions or dipoles, "
            "the channels that their currents are estimated from; by default all.",
            suggest="selection",
            blank="automatic",
        ),
    ] = (),
    regions: Annotated[
        Sequence[api.Regions] | None,
        api.Param("Give the activation curves of these regions.", blank="not by region"),
    ] = None,
    forward: Annotated[
        api.Forward | None,
        api.Param("For regions by the minimum norm: the forward model.", label="Forward model"),
        _FOR_REGIONS,
    ] = None,
    estimate: Annotated[
        api.SourceEstimate | None,
        api.Param(
            "For regions, by any other method: an estimate of the unaveraged recording.",
            blank="minimum norm",
        ),
        _FOR_REGIONS,
    ] = None,
    dipoles: Annotated[
        Sequence[api.Dipoles | api.DipoleModel] | None,
        api.Param("Give the moments of these dipoles, fitted together.", blank="not by dipole"),
        api.not_with("The regions are used instead.", regions=True),
    ] = None,
    head: Annotated[
        api.HeadModel | None,
        api.Param(
            "For dipoles: their head model.",
            label="Head model",
            blank="that of the dipoles",
            advanced=True,
        ),
        api.only_with("This is for dipoles.", dipoles=True),
    ] = None,
    options: Annotated[
        api.CentredNoiseOptions,
        api.only_with("This is for regions and dipoles.", regions=True, dipoles=True).of(
            "noise", "through_sss"
        ),
        _UNLESS_AN_ESTIMATE.of("noise", "through_sss"),
    ],
    snr: Annotated[
        float,
        api.Param("The minimum norm's SNR.", "", "SNR", 0.01, 10_000, advanced=True),
        _FOR_REGIONS,
        _UNLESS_AN_ESTIMATE,
    ] = 3,
) -> SingleTrials:
    """Keep each trial of some channels, of regions' activation curves, or of dipoles' moments.

    Returns the accepted trials of each signal, less their baselines.
    """
    if estimate and (dipoles or not regions):
        raise api.InputError("An estimate goes with regions, and without dipoles.")
    if (
        options.find_bad
        and isinstance(data, api.Recording)
        and (regions or dipoles or not channels)
    ):
        data = api.without_broken_channels(data, None, channels)
    cut = _cut(data, trials)
    if estimate and regions:
        with api.stage(0.5, 1):
            curves, values = regional_curves(estimate, regions, forward, cut.epochs)
        found = cut.result("Regional activation", curves.names, values, curves.unit)
        return replace(found, notes=(curves.title, *curves.notes))
    if regions or dipoles:
        with api.stage(0.5, 0.6):
            signals = api.signals_of(
                [cut.mean], channels, regions, forward, dipoles, head, snr=snr, **vars(options)
            )
        what = "Regional activation" if regions else "Dipole moments"
        found = cut.result(what, signals.names, cut.read(signals) * 1e9, "nAm")
        return replace(found, notes=signals.notes)
    if not channels:  # A broken channel would be the strongest.
        cut = cut._replace(mean=options.mended(cut.mean))
    rows, kind = _of_one_type(cut.mean, channels)
    if not channels:
        peaks = np.abs(cut.mean.data[rows][:, _after_stimulus(cut.mean)]).max(axis=1)
        rows = rows[np.argsort(-peaks)[:_STRONGEST_CHANNELS]]
    names, shown = cut.mean.sensors.names_of(rows), api.KINDS[kind]
    signals = api.Signals("sensors", names, ("",) * len(rows), np.zeros((len(rows), 2)), rows)
    return cut.result("Trials", names, cut.read(signals) * shown.per_si, shown.unit)


@api.step("Virtual sensor", menu="Plugins", label=lambda trials: trials.title)
def virtual_sensor(
    data: api.TrialSource,
    *,
    trials: BaselinedTrials,
    time: Annotated[
        float | None,
        api.Param("The average's field at this time picks the channels.", "ms", blank="strongest"),
    ] = None,
    count: Annotated[
        int, api.Param("How many channels of each sign.", minimum=1, label="Channels per sign")
    ] = 7,
    channels: api.Selection = (),
    pattern: Annotated[
        api.Averages | None,
        api.Param(
            "Pick the channels by this average, such as another run's.",
            blank="these trials",
            advanced=True,
        ),
    ] = None,
) -> SingleTrials:
    """Follow a field pattern through the trials, with no head model.

    The signal is the mean of the most positive channels less that of the most negative ones.
    Returns its accepted trials, less their baselines.
    """
    cut = _cut(data, trials)
    rows, kind = _of_one_type(cut.mean, channels)
    guide, own = cut.mean, rows
    if pattern:
        guide = pattern.condition(None if len(pattern.names) == 1 else cut.mean.name)
        own = np.array([guide.sensors.index(name) for name in cut.mean.sensors.names_of(rows)])
        rows, own = rows[guide.sensors.good[own]], own[guide.sensors.good[own]]
    if len(rows) < 2 * count:
        raise api.InputError(
            f"{count} channels of each sign need {2 * count} good ones, but {len(rows)} are "
            "selected. Select more, or lower count."
        )
    fields, later = guide.data[own], _after_stimulus(guide)
    strongest = later[fields[:, later].var(axis=0).argmax()]
    sample = strongest if time is None else guide.sample_at(time / 1e3)
    order = rows[np.argsort(-fields[:, sample])]
    positive, negative = order[:count], order[::-1][:count]
    name, shown = f"Virtual sensor at {guide.times[sample] * 1e3:z.0f} ms", api.KINDS[kind]
    weights = np.repeat([[1.0, -1.0]], count, axis=1) * shown.per_si / count
    chosen = np.concatenate([positive, negative])
    signals = api.Signals("sensors", (name,), (shown.unit,), np.zeros((1, 2)), chosen, weights)
    notes = tuple(
        f"{sign}: {', '.join(cut.mean.sensors.names_of(each))}"
        for sign, each in [("Positive", positive), ("Negative", negative)]
    )
    return replace(cut.result(name, [name], cut.read(signals), shown.unit), notes=notes)
