"""The parameters with which a step chooses the samples to image, their noise and the inverse."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

from workbench.core.data import Array, Averages, Evoked, Forward, Recording, Regions, SourceMap
from workbench.core.data.modalities import modelled
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.errors import InputError
from workbench.core.imaging.inputs import (
    ImagingInput,
    average_span,
    one_trial,
    recording_span,
    whitened_input,
)
from workbench.core.imaging.priors.source_covariance import USUAL_LOOSE
from workbench.core.noise.broken_channels import without_broken
from workbench.core.signal.covariance import from_own_baselines
from workbench.core.signal.excerpts import refuse_latency
from workbench.steps.parameters.channels import ChannelChoice, modelled_rows
from workbench.steps.parameters.common import FROM_TO, Span, prepared, seconds
from workbench.steps.parameters.noise import NoiseOptions
from workbench.study.steps.groups import flattened, parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with

Snr = Annotated[
    float,
    Param(
        "The amplitude signal-to-noise ratio. Lower is smoother. Not for mce.",
        "",
        "SNR",
        0.01,
        10_000,
    ),
]
Depth = Annotated[
    float,
    Param(
        "The exponent that favours deep sources; 0 is none.",
        minimum=0,
        maximum=2,
        label="Depth weighting",
    ),
]
Loose = Annotated[
    float | None,
    Param(
        "The variance along the cortex, relative to that across it: 0 fixes the orientations and "
        "1 frees them. By default 0.2, or free on a lattice.",
        minimum=0,
        maximum=1,
        blank="auto",
    ),
]
SuitedLoose = Annotated[
    float | None,
    Param(
        "The variance along the cortex, relative to that across it: 0 fixes the orientations and "
        "1 frees them. By default 0.2 on the subject's own cortex, and else free.",
        minimum=0,
        maximum=1,
        blank="auto",
        formerly=lambda given: USUAL_LOOSE if given.get("loose") is None else given["loose"],
        label="Loose orientation",
    ),
]
Prior = Annotated[
    SourceMap | Regions | None,
    Param("Where activity is expected: an fMRI prior, or regions.", blank="no prior"),
]
PriorWeight = Annotated[
    float,
    Param(
        "The variance inside the prior; outside it is 1 minus this.",
        minimum=0.5,
        maximum=1,
        advanced=True,
    ),
    only_with("There is no prior.", prior=True),
]
Trial = Annotated[
    int | None,
    Param(
        "One trial of the average, counted from 1.",
        minimum=1,
        blank="the average",
        advanced=True,
        personal=True,
        otherwise="asked",
        label="Single trial",
    ),
    not_with("A recording has no trials.", data=Recording),
]
ImagedSpan = Annotated[
    Span | None,
    Param(
        "Keep only this. A recording begins at 0.",
        "ms",
        parts=FROM_TO,
        blank="all",
        personal="in-recording",
        otherwise="asked",
    ),
]
USUAL_DEPTH = 0.8
_BASELINES = "Baselines of the trials"


@parameter_group()
class CentredNoiseOptions(NoiseOptions):
    """`NoiseOptions` without `remove_offsets`, for a method that always removes them itself."""

    remove_offsets: ClassVar[bool] = False  # type: ignore[misc]


@parameter_group()
class MinimumNormOptions:
    """How a minimum-norm estimate is regularised, and how it weighs depth and orientation."""

    snr: Snr = 3
    depth: Depth = USUAL_DEPTH
    loose: SuitedLoose = None


@flattened
def imaging_input(
    data: Averages | Recording,
    forward: Forward,
    condition: str | None = None,
    *,
    options: NoiseOptions,
    baseline: Span | None = None,
    chosen: ChannelChoice,
    span: Span | None = None,
    trial: int | None = None,
) -> ImagingInput:
    """Choose, mend and whiten the data as `image` does, from the same arguments (ms).

    Returns what an inverse method starts from.
    """
    if span and span[1] < span[0]:
        raise InputError(f"The span ends ({span[1]:g} ms) before it begins ({span[0]:g} ms).")
    span, recording = span and seconds(span), data if isinstance(data, Recording) else None
    if isinstance(data, Recording):
        if condition or trial is not None:
            raise InputError(
                "A recording has no conditions or trials. Leave them out, or average it."
            )
        if span:
            refuse_latency(data, span[1])
        quiet = baseline and seconds(baseline)
        imaged = recording_span(chosen.marked(data), span, quiet, options.find_bad, chosen.channels)
    else:
        if trial is not None:
            data, condition = Averages((one_trial(data.condition(condition), trial),)), None
        whole = prepared(data, condition, baseline, chosen.bad)
        imaged = average_span(options.mended(whole, modelled(whole.sensors, chosen.channels)), span)
    rows = modelled_rows(imaged.judged.sensors, chosen.channels)
    if trial is None:
        noise = options.noise_of(imaged.judged, recording, rows)
    else:
        noise = single_trial_noise(imaged.judged, options, rows)
    return whitened_input(imaged, rows, forward, *noise)


def single_trial_noise(
    evoked: Evoked, options: NoiseOptions, rows: Array | None = None
) -> ChosenNoise:
    """Return the noise for a method that looks at the single trials of an average.

    How they differ is its signal, so `auto` is the covariance of their baselines and not their
    scatter. Without enough baseline it is fixed. It covers the kinds of the channels `rows`.
    """
    if options.noise != "auto":
        return options.noise_of(evoked, rows=rows)
    noise = from_own_baselines(evoked)
    return ChosenNoise(noise, _BASELINES) if noise else options.given(evoked.sensors, rows)


def trials_with_noise(
    evoked: Evoked, options: NoiseOptions, all_times: bool = False, channels: Sequence[str] = ()
) -> tuple[Evoked, ChosenNoise]:
    """Return the trials' mean with its broken channels marked, and `single_trial_noise`.

    Both are judged with a baseline, which is the time before 0 if the mean has none. With
    `all_times`, `auto` is measured over the whole trials. A method that compares a time with the
    baseline needs that: a whitener quietens the very samples that it was learnt from. The
    noise covers the kinds that the selection `channels` gives a model.
    """
    lacks_one = not evoked.baseline and evoked.start < 0 < evoked.times[-1]
    centred = evoked.with_baseline((evoked.start, 0.0)) if lacks_one else evoked
    rows = modelled(evoked.sensors, channels)
    if options.find_bad:
        centred = without_broken(centred, rows)
        evoked = replace(evoked, sensors=centred.sensors)
    if options.noise != "auto":
        return evoked, options.noise_of(evoked, rows=rows)
    if all_times:
        whole = replace(evoked, baseline=(evoked.start, float(evoked.times[-1])))
        noise, title = single_trial_noise(whole, options, rows)
        return evoked, ChosenNoise(noise, "The whole trials" if title == _BASELINES else title)
    return evoked, single_trial_noise(centred, options, rows)
