"""Distributed source estimates, and the priors that guide them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from workbench.core.data import (
    Anatomy,
    Averages,
    Covariance,
    Forward,
    Recording,
    SourceMap,
    SourceSpace,
)
from workbench.core.data.estimate import SourceEstimate
from workbench.core.errors import InputError
from workbench.core.feedback import note, warn
from workbench.core.imaging.declared import TITLES
from workbench.core.imaging.mce.estimate import USUAL_PATTERNS
from workbench.core.imaging.methods import (
    Inverse,
    declared_estimate,
    linear_estimate,
    sparse_estimate,
)
from workbench.core.imaging.minimum_norm.operator import LinearMethod
from workbench.core.imaging.priors.source_covariance import USUAL_LOOSE
from workbench.core.imaging.priors.spatial import volume_prior
from workbench.io.anatomy.volumes import read_map
from workbench.io.files.access import reading
from workbench.steps.parameters.channels import ChannelChoice
from workbench.steps.parameters.common import Baseline, ConditionName
from workbench.steps.parameters.imaging import (
    USUAL_DEPTH,
    ImagedSpan,
    MinimumNormOptions,
    Prior,
    PriorWeight,
    Trial,
    imaging_input,
)
from workbench.steps.parameters.noise import NoiseOptions
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import step

_UNLESS_MCE = not_with("MCE does not use this.", method="mce")
_FOR_MCE = only_with("Only MCE uses this.", method="mce")

USUAL_METHOD: LinearMethod = "sloreta"

Method = Annotated[
    Literal["mne", "dspm", "sloreta", "loreta", "mce"],
    Param(
        "Minimum norm; the same in units of its noise (dspm) or standardised (sloreta); the "
        "smoothest currents (loreta); the sparsest (mce); or a plugin's, such as eloreta.",
        methods="all",
        titles={"mne": "Minimum norm (MNE)"},
    ),
]
Regularisation = Annotated[
    Literal["snr", "l-curve", "cross-validation"],
    Param(
        "Use the SNR as given, or let the data choose it.",
        titles={
            "snr": "By the SNR",
            "l-curve": "By the L-curve",
            "cross-validation": "By cross-validation",
        },
    ),
]
SingularValues = Annotated[
    int | None,
    Param(
        "For mce: this many field patterns are fitted exactly, noise included. By default 30, or "
        "more if the response needs them, and currents that noise explains are dropped.",
        minimum=1,
        blank="30, or more",
        advanced=True,
        label="Field patterns",
    ),
]
Orientations = Annotated[
    Literal["estimate", "cortex"],
    Param(
        "For mce: those of the minimum-norm estimate, or the cortex's normals.",
        advanced=True,
        titles={"estimate": "Estimated", "cortex": "Normal to the cortex"},
    ),
]


@step("Source image", menu="Sources", label=lambda result: result.title)
def image(
    data: Averages | Recording,
    forward: Forward,
    condition: ConditionName = None,
    method: Method = USUAL_METHOD,
    *,
    options: NoiseOptions,
    baseline: Baseline = None,
    chosen: ChannelChoice,
    norm: Annotated[
        MinimumNormOptions,
        _UNLESS_MCE,
        not_with("eLORETA makes up for depth by itself.", method="eloreta").of("depth"),
    ],
    regularisation: Annotated[Regularisation, _UNLESS_MCE] = "snr",
    prior: Annotated[Prior, _UNLESS_MCE] = None,
    prior_weight: Annotated[PriorWeight, _UNLESS_MCE] = 0.9,
    span: ImagedSpan = None,
    trial: Trial = None,
    singular_values: Annotated[SingularValues, _FOR_MCE] = None,
    orientations: Annotated[Orientations, _FOR_MCE] = "estimate",
) -> SourceEstimate:
    """Estimate the current at every source of a forward model, over time.

    Returns currents, or for dspm and sloreta values without a unit. They are computed when they
    are asked for, so a whole recording can be imaged.
    """
    if method == "mce":
        if prior or regularisation != "snr":
            raise InputError(
                "mce takes no prior, and singular_values regularises it. Leave prior and "
                "regularisation out, or choose another method."
            )
        if norm.depth != USUAL_DEPTH or norm.loose not in (None, USUAL_LOOSE):
            note("mce has its own depth weights and orientations, so depth and loose are not used.")
    elif singular_values not in (None, USUAL_PATTERNS) or orientations != "estimate":
        note(f"singular_values and orientations are for mce, and not used by {method}.")
    shared = vars(options) | vars(chosen)
    given = imaging_input(
        data, forward, condition, baseline=baseline, span=span, trial=trial, **shared
    )
    is_full = _is_correlated(given.noise, options)
    if method == "mce":
        if not is_full:
            warn(
                "MCE fits correlated background activity too, which can give a strong deep current "
                "that is not there. Give a measured covariance as noise."
            )
        return sparse_estimate(given, singular_values, orientations, norm.snr)
    inverse = Inverse(**vars(norm)).with_prior(prior, forward.sources, prior_weight)
    is_guessed = is_full and options.noise == "auto" and (given.noise.trials is None or bool(trial))
    estimated = linear_estimate if method in TITLES else declared_estimate
    return estimated(given, method, inverse, regularisation, is_full, is_guessed)


def _is_correlated(noise: Covariance, options: NoiseOptions) -> bool:
    """Whether the channels' correlations were measured. SSS gives mere variances some too."""
    if isinstance(options.noise, Covariance):
        return options.noise.matrix.ndim == 2
    return noise.matrix.ndim == 2 and noise.samples > 0


@step("Import fMRI prior", menu="Sources", version=2, label=lambda result: result.title)
def import_prior(
    sources: Annotated[Forward | SourceSpace, Param("The sources that the prior is for.")],
    volume: Annotated[Path, Param("A statistical map or a volume of labels: NIfTI or MGZ.")],
    threshold: Annotated[
        float,
        Param("Voxels above this are active; if it is negative, those below it."),
        not_with("The label numbers say what is active.", labels=True),
    ] = 0,
    labels: Annotated[
        Sequence[int],
        Param(
            "Voxels with these numbers are active instead.",
            blank="by threshold",
            label="Label numbers",
        ),
    ] = (),
    frame: Annotated[
        Literal["auto", "scanner", "mni"],
        Param(
            "The volume is registered to the subject's T1 (scanner), or to MNI152. By default its "
            "header tells.",
            label="Registered to",
            titles={"scanner": "The T1 (scanner)", "mni": "MNI152"},
        ),
    ] = "auto",
    subject: Annotated[
        Anatomy | None,
        Param("The subject, which sources from a file need.", blank="that of the sources"),
    ] = None,
) -> SourceMap:
    """Mark the sources that lie in the active voxels of an fMRI map: 1 there, 0 elsewhere.

    Returns that map, which `image` takes as its prior.
    """
    if labels and threshold:
        raise InputError("Give a threshold or labels, not both.")
    space = sources.sources if isinstance(sources, Forward) else sources
    anatomy = subject or space.anatomy
    with reading(volume, "an fMRI map"):
        voxels = read_map(volume, anatomy, frame)
    return volume_prior(space, anatomy, voxels, volume.name, threshold, labels)
