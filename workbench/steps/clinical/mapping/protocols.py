"""Preoperative mapping: protocols that lead from a recording to proposed dipoles."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Annotated, Any, Literal

from workbench.core.clinical.mapping.evidence import Response, moment_filters
from workbench.core.clinical.mapping.protocols import Hemisphere, Protocol
from workbench.core.data import Averages, Covariance, Dipoles, Events, Evoked, Findings, Recording
from workbench.core.data.kinds import MEG
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.dipoles.setup import FitSetup
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.noise.broken_channels import say_left_out
from workbench.steps.clinical.mapping.data import (
    TrialOptions,
    averaged,
    coherent,
    protocol_of,
    without_faults,
)
from workbench.steps.clinical.mapping.fits import OTHER, Mapper, Proposal
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.parameters.common import FROM_TO, BadChannels, Span, split_names
from workbench.steps.parameters.noise import NoiseOptions
from workbench.steps.parameters.trials import STIMULI, Event
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import Place, step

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
        ),
    ] = "auto"  # type: ignore[assignment]

    def of_response(self, response: Response) -> ChosenNoise:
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
        ),
    ] = "resampled"


def _setting(
    text: str, unit: str = "", label: str = "", *limits: float, span: bool = False
) -> Param:
    spec = Param(text, unit, label, *limits)  # type: ignore[arg-type]
    return replace(spec, parts=FROM_TO if span else (), blank="protocol's", advanced=True)


def _has_stimuli(given: Mapping[str, Any]) -> bool:
    """Unless events are named, a muscle sets the time, and coherence needs no trials."""
    by_muscle = given.get("reference") or given.get("protocol") == "motor-coherence"
    return bool(given.get("event") or not by_muscle)


@step(
    "Map function",
    menu="Clinic",
    label=lambda found: found.title,
    presets=("protocols",),
    place=_BEFORE_FILTER,
)
def map_function(
    recording: Recording,
    protocol: Annotated[ProtocolName, Param("The function to map.")] = "somatosensory-hand",
    event: Event = (),
    side: Annotated[
        Literal["left", "right"] | None,
        Param(
            "Of the limb, lip, ear or visual field; not of the brain.",
            blank="not stated",
            personal=True,
            otherwise="asked",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        Param(
            "A muscle's channel. For coherence, by default the only EMG channel; otherwise its "
            "bursts take the place of events.",
            label="Muscle",
            suggest="channel",
        ),
    ] = None,
    *,
    conductor: HeadOptions,
    bad: BadChannels = (),
    events: Annotated[Events | None, replace(STIMULI, supplied=_has_stimuli)] = None,
    preset: Annotated[
        str | None, Param("One of your own presets, laid over the protocol.", advanced=True)
    ] = None,
    name: Annotated[str | None, _setting("What the findings are called.")] = None,
    window: Annotated[Span | None, _setting("The span around each event.", "ms", span=True)] = None,
    baseline: Annotated[
        Span | None, _setting("Each trial's mean over this span is removed.", "ms", span=True)
    ] = None,
    search: Annotated[Span | None, _setting("Where the peak is sought.", "ms", span=True)] = None,
    highpass: Annotated[float | None, _setting("0 is off.", "Hz", "High-pass", 0)] = None,
    lowpass: Annotated[float | None, _setting("0 is off.", "Hz", "Low-pass", 0)] = None,
    hemisphere: Annotated[
        Hemisphere | None, _setting("Where a source is expected; both gives a dipole in each.")
    ] = None,
    least_snr: Annotated[
        float | None,
        _setting("A response's moment is this many standard errors.", "", "Least SNR", 0),
    ] = None,
    least_g: Annotated[
        float | None,
        _setting(
            "A worse fit is warned of, and is not counted for language.", "%", "Least g", 0, 100
        ),
    ] = None,
    least_repeatability: Annotated[
        float | None,
        _setting("Warn if odd and even trials correlate less.", "", "Least odd/even", -1, 1),
    ] = None,
    dominance: Annotated[
        float | None, _setting("A side needs a laterality index beyond ± this.", "", "", 0, 1)
    ] = None,
    band: Annotated[Span | None, _setting("Of the coherence.", "Hz", "", 0, span=True)] = None,
    segment: Annotated[
        float | None, _setting("The length of the coherence's segments.", "ms", "", 0)
    ] = None,
    confidence: Annotated[
        float | None,
        _setting("Of the level that chance coherence stays under.", "%", "", 50, 99.999),
    ] = None,
    rectify: Annotated[
        Literal["auto", "yes", "no"],
        Param("Rectify the muscle for coherence; auto takes the more coherent.", advanced=True),
    ] = "auto",
    noise: ProtocolNoise,
    trials: TrialOptions,
    language: LanguageOptions,
) -> Findings:
    """Locate a sensory, motor or language area by a protocol, from the raw recording.

    The dipoles are proposals, with their latency, strength and odd/even repeatability: accept or
    reject them with review-dipoles.
    """
    chosen = protocol_of(
        protocol,
        preset,
        name=name or None,
        window=window,
        baseline=baseline,
        search=search,
        highpass=highpass,
        lowpass=lowpass,
        hemisphere=hemisphere,
        least_snr=least_snr,
        least_g=least_g,
        least_repeatability=least_repeatability,
        dominance=dominance,
        band=band,
        segment=segment,
        confidence=confidence,
    )
    recording = replace(recording, sensors=recording.sensors.with_bads(split_names(bad)))
    if not len(recording.sensors.of_kind(*MEG)):
        raise InputError("The recording has no good MEG channel. Dipoles are fitted to MEG alone.")
    recording.sensors.head_position()  # Refuses before the long work.
    model = conductor.head_model(recording.sensors)
    with stage(0, 0.2):
        recording, faulty = without_faults(recording) if noise.find_bad else (recording, ())
    summary: dict[str, Any] = {}
    muscle, is_present = None, True
    with stage(0.2, 0.6):
        if protocol == "motor-coherence":
            muscle, summary, is_present = coherent(
                recording, chosen, event, events, reference, rectify, trials
            )
            response = muscle.response
        else:
            response = averaged(recording, chosen, event, events, reference, trials)
    weights = noise.of_response(response)

    def setup(evoked: Evoked, channels: list[str]) -> FitSetup:
        options = {"channels": channels, "noise": weights.covariance, "head": model}
        options |= {"find_bad": noise.find_bad, "through_sss": False}  # The noise has had its SSS.
        return FitSetup(Averages((evoked,)), None, None, None, **options)

    mapper = Mapper(chosen, response, setup)
    found: list[Proposal] = []
    with stage(0.6, 1):
        if not is_present:
            mapper.absent.append("No response was found: no channel's coherence passes chance.")
        elif protocol == "language":
            found, summary = mapper.lateralised(language.laterality == "resampled")
        elif chosen.hemisphere == "both":
            found = mapper.both()
        else:
            opposite = OTHER[side] if side else ""
            found = mapper.one(opposite if chosen.hemisphere == "opposite" else chosen.hemisphere)
    described = [mapper.described(each) for each in found]
    for each, (_, details) in zip(found, described, strict=True):
        if muscle:
            lead = muscle.lead(moment_filters(each.dipole, each.fitter)[0])
            details["Lead on the muscle (ms)"] = round(lead * 1e3, 1)
    has_index = "Laterality index" in summary
    for text in mapper.absent:
        warn(text if has_index else f"{text} Check the event, the search span and the stimulation.")
    summary |= {"Not found": " ".join(mapper.absent)} if mapper.absent else {}
    say_left_out(response.evoked.sensors, mapper.left_out)
    faulty += response.evoked.sensors.names_of(mapper.left_out)
    summary |= {"Left out as bad": ", ".join(faulty)} if faulty else {}
    title = protocol.replace("-", " ").capitalize()
    if side and protocol != "language":  # There it would read as the dominant hemisphere.
        title += f", {side} side"
    return Findings(
        title if found else f"{title}: no {'dipole' if has_index else 'response'}",
        replace(Dipoles.joined([dipole for dipole, _ in described]), noise_model=weights.title),
        (response.evoked,) * len(found),
        tuple(details for _, details in described),
        tuple(replace(each.members, noise_model=weights.title) for each in found if each.members),
        summary | {"Settings": _spelt(chosen, muscle is not None)},
    )


def _spelt(protocol: Protocol, is_coherence: bool) -> str:
    """The settings that were in force, since a site's presets may change."""
    if is_coherence:
        parts = [
            "band {:g} to {:g} Hz".format(*protocol.band),
            f"segments of {protocol.segment:g} ms",
        ]
    else:
        parts = [
            "{} {:g} to {:g} ms".format(key, *getattr(protocol, key))
            for key in ("window", "baseline")
        ]
        edges = {"high-pass": protocol.highpass, "low-pass": protocol.lowpass}
        parts += [f"{edge} {hertz:g} Hz" for edge, hertz in edges.items() if hertz]
    parts.append("search {:g} to {:g} ms".format(*protocol.search))
    return ", ".join(
        [*parts, f"least SNR {protocol.least_snr:g}", f"least g {protocol.least_g:g}%"]
    )
