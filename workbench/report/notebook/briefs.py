"""Each main type of result in one line. Nothing here reads a file or computes a result."""

from collections.abc import Iterable

import numpy as np

from workbench.core.data import (
    Anatomy,
    Annotations,
    Array,
    Averages,
    Components,
    Connectivity,
    Coregistration,
    Covariance,
    DipoleModel,
    Dipoles,
    Epochs,
    Events,
    Evoked,
    Findings,
    Forward,
    HeadPositions,
    PhaseLocking,
    Projections,
    Recording,
    Regions,
    RegionSpectra,
    Sensors,
    SourceEstimate,
    SourceMap,
    SourceSpace,
    Spikes,
    Table,
    TimeFrequency,
    Transform,
    Waveforms,
)
from workbench.core.data.group_tests import GroupDesign, GroupTest
from workbench.core.data.spectra import ClusterTest, Coherence, Spectra
from workbench.core.data.spikes import ACCEPTED
from workbench.core.errors import listing
from workbench.core.forward.heads.model import HeadModel
from workbench.core.showing import brief


def counted(number: float, thing: str) -> str:
    return f"{number:,.6g} {thing}{'s' * (number != 1)}"


def _parts(*parts: object) -> str:
    return ", ".join(str(part) for part in parts if part)


def _named(names: Iterable[str], most: int = 4) -> str:
    return listing((repr(name if len(name) <= 40 else f"{name[:39]}…") for name in names), most)


def _range(values: Array, unit: str) -> str:
    if not len(values):
        return ""
    low, high = (f"{round(float(each), 1) + 0:g}" for each in (np.min(values), np.max(values)))
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _span(start: float, count: int, sfreq: float) -> str:
    ends = start + np.array([0, count - 1]) / sfreq
    times = _range(ends, "s") if np.abs(ends).max() > 10 else _range(ends * 1e3, "ms")
    return f"{times} at {sfreq:.5g} Hz"


@brief.register
def _(sensors: Sensors) -> str:
    kinds = ", ".join(f"{count} {kind}" for kind, count in sensors.counts().items())
    bads = f"; {len(sensors.bads)} bad" if sensors.bads else ""
    return f"{counted(len(sensors), 'channel')} ({kinds}{bads})"


@brief.register
def _(recording: Recording) -> str:
    trials, rate = recording.trials, recording.sfreq
    if trials is None:
        return _parts(f"{recording.duration:.1f} s at {rate:.5g} Hz", brief(recording.sensors))
    span = _span(trials.first / rate, trials.length, rate)
    return _parts(counted(len(trials), "trial"), span, brief(recording.sensors))


@brief.register
def _(epochs: Epochs) -> str:
    span = _span(epochs.start, epochs.length, epochs.recording.sfreq)
    return _parts(f"{len(epochs.accepted)} of {counted(len(epochs), 'trial')} kept", span)


def _extent(evoked: Evoked) -> str:
    return _parts(_span(evoked.start, evoked.data.shape[1], evoked.sfreq), brief(evoked.sensors))


@brief.register
def _(evoked: Evoked) -> str:
    return _parts(_named([evoked.name]), counted(evoked.trials, "trial"), _extent(evoked))


@brief.register
def _(averages: Averages) -> str:
    each = (f"{_named([e.name])} ({counted(e.trials, 'trial')})" for e in averages.conditions)
    return _parts(listing(each, 4), *map(_extent, averages.conditions[:1]))


@brief.register
def _(events: Events) -> str:
    each = (f"{_named([events.name_of(code)])} × {n}" for code, n in events.histogram().items())
    return _parts(counted(len(events), "event"), listing(each, 6))


@brief.register
def _(annotations: Annotations) -> str:
    labels = dict.fromkeys(each.label for each in annotations.items)
    return _parts(counted(len(annotations.items), "mark"), _named(labels))


@brief.register
def _(spikes: Spikes) -> str:
    accepted = f"{np.count_nonzero(spikes.verdicts == ACCEPTED)} accepted"
    return _parts(counted(len(spikes), "spike"), accepted, counted(len(spikes.runs), "run"))


@brief.register
def _(covariance: Covariance) -> str:
    return _parts(
        counted(len(covariance.channels), "channel"),
        "diagonal" * (covariance.matrix.ndim == 1),
        covariance.samples and counted(covariance.samples, "sample"),
        covariance.rank and f"rank {covariance.rank}",
    )


@brief.register
def _(projections: Projections) -> str:
    names = [each.name for each in projections.items]
    return _parts(counted(len(names), "vector"), _named(names))


@brief.register
def _(components: Components) -> str:
    artefacts = (f"{k} ({components.artefacts[k - 1]})" for k in components.suggested)
    suggested = components.suggested and f"suggested: {listing(artefacts)}"
    return _parts(counted(len(components), "component"), suggested)


@brief.register
def _(positions: HeadPositions) -> str:
    return _parts(counted(len(positions), "pose"), _range(positions.times, "s"))


@brief.register
def _(transform: Transform) -> str:
    return f"{transform.source} to {transform.target}"


@brief.register
def _(anatomy: Anatomy) -> str:
    has = ["T1"] * (anatomy.t1 is not None) + [name.replace("_", " ") for name in anatomy.surfaces]
    return _parts(_named([anatomy.name]), *has, anatomy.cortex and "cortex")


@brief.register
def _(fit: Coregistration) -> str:
    distance = fit.used.any() and f"{fit.median_distance * 1e3:.1f} mm from the scalp"
    return _parts(_named([fit.anatomy.name]), counted(int(fit.used.sum()), "point"), distance)


@brief.register
def _(head: HeadModel) -> str:
    return head.title


@brief.register
def _(sources: SourceSpace) -> str:
    where = "on the cortex" if sources.vertices else "on a lattice"
    return f"{counted(len(sources), 'source')} {where} of {_named([sources.anatomy.name])}"


@brief.register
def _(forward: Forward) -> str:
    orientations = f"{'fixed' if forward.fixed else 'free'} orientations"
    channels = counted(len(forward.channels), "channel")
    return _parts(brief(forward.sources), orientations, channels, forward.model)


@brief.register
def _(estimate: SourceEstimate) -> str:
    span = _span(estimate.start, estimate.n_samples, estimate.sfreq)
    return _parts(estimate.title, span, brief(estimate.sources))


@brief.register
def _(source_map: SourceMap) -> str:
    return _parts(source_map.title, source_map.unit, brief(source_map.sources))


@brief.register
def _(regions: Regions) -> str:
    return _parts(counted(len(regions.items), "region"), _named(regions.names))


@brief.register
def _(dipoles: Dipoles) -> str:
    times = _range(dipoles.time * 1e3, "ms")
    if len(dipoles) != 1:
        return _parts(counted(len(dipoles), "dipole"), times)
    place = "({:.1f}, {:.1f}, {:.1f}) mm in the head frame".format(*dipoles.position[0] * 1e3)
    goodness = np.isfinite(dipoles.g[0]) and f"g {dipoles.g[0] * 100:.1f}%"
    return _parts(times, place, f"{dipoles.amplitude[0] * 1e9:.3g} nAm", goodness)


@brief.register
def _(model: DipoleModel) -> str:
    return _parts(counted(len(model.dipoles), "dipole"), _range(model.times * 1e3, "ms"))


@brief.register
def _(found: Findings) -> str:
    names = (found.dipoles.review(row).name for row in range(len(found)))
    return _parts(found.title, counted(len(found), "finding"), _named(filter(None, names)))


@brief.register
def _(table: Table) -> str:
    return f"{counted(len(table), 'row')} of {_named(table.titles, 8)}"


@brief.register
def _(waveforms: Waveforms) -> str:
    span = _span(waveforms.start, waveforms.values.shape[1], waveforms.sfreq)
    return _parts(waveforms.title, _named(waveforms.names), span)


@brief.register(Spectra)
@brief.register(Coherence)
def _(result: Spectra | Coherence) -> str:
    channels, segments = counted(len(result.rows), "channel"), counted(result.segments, "segment")
    return _parts(result.title, channels, _range(result.frequencies, "Hz"), segments)


@brief.register
def _(spectra: RegionSpectra) -> str:
    counts = counted(len(spectra.names), "region"), counted(spectra.segments, "segment")
    return _parts(spectra.title, counts[0], _range(spectra.frequencies, "Hz"), counts[1])


@brief.register
def _(matrix: Connectivity) -> str:
    signals = counted(len(matrix.names), matrix.kind.removesuffix("s"))
    return _parts(matrix.title, signals, counted(matrix.segments, "segment"))


@brief.register(TimeFrequency)
@brief.register(PhaseLocking)
def _(result: TimeFrequency | PhaseLocking) -> str:
    axes = _range(result.frequencies, "Hz"), _range(result.times * 1e3, "ms")
    return _parts(result.title, counted(len(result.names), "signal"), *axes)


@brief.register
def _(design: GroupDesign) -> str:
    return f"{design.title}, {len(design.people)} people"


@brief.register
def _(test: GroupTest) -> str:
    return f"{test.title}, {len(test.design.people)} people, {test.n_significant} significant"


@brief.register
def _(test: ClusterTest) -> str:
    found = np.count_nonzero(test.p_values <= test.alpha)
    return f"{test.title}, {found} of {counted(len(test.masses), 'cluster')} significant"
