"""Time-varying multi-dipole models, and MUSIC."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Array, Averages, DipoleModel, Dipoles, Recording
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.draft import SYNTAX, Draft, seeds
from workbench.core.dipoles.models.model import MOST_DIPOLES, check_sources, model_of, most_dipoles
from workbench.core.dipoles.models.music import music_peaks, rap_music
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked, warn
from workbench.core.noise.broken_channels import broken_channels
from workbench.core.signal.excerpts import Excerpts
from workbench.steps.dipoles.fit_setup import ModelOptions, site_limits
from workbench.steps.parameters.common import FROM_TO, ConditionName, Span, seconds, split_names
from workbench.steps.parameters.noise import FROM_BASELINE
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

FittedSpan = Annotated[
    Span | None,
    Param(
        "The times to model.",
        "ms",
        parts=FROM_TO,
        blank="from 0 on",
        personal="in-recording",
        otherwise="asked",
    ),
]
Edits = Annotated[
    Sequence[str],
    Param(
        f"Changes, made in order: {SYNTAX}. N counts from 1.",
        label="Edits",
        personal=True,
        shared=lambda edit: edit.lower().split()[:1] in (["add"], ["refit"]),
    ),
]


def _label(model: DipoleModel) -> str:
    count = len(model.dipoles)
    return f"Model of {count} dipole{'s' * (count != 1)}, {model.dipoles.condition or 'recording'}"


@parameter_group()
class RefitOptions(ModelOptions):
    """Those of a model whose dipoles were found elsewhere."""

    _: KW_ONLY
    when_active: Annotated[
        bool,
        Param(
            "Without a span, refit only where some dipole has half of its peak strength.",
            label="Refit when active",
            advanced=True,
            formerly=lambda _: False,
        ),
    ] = True


def _draft(
    data: Averages, condition: str | None, span: Span | None, options: ModelOptions
) -> Draft:
    evoked, fitter = options.prepared(data, condition)
    narrows = isinstance(options, RefitOptions) and options.when_active
    given, judge = (evoked, span and seconds(span), site_limits()), None
    if fitter.noise_title == FROM_BASELINE:
        judge = Draft(replace(options, noise="fixed").fitter(evoked), *given)
    return Draft(fitter, *given, narrows, judge)


@step("Propose a model", menu="Dipoles", label=_label, presets=("limits",))
def propose_model(
    data: Averages,
    span: FittedSpan = None,
    most: Annotated[
        int, Param("Stop at this many.", label="Most dipoles", minimum=1, maximum=MOST_DIPOLES)
    ] = 8,
    edit: Edits = (),
    condition: ConditionName = None,
    *,
    options: ModelOptions,
) -> DipoleModel:
    """Find how many dipoles an average holds, where they are, and their waveforms.

    Dipoles are added and refitted together while each explains more than one does in the baseline.
    """
    draft = _draft(data, condition, span, options)
    draft.propose(min(most, most_dipoles(draft.fitter)))
    evoked = draft.evoked
    if not len(draft.sources):
        rows = [row for row in broken_channels(evoked) if row in draft.fitter.rows]
        raise InputError(
            "No source stands out from the noise. "
            + (
                f"Mark bad what looks broken: {listing(evoked.sensors.names_of(rows))}."
                if rows
                else "Average more trials, or narrow the span or the channels to the response."
            )
        )
    return draft.finished(edit)


@step("Multi-dipole model", menu="Dipoles", label=_label, presets=("limits",))
def dipole_model(
    data: Averages,
    dipoles: Annotated[
        Sequence[Dipoles | DipoleModel],
        Param("Fits or models to start from. A sequence of fits gives its best dipole."),
    ] = (),
    edit: Edits = (),
    span: FittedSpan = None,
    condition: ConditionName = None,
    *,
    options: RefitOptions,
) -> DipoleModel:
    """Build a model from dipoles, add to it from the residual, and refit all together."""
    draft = _draft(data, condition, span, options)
    draft.start(*seeds(dipoles))
    return draft.finished(edit)


@step(
    "MUSIC", menu="Dipoles", label=lambda model: f"MUSIC: {_label(model).removeprefix('Model of ')}"
)
def music(
    data: Averages,
    method: Annotated[
        Literal["rap", "classic"], Param("RAP-MUSIC's scan for each source, or the peaks of one.")
    ] = "rap",
    subspace: Annotated[
        int | None,
        Param("How many singular values are signal.", minimum=1, blank="those above the noise"),
    ] = None,
    correlation: Annotated[
        float,
        Param("Peaks with a lower subspace correlation are dropped.", "%", minimum=0, maximum=100),
    ] = 90,
    span: FittedSpan = None,
    edit: Edits = (),
    condition: ConditionName = None,
    *,
    options: ModelOptions,
) -> DipoleModel:
    """Seed a model with the peaks of RAP-MUSIC or MUSIC. Synchronous sources escape both."""
    draft = _draft(data, condition, span, options)
    values, fields, automatic = draft.spectrum()
    most = min(most_dipoles(draft.fitter), int((values > 1e-7 * values[0]).sum()))
    rank = subspace or min(automatic, most)
    if not rank:
        raise InputError("No singular value stands out from the noise. Give the subspace yourself.")
    if rank > most:
        raise InputError(f"These channels and times allow a subspace of {most}, not {rank}.")
    scan = rap_music if method == "rap" else music_peaks
    sources, correlations = scan(draft.search, fields[:rank])
    if draft.fitter.head.adapts:  # Scan again in the skull that suits the peaks.
        draft.settled(sources.pick(correlations >= min(correlation / 100, correlations.max())))
        sources, correlations = scan(draft.search, fields[:rank])
    kept = correlations >= correlation / 100
    if kept.sum() < rank and not edit:
        warn(
            f"{kept.sum()} of {rank} MUSIC peaks reach a correlation of {correlation:g}%"
            f"{'' if kept.any() else ', and the best is shown'}. The subspace may hold noise, or "
            "synchronous sources, which MUSIC cannot find: propose a model instead."
        )
    kept[correlations.argmax()] = True
    draft.start(sources.pick(kept))
    model = replace(draft.finished(edit), subspace=rank)
    return model if edit else replace(model, correlations=correlations[kept])


@step("Apply a model", menu="Dipoles", label=_label, presets=("limits",))
def apply_model(
    data: Averages | Recording,
    model: Annotated[DipoleModel | Dipoles, Param("Its dipoles keep their places and directions.")],
    span: FittedSpan = None,
    edit: Edits = (),
    condition: ConditionName = None,
    *,
    options: RefitOptions,
) -> DipoleModel:
    """Find the waveforms of a model's dipoles in another average, or in a recording."""
    options = options.suited_to(model.dipoles if isinstance(model, DipoleModel) else model)
    if isinstance(data, Averages):
        draft = _draft(data, condition, span, options)
        _check_origin(model, draft.fitter)
        draft.start(*seeds([model]))
        return draft.finished(edit)
    if edit or options.noise == "baseline":
        raise InputError(
            "Edits and baseline noise need an average. Leave them out for a recording."
        )
    excerpts = Excerpts(replace(data, sensors=data.sensors.with_bads(split_names(options.bad))))
    quiet = options.mended(excerpts.quiet(excerpts.quiet_near(0, 0))[0])
    fitter = options.fitter(quiet, data)
    _check_origin(model, fitter)
    marked = replace(data, sensors=data.sensors.with_bads(quiet.sensors.bads))
    return _on_recording(marked, fitter, model, span, options.baseline)


def _check_origin(model: DipoleModel | Dipoles, fitter: DipoleFitter) -> None:
    origins = (model.dipoles if isinstance(model, DipoleModel) else model).origin
    if (np.linalg.norm(origins - fitter.conductor.origin, axis=1) > 0.001).any():
        warn("The model was fitted in a head model with another origin. Give the same one.")


def _samples(recording: Recording, span: Span | None) -> range:
    if span is None:
        return range(recording.n_samples)
    first, last = (round(time * recording.sfreq) for time in seconds(span))
    if not 0 <= first <= last <= recording.n_samples or first == recording.n_samples:
        raise InputError(
            f"{span[0]:g} to {span[1]:g} ms is no span within the recording, which runs from 0 "
            f"to {recording.duration * 1e3:.0f} ms."
        )
    return range(first, min(last + 1, recording.n_samples))


def _on_recording(
    recording: Recording,
    fitter: DipoleFitter,
    model: DipoleModel | Dipoles,
    span: Span | None,
    baseline: Span | None,
) -> DipoleModel:
    def read(part: range) -> Array:
        # Where nothing was saved, the sources are silent.
        return np.nan_to_num(recording.read(part.start, part.stop)).T

    def cut(whole: range) -> list[range]:
        length = recording.block_length()
        return [whole[at : at + length] for at in range(0, len(whole), length)]

    sources, enabled, _ = seeds([model])
    check_sources(fitter, sources)
    samples, offset = _samples(recording, span), 0.0
    if baseline:
        calm = _samples(recording, baseline)
        offset = sum(read(part).sum(axis=0) for part in cut(calm)) / len(calm)
    return model_of(
        fitter,
        sources,
        enabled,
        np.arange(samples.start, samples.stop) / recording.sfreq,
        (fitter.whitener((read(part) - offset)[:, fitter.rows]) for part in tracked(cut(samples))),
        lambda sample: (read(samples[sample : sample + 1]) - offset)[0],
        slice(None),
        "",
    )
