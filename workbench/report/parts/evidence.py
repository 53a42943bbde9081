"""The data that a dipole was fitted to, as the fit saw them."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Averages, Dipoles, Evoked, Recording, Spikes
from workbench.core.data.modalities import KINDS_OF
from workbench.core.dipoles.checks import has_offsets, quiet_baseline
from workbench.core.filters.fir import Filter
from workbench.core.noise.broken_channels import broken_channels
from workbench.core.signal.averaging.arithmetic import rows_like
from workbench.core.signal.excerpts import Excerpts
from workbench.study.graph import Item
from workbench.study.patient.findings import FITS
from workbench.study.patient.resolver import Resolver

_EXCERPT, _AROUND_A_SPIKE = 0.25, 0.5


def fitted_data(resolver: Resolver, fit: Item, dipole: Dipoles) -> Evoked | None:
    """Return the condition or the excerpt, with the fit's bad channels, baseline and filter.

    It is None where the study holds no such data: for a dipole from a file, or one that was fitted
    to trials which its step averaged by itself. A spike must be `in_its_run`.
    """
    if not (source := resolver.data_of(fit)) or dipole.patterns is None:
        return None
    made = _maker(resolver, fit)
    data, given = resolver.result(source), made.parameters
    if dipole.run is not None:
        data = resolver.result(resolver.inputs_of(made, Recording)[dipole.run[0]])
    bad = [name.strip() for text in given.get("bad", ()) for name in text.split(",")]
    span = given.get("baseline") and (given["baseline"][0] / 1e3, given["baseline"][1] / 1e3)
    sensors = data.sensors.with_bads([name for name in bad if name])
    if dipole.patterns.shape[1] != len(sensors.names) or given.get("event"):
        return None
    if isinstance(data, Averages):
        evoked = data.condition(dipole.condition or given.get("condition"))
        evoked = evoked.with_sensors(evoked.sensors.with_bads(sensors.bads)) if bad else evoked
        if (
            not span
            and given.get("remove_offsets")
            and has_offsets(evoked, _judged(evoked, dipole))
        ):
            span = evoked.start, min(0.0, evoked.times[-1])
        evoked = evoked.with_baseline(span) if span else evoked
        quiet = given.get("remove_offsets") and quiet_baseline(evoked, _judged(evoked, dipole))
        evoked = judged = evoked.with_baseline(quiet) if quiet else evoked
    else:
        data, time = replace(data, sensors=sensors), float(dipole.time[0])
        seconds = _EXCERPT
        if resolver.inputs_of(made, Spikes):  # Their baseline counts from each spike.
            seconds = _AROUND_A_SPIKE
            span = span and (max(time + span[0], 0), time + span[1])
            span = span if span and span[1] > span[0] else None
            data = _band_passed(data, given.get("highpass"), given.get("lowpass"))
        excerpts = Excerpts(data)
        at, reach = excerpts.sample_at(time), round(seconds * data.sfreq)
        first, last = max(at - reach, 0), min(at + reach, data.n_samples - 1)
        span = span or excerpts.quiet_near(at, at)
        evoked, judged = excerpts.cut(first, last, span), excerpts.quiet(span)[0]
    broken = evoked.sensors.names_of(broken_channels(judged, _judged(judged, dipole)))
    left_out = set(broken) - set(dipole.channels) if given.get("find_bad") else ()
    return replace(evoked, sensors=evoked.sensors.with_bads(left_out))


def _maker(resolver: Resolver, fit: Item) -> Item:
    return [e for e in resolver.graph.ancestry(fit) if e.holds(*FITS) and not e.adjusts][-1]


def in_its_run(resolver: Resolver, fit: Item, spike: Dipoles) -> Dipoles:
    """Return a spike's dipole with its field on its own run's channels, and not the first's."""
    if spike.run is None or spike.patterns is None or not (run := int(spike.run[0])):
        return spike
    runs = resolver.inputs_of(_maker(resolver, fit), Recording)
    first, own = (resolver.result(runs[k]).sensors for k in (0, run))
    patterns = np.zeros((1, len(own)))
    patterns[:, rows_like(first, own, run + 1)] = spike.patterns
    return replace(spike, patterns=patterns)


def _judged(evoked: Evoked, dipole: Dipoles) -> Array:
    return evoked.sensors.of_kind(*KINDS_OF[dipole.modality() or "meg"])


def _band_passed(recording: Recording, highpass: float | None, lowpass: float | None) -> Recording:
    band = recording.sensors.band or (0.0, recording.sfreq / 2)
    highpass = highpass if highpass and highpass > band[0] else None
    lowpass = lowpass if lowpass and lowpass < min(band[1], 0.4 * recording.sfreq) else None
    if not (highpass or lowpass):
        return recording
    return replace(recording, filters=(*recording.filters, Filter(highpass, lowpass, (), band)))
