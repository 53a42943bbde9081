"""Time-varying multi-dipole models, and MUSIC."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal

from workbench.core.data import Averages, DipoleModel, Dipoles, Recording
from workbench.core.data.modalities import modelled
from workbench.core.dipoles.models.applying import check_same_origin, model_on_recording
from workbench.core.dipoles.models.draft import SYNTAX, Draft, music_model, seeds
from workbench.core.dipoles.models.model import MOST_DIPOLES
from workbench.core.dipoles.noise import FROM_BASELINE
from workbench.core.errors import InputError
from workbench.core.signal.excerpts import Excerpts, refuse_latency
from workbench.steps.dipoles.options import ModelOptions, site_limits
from workbench.steps.parameters.common import FROM_TO, ConditionName, Span, seconds, split_names
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step

Modelled = Annotated[Averages, Param("The averages to model.")]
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
        blank="no changes",
    ),
]


def _label(model: DipoleModel) -> str:
    count = len(model.dipoles)
    return f"Model of {count} dipole{'s' * (count != 1)}, {model.dipoles.condition or 'recording'}"


@parameter_group()
class RefitOptions(ModelOptions):
    """The parameters of a model whose dipoles were found elsewhere."""

    _: KW_ONLY
    when_active: Annotated[
        bool,
        Param(
            "Without a span, refit only where some dipole has half of its peak strength.",
            label="Refit only while active",
            advanced=True,
            formerly=lambda _: False,
        ),
        not_with("The given span is refitted.", span=True),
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
    data: Modelled,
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
    Return the model: the dipoles, their waveforms and the goodness of fit over time.
    """
    draft = _draft(data, condition, span, options)
    draft.propose(most)
    return draft.finished(edit)


@step("Multi-dipole model", menu="Dipoles", label=_label, presets=("limits",))
def dipole_model(
    data: Modelled,
    dipoles: Annotated[
        Sequence[Dipoles | DipoleModel],
        Param(
            "Fits or models to start from. A sequence of fits gives its best dipole.",
            label="Start from",
            blank="no dipoles",
        ),
    ] = (),
    edit: Edits = (),
    span: FittedSpan = None,
    condition: ConditionName = None,
    *,
    options: RefitOptions,
) -> DipoleModel:
    """Build a model from dipoles, add to it from the residual, and refit all together.

    Return the model: the dipoles, their waveforms and the goodness of fit over time.
    """
    draft = _draft(data, condition, span, options)
    draft.start(*seeds(dipoles))
    return draft.finished(edit)


@step(
    "MUSIC", menu="Dipoles", label=lambda model: f"MUSIC: {_label(model).removeprefix('Model of ')}"
)
def music(
    data: Modelled,
    method: Annotated[
        Literal["rap", "classic"],
        Param(
            "RAP-MUSIC's scan for each source, or the peaks of one.",
            titles={"rap": "RAP-MUSIC", "classic": "Classic MUSIC"},
        ),
    ] = "rap",
    subspace: Annotated[
        int | None,
        Param(
            "How many singular values are signal.",
            minimum=1,
            blank="those above the noise",
            label="Signal components",
        ),
    ] = None,
    correlation: Annotated[
        float,
        Param(
            "Peaks with a lower subspace correlation are dropped.",
            "%",
            minimum=0,
            maximum=100,
            label="Least correlation",
        ),
    ] = 90,
    span: FittedSpan = None,
    edit: Edits = (),
    condition: ConditionName = None,
    *,
    options: ModelOptions,
) -> DipoleModel:
    """Seed a model with the peaks of RAP-MUSIC or MUSIC. Synchronous sources escape both.

    Return the model with its waveforms and, unless it was edited, each peak's correlation.
    """
    draft = _draft(data, condition, span, options)
    return music_model(draft, method == "rap", subspace, correlation / 100, edit)


@step("Apply a model", menu="Dipoles", label=_label, presets=("limits",))
def apply_model(
    data: Annotated[Averages | Recording, Param("The averages or the recording to model.")],
    model: Annotated[DipoleModel | Dipoles, Param("Its dipoles keep their places and directions.")],
    span: FittedSpan = None,
    edit: Edits = (),
    condition: ConditionName = None,
    *,
    options: RefitOptions,
) -> DipoleModel:
    """Find the waveforms of a model's dipoles in another average, or in a recording.

    Return a model of these data, with the same dipoles unless edits change them.
    """
    options = options.suited_to(model.dipoles if isinstance(model, DipoleModel) else model)
    if isinstance(data, Averages):
        draft = _draft(data, condition, span, options)
        check_same_origin(model, draft.fitter)
        draft.start(*seeds([model]))
        return draft.finished(edit)
    if edit or options.noise == "baseline":
        raise InputError(
            "Edits and baseline noise need an average. Leave them out for a recording."
        )
    if span:
        refuse_latency(data, span[1] / 1e3)
    excerpts = Excerpts(replace(data, sensors=data.sensors.with_bads(split_names(options.bad))))
    rows = modelled(data.sensors, options.channels)
    quiet = options.mended(excerpts.quiet(excerpts.quiet_near(0, 0))[0], rows)
    fitter = options.fitter(quiet, data)
    check_same_origin(model, fitter)
    marked = replace(data, sensors=data.sensors.with_bads(quiet.sensors.bads))
    baseline = options.baseline and seconds(options.baseline)
    return model_on_recording(marked, fitter, model, span and seconds(span), baseline)
