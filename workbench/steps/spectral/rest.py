"""Resting state: fixed segments, the parcels' spectra, and connectivity between all signals."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.anatomy.cortex.reconstruction.bare import with_template_parcels
from workbench.core.data import (
    Array,
    Connectivity,
    Covariance,
    Events,
    Forward,
    Recording,
    Regions,
    RegionSpectra,
    Sensors,
    SourceMap,
    SourceSpace,
)
from workbench.core.data.connectivity import ConnectivityMeasure
from workbench.core.data.losses import tell_loss
from workbench.core.data.modalities import modelled
from workbench.core.data.region_currents import RegionCurrents
from workbench.core.data.region_spectra import BandQuantity
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.imaging.estimates.geometry import has_mesh
from workbench.core.imaging.minimum_norm.operator import linear_operator
from workbench.core.imaging.priors.source_covariance import suited_loose
from workbench.core.imaging.problem import ImagingProblem, set_up_inverse
from workbench.core.imaging.regions.atlas import cortical_parcels
from workbench.core.imaging.regions.making import regions_on, uniquely_named
from workbench.core.noise.broken_channels import without_broken_in
from workbench.core.running.parallel import serial_blas
from workbench.core.signal.excerpts import span_samples
from workbench.core.spectral.rest import connectivity as matrices
from workbench.core.spectral.rest.noise import rest_noise
from workbench.core.spectral.rest.parcels import USUAL_LOADING, parcel_filters
from workbench.core.spectral.rest.segments import (
    begins_in,
    check_enough,
    clean_stretches,
    rest_segments,
)
from workbench.core.spectral.rest.spectra import region_densities
from workbench.core.spectral.spectra.cutting import covered
from workbench.io.anatomy.template import template
from workbench.steps.imaging.estimates import OwnSubject, located
from workbench.steps.parameters.channels import ChannelChoice, good_rows, modelled_rows
from workbench.steps.parameters.common import FROM_TO, RecordingSpan, Span, seconds
from workbench.steps.parameters.imaging import MinimumNormOptions
from workbench.steps.parameters.noise import FindBad
from workbench.steps.parameters.rhythms import (
    FrequencyBand,
    OptionalEvent,
    OptionalWindow,
    PassBandOptions,
)
from workbench.steps.parameters.trials import TrialChoice, TrialSource
from workbench.steps.spectral.spectra import LongSegments
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step

_UNLESS_SENSORS = not_with("Sensors are compared.", between="sensors")

_ALPHA = (8, 13)
_USUAL_TOP = 100.0
_REGISTERED = "Parcels: the template's, registered to the forward model's white surface"

Parcels = Annotated[
    Sequence[Regions],
    Param(
        "Regions, or .label, .annot or .csv files. By default the cortex's own parcels: the 68 of "
        "Desikan and Killiany.",
        blank="all parcels",
    ),
]


@parameter_group()
class RestOrTrials(PassBandOptions, TrialChoice):
    """A recording as continuous data, or some trials of it."""

    event: OptionalEvent = ()
    window: OptionalWindow = None
    span: RecordingSpan = None


@parameter_group()
class RestModel(ChannelChoice):
    """The channels, the noise and the parcels of data that have no baseline."""

    noise: Annotated[
        Literal["auto"] | Covariance,
        Param(
            "auto is the sensors' own noise and the fields of far sources. Or the covariance of an "
            "empty room; not that of the rest itself."
        ),
    ] = "auto"
    _: KW_ONLY
    find_bad: FindBad = True
    subject: OwnSubject = None

    def mended(self, recording: Recording, span: Span | None) -> Recording:
        """Return the recording with the `bad` channels marked, and those broken within `span`."""
        recording = self.marked(recording)
        if not self.find_bad or isinstance(recording.source, RegionCurrents):
            return recording
        used = modelled(recording.sensors, self.channels)
        return without_broken_in(recording, span and seconds(span), used)

    def parcels(self, forward: Forward, given: Sequence[Regions]) -> tuple[Regions, list[str]]:
        """Return the regions among the forward model's sources, and any note on their origin."""
        sources = located(forward.sources, self.subject, None)
        if given:
            found = [item for each in given for item in regions_on(each, sources).items]
            return Regions(sources, uniquely_named(found)), []
        if not _is_bare(sources):
            return cortical_parcels(sources), []
        labelled = with_template_parcels(sources.anatomy, template())
        return cortical_parcels(replace(sources, anatomy=labelled)), [_REGISTERED]

    def problem(self, sensors: Sensors, forward: Forward) -> tuple[ImagingProblem, tuple[str, ...]]:
        """Return these channels whitened and joined to the forward model, with notes on that."""
        rows = modelled_rows(sensors, self.channels)
        noise = rest_noise(sensors, rows, None if isinstance(self.noise, str) else self.noise)
        return set_up_inverse(sensors, rows, forward, *noise)


def _is_bare(sources: SourceSpace) -> bool:
    anatomy = sources.anatomy
    has_labels = anatomy.parcellation or any(each.labels is not None for each in anatomy.cortex)
    return has_mesh(sources) and not has_labels


def _segments_label(events: Events) -> str:
    return f"{len(events)} segments of {events.durations[0] / events.sfreq:g} s"


@step("Fixed segments", menu="Rhythms", label=_segments_label)
def fixed_segments(
    recording: Recording,
    length: Annotated[float, Param("Each segment's length.", "ms", minimum=1)] = 2000,
    overlap: Annotated[
        float, Param("How much of a segment the next one shares.", "%", minimum=0, maximum=95)
    ] = 0,
    span: RecordingSpan = None,
) -> Events:
    """Cut a recording without stimuli into segments, for the steps that take trials.

    None touches a span marked bad or a seam. Returns an event of code 1 at the start of each; give
    those steps the window from 0 to the length.
    """
    count = max(round(length / 1e3 * recording.sfreq), 1)
    stretches = clean_stretches(recording, *span_samples(recording, span and seconds(span)))
    begins = begins_in(stretches, count, max(round(count * (1 - overlap / 100)), 1))
    if not len(begins):
        longest = max((stop - start for start, stop in stretches), default=0) / recording.sfreq
        raise InputError(
            f"No segment of {length:g} ms fits: the longest stretch without a bad span has "
            f"{longest * 1e3:.0f} ms. Choose a shorter length."
        )
    ones, names = np.ones(len(begins), int), {"1": "Segment"}
    timing = recording.sfreq, recording.n_samples, recording.file_offset
    return Events(begins, ones, count * ones, *timing, names)


def _matrix_label(matrix: Connectivity) -> str:
    return matrix.title + ", sensors" * (matrix.kind == "sensors")


@step("Connectivity", menu="Rhythms", label=_matrix_label)
def connectivity(
    data: TrialSource,
    forward: Annotated[
        Forward | None,
        Param("The forward model, for parcels. Without one, sensors are compared."),
        _UNLESS_SENSORS,
    ] = None,
    regions: Annotated[Parcels, _UNLESS_SENSORS] = (),
    measure: Annotated[
        ConnectivityMeasure,
        Param(
            "The weighted phase lag index and imaginary coherence count only phases with a lag, "
            "which leakage lacks. envelope correlates amplitudes, with leakage corrected. plv "
            "counts leakage too.",
            titles={
                "envelope": "Envelope correlation",
                "imaginary": "Imaginary coherence",
                "plv": "Phase-locking value",
            },
        ),
    ] = "wpli",
    band: FrequencyBand = _ALPHA,
    between: Annotated[
        Literal["auto", "regions", "sensors"],
        Param("What is compared. auto is regions if there is a forward model."),
    ] = "auto",
    *,
    trials: RestOrTrials,
    segment: Annotated[
        float | None,
        Param(
            "The length of the segments over which phases are compared, and in which artefacts "
            "are left out. By default 2000, or 5 cycles; at most a trial's.",
            "ms",
            minimum=1,
            blank="2000, or 5 cycles",
            advanced=True,
            label="Segment length",
        ),
    ] = None,
    model: Annotated[RestModel, _UNLESS_SENSORS.of("noise", "subject")],
    loading: Annotated[
        float,
        Param(
            "The beamformers' regularisation, relative to the mean power. More is more robust to "
            "errors of the model, and leaks more.",
            "%",
            minimum=0.1,
            maximum=10_000,
            advanced=True,
            label="Regularisation",
        ),
        _UNLESS_SENSORS,
    ] = 100 * USUAL_LOADING,
) -> Connectivity:
    """Measure how a band's rhythm goes together between all parcels, or between all sensors.

    It needs no events. Bad spans, artefacts and broken channels are left out. Returns a symmetric
    matrix, with the level that chance stays under.
    """
    sfreq = data.sfreq if isinstance(data, Recording) else data.conditions[0].sfreq
    matrices.check_band(band, sfreq)
    data = trials.opened(data, band, band[1] - band[0])
    band = trials.held(data.sensors, band, sfreq)
    if isinstance(data, Recording):
        data = model.marked(data)
    with stage(0, 0.1):
        choice, span = (trials.event, trials.condition), trials.span and seconds(trials.span)
        cover = covered(data, choice, trials.request(), span)
        duration = segment / 1e3 if segment else matrices.suited_seconds(band, measure)
        segments = rest_segments(cover, duration)
        matrices.check_segments(segments, band)
        segments = replace(segments, recording=model.mended(segments.recording, trials.span))
        segments = segments.screened() if trials.reject and cover.is_continuous else segments
    sensors, source = segments.recording.sensors, segments.recording.source
    parcels, mixing, notes = None, None, list[str]()
    if isinstance(source, RegionCurrents):
        rows = good_rows(sensors, model.channels)
        parcels, notes = _own_regions(source, rows), list(source.notes)
    elif forward and between != "sensors":
        with stage(0.1, 0.3):
            parcels, origin = model.parcels(forward, regions)
        problem, described = model.problem(sensors, forward)
        with stage(0.3, 0.7), serial_blas():
            bins = matrices.bins_of(segments, band)
            mixing = parcel_filters(problem, parcels, segments, bins, loading / 100)
        rows, segments = problem.rows, segments.as_used()
        notes = [*described, f"A beamformer for each region, with {loading:g}% loading", *origin]
    elif between == "regions" or (regions and between == "auto"):
        raise InputError("Regions need a forward model. Give forward, or compare the sensors.")
    else:
        rows = good_rows(sensors, model.channels)
    with stage(0.1 if mixing is None else 0.7, 1):
        found = matrices.connectivity_of(segments, rows, measure, band, parcels, mixing)
    condition = "" if cover.is_continuous else cover.name
    return replace(found, condition=condition, notes=(*notes, *found.notes))


def _own_regions(currents: RegionCurrents, rows: Array) -> Regions | None:
    """The regions whose currents are the channels `rows`, if they all are."""
    items = currents.regions.items
    if rows.max() >= len(items):
        return None
    return replace(currents.regions, items=tuple(items[row] for row in rows))


@step("Region spectra", menu="Rhythms", label=lambda result: result.title)
def region_spectra(
    data: TrialSource,
    forward: Forward,
    regions: Parcels = (),
    whole: Annotated[
        Span,
        Param(
            "Relative power is a share of that in this band.",
            "Hz",
            minimum=0,
            parts=FROM_TO,
            label="Whole band",
        ),
    ] = (1, 45),
    *,
    trials: RestOrTrials,
    tapering: LongSegments,
    model: RestModel,
    inverse: MinimumNormOptions,
) -> RegionSpectra:
    """Compute the power spectrum of the currents in each parcel.

    It needs no events. Bad spans, artefacts and broken channels are left out. Returns the mean
    density of each parcel's sources, up to 100 Hz or the end of whole.
    """
    sfreq = data.sfreq if isinstance(data, Recording) else data.conditions[0].sfreq
    if whole[0] >= min(whole[1], sfreq / 2):
        raise InputError(f"Give whole as a rising band that begins below {sfreq / 2:g} Hz.")
    data = trials.opened(data, whole)
    whole = trials.held(data.sensors, (whole[0], min(whole[1], sfreq / 2)), sfreq)
    if isinstance(data, Recording):
        data = model.mended(data, trials.span)
    with stage(0, 0.3):
        segments, name = tapering.segments(data, trials, trials.span)
        if not isinstance(data, Recording):
            segments = replace(segments, recording=model.mended(segments.recording, None))
    gaps = np.diff(segments.begins).clip(max=segments.length)
    check_enough((gaps.sum() + segments.length) / sfreq)
    sensors = segments.recording.sensors
    with stage(0.3, 0.4):
        parcels, origin = model.parcels(forward, regions)
    with stage(0.4, 0.5):
        problem, notes = model.problem(sensors, forward)
        loose = suited_loose(forward, inverse.loose)
        operator = linear_operator(problem, "mne", inverse.snr, inverse.depth, loose)
    notes += (
        f"Minimum norm: SNR {inverse.snr:g}, depth {inverse.depth:g}, loose {operator.loose:g}",
    )
    passed = sensors.band[1] if sensors.band and not trials.as_filtered else np.inf
    hertz = segments.frequencies[segments.frequencies <= max(min(_USUAL_TOP, passed), whole[1])]
    with stage(0.5, 1):
        density, used = region_densities(operator, parcels, segments, len(hertz))
    if lost := len(segments.begins) - used:
        check_enough((gaps.sum() + segments.length) / sfreq * used / len(segments.begins))
        tell_loss(
            f"Left out for missing samples: {lost} of {len(segments.begins)} segments.",
            lost,
            len(segments.begins),
        )
    title = ", ".join(filter(None, ("Region spectra", name)))
    edges = float(whole[0]), float(whole[1])
    return RegionSpectra(title, parcels, hertz, density, edges, used, (*notes, *origin))


@step("Band map", menu="Rhythms", label=lambda result: result.title)
def band_map(
    spectra: Annotated[RegionSpectra, Param("The spectra of regions.")],
    band: FrequencyBand = _ALPHA,
    quantity: Annotated[
        BandQuantity,
        Param(
            "The band's share of a region's power, which does not depend on its depth; that power "
            "itself, which does; or the frequency of the highest peak in the band.",
            titles={
                "relative": "Relative power",
                "absolute": "Absolute power",
                "peak": "Peak frequency",
            },
        ),
    ] = "relative",
) -> SourceMap:
    """Show each region's power in a band on the cortex.

    Returns a map with one value for all the sources of a region.
    """
    return spectra.band_map(band, quantity)


@step("Seed map", menu="Rhythms", label=lambda result: result.title)
def seed_map(
    matrix: Annotated[
        Connectivity, Param("The connectivity between regions.", label="Connectivity")
    ],
    seed: Annotated[
        str | None,
        Param(
            "The region whose row is shown, such as precuneus-lh. By default each region shows its "
            "mean with all others.",
            blank="mean with all",
            label="Seed region",
        ),
    ] = None,
) -> SourceMap:
    """Show one region's connectivity with all the others on the cortex.

    Returns a map with one value for all the sources of a region.
    """
    return matrix.seed_map(seed) if seed else matrix.strength_map()
