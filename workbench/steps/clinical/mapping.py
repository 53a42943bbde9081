"""Preoperative mapping: protocols that lead from a recording to proposed dipoles."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from workbench.core.anatomy.naming.lobes import lobe_at
from workbench.core.cleaning.bad_channels import without_faults
from workbench.core.clinical.mapping.evidence import Response
from workbench.core.clinical.mapping.language import LanguageMapper
from workbench.core.clinical.mapping.laterality import laterality_of, laterality_table
from workbench.core.clinical.mapping.mapper import Mapper, Proposal
from workbench.core.clinical.mapping.muscle import Correlogram, best_correlogram
from workbench.core.clinical.mapping.protocols import Hemisphere, Protocol, settings_of
from workbench.core.clinical.mapping.trials import averaged_response, pooled_events, usable_lowpass
from workbench.core.data import (
    Covariance,
    Events,
    Findings,
    Recording,
    Table,
)
from workbench.core.data.kinds import MEG
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.errors import InputError, unknown
from workbench.core.feedback import stage
from workbench.core.spectral.coupling.coherence import reference_row
from workbench.core.spectral.pass_band import passed_part, passing
from workbench.io.presets import built_in_presets, presets
from workbench.steps.dipoles.options import site_limits
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.forward.sources import tell_caveat
from workbench.steps.parameters.common import FROM_TO, BadChannels, Span, split_names
from workbench.steps.parameters.noise import NoiseOptions
from workbench.steps.parameters.rhythms import segments_of
from workbench.steps.parameters.trials import STIMULI, AsFiltered, Event, Limits, limits_of
from workbench.steps.signal.averaging import TrackHead, average
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import Place, step

_FOR_COHERENCE = only_with("This is for cortex–muscle coherence.", protocol="motor-coherence")
_FOR_AVERAGES = not_with("Coherence is not computed from an average.", protocol="motor-coherence")
_FOR_LANGUAGE = only_with("This is for language.", protocol="language")
_UNLESS_LANGUAGE = not_with("Language is sought in both hemispheres.", protocol="language")

# A protocol has its own filter; the one for browsing would smear its early responses.
_BEFORE_FILTER = Place.COMPONENTS + 1

ProtocolName = Literal[
    "somatosensory-hand",
    "somatosensory-foot",
    "somatosensory-lip",
    "auditory",
    "visual",
    "motor",
    "motor-coherence",
    "language",
]


@parameter_group()
class ProtocolNoise(NoiseOptions):
    """A protocol always has its trials to measure the noise in."""

    noise: Annotated[
        Literal["auto", "trials", "fixed"] | Covariance,
        Param(
            "The scatter of the trials, with the correlations between channels (auto) or without; "
            "5 fT/cm and 20 fT; or a covariance.",
            advanced=True,
            titles={
                "auto": "Automatic (measured)",
                "trials": "Trials, channel by channel",
                "fixed": "Fixed levels",
            },
        ),
    ] = "auto"  # type: ignore[assignment]

    def of_response(self, response: Response) -> ChosenNoise:
        """Return the noise by which the dipoles of `response` are weighed."""
        if self.noise == "auto" and response.evoked.noise:
            return self.noise_of(response.evoked)
        if self.noise in ("auto", "trials"):
            return self.passed(response.evoked.sensors, response.noise(), "Standard errors")
        return self.given(response.evoked.sensors)


@parameter_group()
class LanguageOptions:
    """How the language protocol compares the hemispheres."""

    _: KW_ONLY
    laterality: Annotated[
        Literal["resampled", "counted"],
        Param(
            "resampled measures both hemispheres, and names a side only if the index's interval "
            "allows it. counted sums the dipoles that count, and has no interval.",
            advanced=True,
            formerly=lambda _: "counted",
            titles={"resampled": "Resampled, with interval", "counted": "Counted dipoles"},
        ),
    ] = "resampled"


def _setting(
    text: str, unit: str = "", label: str = "", *limits: float, span: bool = False
) -> Param:
    spec = Param(text, unit, label, *limits)  # type: ignore[arg-type]
    return replace(spec, parts=FROM_TO if span else (), blank="the protocol's", advanced=True)


@parameter_group()
class ProtocolSettings:
    """What a call changes of its protocol."""

    preset: Annotated[
        str | None,
        Param(
            "One of your own presets, laid over the protocol.",
            advanced=True,
            blank="the protocol alone",
        ),
    ] = None
    name: Annotated[str | None, _setting("What the findings are called.")] = None
    window: Annotated[
        Span | None, _setting("The span around each event.", "ms", "Trial window", span=True)
    ] = None
    baseline: Annotated[
        Span | None, _setting("Each trial's mean over this span is removed.", "ms", span=True)
    ] = None
    search: Annotated[
        Span | None, _setting("Where the peak is sought.", "ms", "Search span", span=True)
    ] = None
    highpass: Annotated[
        float | None, _setting("Remove what is slower; 0 is off.", "Hz", "High-pass", 0)
    ] = None
    lowpass: Annotated[
        float | None, _setting("Remove what is faster; 0 is off.", "Hz", "Low-pass", 0)
    ] = None
    hemisphere: Annotated[
        Hemisphere | None, _setting("Where a source is expected; both gives a dipole in each.")
    ] = None
    least_snr: Annotated[
        float | None,
        _setting("A response's moment is this many standard errors.", "", "Least SNR", 0),
    ] = None
    least_g: Annotated[
        float | None,
        _setting(
            "A worse fit is warned of, and is not counted for language.", "%", "Least g", 0, 100
        ),
    ] = None
    least_repeatability: Annotated[
        float | None,
        _setting(
            "Warn if odd and even trials correlate less.", "", "Least odd–even correlation", -1, 1
        ),
    ] = None
    dominance: Annotated[
        float | None,
        _setting("A side needs a laterality index beyond ± this.", "", "Least laterality", 0, 1),
    ] = None
    band: Annotated[
        Span | None, _setting("Where the coherence is sought.", "Hz", "", 0, span=True)
    ] = None
    segment: Annotated[
        float | None, _setting("The length of the coherence's segments.", "ms", "Segment length", 0)
    ] = None
    confidence: Annotated[
        float | None,
        _setting("How surely chance coherence stays under the level.", "%", "", 50, 99.999),
    ] = None

    def protocol(self, which: str) -> Protocol:
        """Return the product's protocol; over it the site's, the preset, and what was given."""
        given: dict[str, Any] = vars(self) | {"name": self.name or None}
        known = presets("protocols")
        if (preset := given.pop("preset")) and preset not in known:
            raise unknown("preset", preset, known)
        own = known[preset] if preset else ()
        lines = [*built_in_presets("protocols")[which], *known[which], *own]
        return Protocol(**settings_of(lines) | {k: v for k, v in given.items() if v is not None})


@parameter_group()
class TrialOptions:
    """How a protocol takes its trials, or the segments of its coherence."""

    reject: Annotated[
        bool,
        Param(
            "Leave out trials by their amplitude, as average does.",
            advanced=True,
            label="Reject trials with artefacts",
        ),
    ] = True
    _: KW_ONLY
    limits: Limits = "auto"
    track_head: TrackHead = True
    as_filtered: AsFiltered = False


def _has_stimuli(given: Mapping[str, Any]) -> bool:
    """Unless events are named, a muscle sets the time, and coherence needs no trials."""
    by_muscle = given.get("reference") or given.get("protocol") == "motor-coherence"
    return bool(given.get("event") or not by_muscle)


@step(
    "Map function",
    menu="Clinic",
    label=lambda found: found.title,
    version=2,
    presets=("protocols",),
    place=_BEFORE_FILTER,
)
def map_function(
    recording: Annotated[Recording, Param("The run with the stimuli or the movements.")],
    protocol: Annotated[
        ProtocolName,
        Param(
            "The function to map.",
            label="Function",
            titles={
                "somatosensory-hand": "Hand (somatosensory)",
                "somatosensory-foot": "Foot (somatosensory)",
                "somatosensory-lip": "Lip (somatosensory)",
                "motor-coherence": "Cortex–muscle coherence",
            },
        ),
    ] = "somatosensory-hand",
    event: Event = (),
    side: Annotated[
        Literal["left", "right"] | None,
        Param(
            "The side of the limb, lip, ear or visual field; not of the brain.",
            blank="not stated",
            personal=True,
            otherwise="asked",
            label="Side of the body",
        ),
        _UNLESS_LANGUAGE,
    ] = None,
    reference: Annotated[
        str | None,
        Param(
            "A muscle's channel. For coherence, by default the only EMG channel; otherwise its "
            "bursts take the place of events.",
            label="Muscle",
            suggest="channel",
            blank="events, or the only EMG",
        ),
    ] = None,
    *,
    conductor: HeadOptions,
    bad: BadChannels = (),
    events: Annotated[Events | None, replace(STIMULI, supplied=_has_stimuli)] = None,
    settings: Annotated[
        ProtocolSettings,
        _FOR_COHERENCE.of("band", "segment", "confidence"),
        _FOR_AVERAGES.of("baseline", "highpass", "lowpass"),
        _FOR_LANGUAGE.of("dominance"),
        _UNLESS_LANGUAGE.of("hemisphere"),
    ],
    rectify: Annotated[
        Literal["auto", "yes", "no"],
        Param(
            "Rectify the muscle for coherence; auto takes the more coherent.",
            advanced=True,
            label="Rectify the muscle",
        ),
        _FOR_COHERENCE,
    ] = "auto",
    noise: ProtocolNoise,
    trials: Annotated[
        TrialOptions, _FOR_COHERENCE.of("as_filtered"), _FOR_AVERAGES.of("track_head")
    ],
    language: Annotated[LanguageOptions, _FOR_LANGUAGE],
) -> Findings:
    """Locate a sensory, motor or language area by a protocol, from the raw recording.

    Return the findings. Their dipoles are proposals, with their latency, strength and odd/even
    repeatability: accept or reject them with review-dipoles. Language gives one for each site, and
    the laterality.
    """
    chosen = settings.protocol(protocol)
    recording = replace(recording, sensors=recording.sensors.with_bads(split_names(bad)))
    if not len(recording.sensors.of_kind(*MEG)):
        raise InputError(
            "The recording has no good MEG channel, and the protocols map with MEG alone. "
            "For EEG, average it and fit a dipole."
        )
    recording.sensors.head_position()  # Refuses before the long work.
    model = conductor.head_model(recording.sensors)
    with stage(0, 0.2):
        recording, faulty = without_faults(recording) if noise.find_bad else (recording, ())
    summary: dict[str, Any] = {}
    muscle, is_present = None, True
    with stage(0.2, 0.6):
        if protocol == "motor-coherence":
            muscle, summary, is_present = _coherent(
                recording, chosen, event, events, reference, rectify, trials
            )
            response = muscle.response
        else:
            response = _averaged(recording, chosen, event, events, reference, trials)
    if model.anatomy:
        tell_caveat(model.anatomy)
    weights = noise.of_response(response)
    kind = LanguageMapper if protocol == "language" else Mapper
    mapper = kind(chosen, response, model, weights, noise.find_bad, site_limits())
    found: list[Proposal] = []
    laterality = None
    with stage(0.6, 1):
        if not is_present:
            mapper.absent.append("No response was found: no channel's coherence passes chance.")
        elif isinstance(mapper, LanguageMapper):
            is_resampled = language.laterality == "resampled"
            lobes = partial(
                lobe_at, model.anatomy, model.head_to_mri, recording.sensors.digitization
            )
            found, summary, laterality = mapper.lateralised(is_resampled, lobes)
        else:
            found = mapper.expected(side)
    title = protocol.replace("-", " ").capitalize()
    if side and protocol != "language":  # There it would read as the dominant hemisphere.
        title += f", {side} side"
    return replace(mapper.findings(title, found, summary, faulty, muscle), laterality=laterality)


@step("Laterality over time", menu="Clinic")
def laterality_over_time(
    findings: Annotated[Findings | Recording, Param("A language map, or the task's recording.")],
    event: Event = (),
    events: Annotated[Events | None, STIMULI] = None,
) -> Table:
    """Tabulate each hemisphere's current and the laterality index, through the search span.

    A recording is first mapped by the language protocol, with its events. Return a table with a
    row about every 20 ms. The index and its 95% interval are blank while nothing responds.
    """
    if isinstance(findings, Recording):
        findings = map_function(findings, "language", event, events=events)
    if not (laterality := laterality_of(findings)):
        raise InputError(f"{findings.title} has no laterality. Give a language task's findings.")
    return laterality_table(laterality)


def _averaged(
    recording: Recording,
    protocol: Protocol,
    event: Sequence[str],
    events: Events | None,
    reference: str | None,
    options: TrialOptions,
) -> Response:
    protocol.check_spans()
    with stage(0, 0.2):
        pooled = pooled_events(recording, event, events, reference)
    with stage(0.2, 1):
        [evoked] = average(
            recording,
            (),
            protocol.window,
            protocol.baseline,
            protocol.highpass,
            usable_lowpass(protocol, recording),
            options.reject,
            pooled,
            track_head=options.track_head,
            **limits_of(options.limits),
        ).conditions
    return averaged_response(evoked, len(pooled))


def _coherent(
    recording: Recording,
    protocol: Protocol,
    event: Sequence[str],
    events: Events | None,
    reference: str | None,
    rectify: str,
    options: TrialOptions,
) -> tuple[Correlogram, dict[str, Any], bool]:
    """The correlogram, facts about the sensors' highest coherence, and whether it beats chance."""
    band, reject = protocol.band, options.reject and options.limits == "auto"
    if not options.as_filtered:
        recording = passing(recording, (band[0], np.inf))
        band = passed_part(recording.sensors, band, recording.sfreq)
    sensors = recording.sensors
    row = reference_row(sensors, reference, rectify == "yes")
    if sensors.kinds[row] in MEG:
        raise InputError(f"{sensors.names[row]} is an MEG channel. Give a muscle as the reference.")
    window = protocol.window if event or events else None
    with stage(0, 0.2):
        segments = segments_of(
            recording, event, None, window, None, "welch", protocol.segment, None, events, reject
        )[0]
    return best_correlogram(segments, sensors, row, band, rectify, protocol.confidence / 100)
