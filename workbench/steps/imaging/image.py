"""Distributed source estimates, and the priors that guide them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import (
    Anatomy,
    Averages,
    Covariance,
    Forward,
    Recording,
    SourceMap,
    SourceSpace,
    Volume,
)
from workbench.core.data.estimate import CURRENT, Activity, SourceEstimate
from workbench.core.data.regions import Regions
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.imaging.mce.estimate import USUAL_PATTERNS, minimum_current
from workbench.core.imaging.minimum_norm.operator import Decomposition, LinearActivity, LinearMethod
from workbench.core.imaging.minimum_norm.regularisation import tuning_curve, tuning_samples
from workbench.core.imaging.priors.source_covariance import USUAL_LOOSE, suited_loose
from workbench.core.imaging.priors.spatial import marked_sources, prior_weights
from workbench.io.anatomy.volumes import read_map
from workbench.io.files.access import reading
from workbench.steps.imaging.data import imaging_input
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    Baseline,
    ConditionName,
    Selection,
    Span,
)
from workbench.steps.parameters.noise import NoiseOptions
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

TITLES = {"mne": "MNE", "dspm": "dSPM", "sloreta": "sLORETA", "loreta": "LORETA", "mce": "MCE"}
_DEPTH = 0.8
USUAL_METHOD: LinearMethod = "sloreta"

Method = Annotated[
    Literal["mne", "dspm", "sloreta", "loreta", "mce"],
    Param(
        "Minimum norm; the same in units of its noise (dspm) or standardised (sloreta); the "
        "smoothest currents (loreta); or the sparsest (mce)."
    ),
]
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
    float, Param("The exponent that favours deep sources; 0 is none.", minimum=0, maximum=2)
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
    ),
]
Regularisation = Annotated[
    Literal["snr", "l-curve", "cross-validation"],
    Param("Use the SNR as given, or let the data choose it."),
]
Prior = Annotated[
    SourceMap | Regions | None, Param("Where activity is expected: an fMRI prior, or regions.")
]
PriorWeight = Annotated[
    float,
    Param(
        "The variance inside the prior; outside it is 1 minus this.",
        minimum=0.5,
        maximum=1,
        advanced=True,
    ),
]
Trial = Annotated[
    int | None,
    Param(
        "One trial of the average, counted from 1.",
        minimum=1,
        blank="average",
        advanced=True,
        personal=True,
        otherwise="asked",
    ),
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
SingularValues = Annotated[
    int | None,
    Param(
        "For mce: this many field patterns are fitted exactly, noise included. By default 30, or "
        "more if the response needs them, and currents that noise explains are dropped.",
        minimum=1,
        blank="auto",
        advanced=True,
    ),
]
Orientations = Annotated[
    Literal["estimate", "cortex"],
    Param("For mce: those of the minimum-norm estimate, or the cortex's normals.", advanced=True),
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
    channels: Selection = (),
    bad: BadChannels = (),
    snr: Snr = 3,
    depth: Depth = _DEPTH,
    loose: SuitedLoose = None,
    regularisation: Regularisation = "snr",
    prior: Prior = None,
    prior_weight: PriorWeight = 0.9,
    span: ImagedSpan = None,
    trial: Trial = None,
    singular_values: SingularValues = None,
    orientations: Orientations = "estimate",
) -> SourceEstimate:
    """Estimate the current at every source of a forward model, over time.

    The values are computed when they are asked for, so a whole recording can be imaged.
    """
    if method == "mce":
        if prior or regularisation != "snr":
            raise InputError(
                "mce takes no prior, and singular_values regularises it. Leave prior and "
                "regularisation out, or choose another method."
            )
        if depth != _DEPTH or loose not in (None, USUAL_LOOSE):
            warn("mce has its own depth weights and orientations, so depth and loose are not used.")
    elif singular_values not in (None, USUAL_PATTERNS) or orientations != "estimate":
        warn(f"singular_values and orientations are for mce, and not used by {method}.")
    imaged = imaging_input(
        data,
        forward,
        condition,
        baseline=baseline,
        channels=channels,
        bad=bad,
        span=span,
        trial=trial,
        **vars(options),
    )
    problem, samples = imaged.problem, imaged.data
    notes = list(imaged.notes)
    activity: Activity
    curve = None
    if method == "mce":
        if not _is_correlated(imaged.noise, options):
            warn(
                "MCE fits correlated background activity too, which can give a strong deep current "
                "that is not there. Give a measured covariance as noise."
            )
        sparse = minimum_current(problem, samples, singular_values, orientations, snr)
        activity, signed = sparse, sparse.signed
        notes += [
            f"{len(sparse.reduction)} singular values",
            f"Orientations from the {'cortex' if signed else 'estimate'}",
        ]
        if sparse.least:
            notes.append(f"Currents under {sparse.least:g} standard errors dropped")
    else:
        weights = prior_weights(prior, forward.sources, prior_weight) if prior else None
        with stage(0, 0.6):
            loose = suited_loose(forward, loose)
            decomposition = Decomposition(problem, method, depth, loose, weights)
        if regularisation != "snr":
            with stage(0.6, 0.7):
                white = tuning_samples(problem, samples)
            curve = tuning_curve(decomposition, white, regularisation, snr)
            snr = float(curve.snrs[curve.chosen])
        with stage(0.7, 1):
            operator = decomposition.operator(snr)
        noise = imaged.noise
        is_full = _is_correlated(noise, options)
        is_guessed = is_full and options.noise == "auto" and (noise.trials is None or bool(trial))
        activity = LinearActivity(operator, samples, is_full, noise.samples, is_guessed)
        signed = operator.fixed
        notes += [
            f"SNR {snr:.3g}" + (f" ({regularisation})" if curve else ""),
            f"Depth {depth:g}",
            {0.0: "Fixed orientations", 1.0: "Free orientations"}.get(operator.loose)
            or f"Loose {operator.loose:g}",
        ]
        if prior:
            notes.append(f"Prior weighted {prior_weight:g} against {1 - prior_weight:g}")
    return SourceEstimate(
        forward.sources,
        activity,
        samples.sfreq,
        imaged.start,
        imaged.n_samples,
        TITLES[method],
        imaged.name,
        unit="" if method in ("dspm", "sloreta") else CURRENT,
        signed=signed,
        continuous=isinstance(samples, Recording),
        curve=curve,
        notes=tuple(notes),
        head_to_mri=forward.head_to_mri,
    )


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
        float, Param("Voxels above this are active; if it is negative, those below it.")
    ] = 0,
    labels: Annotated[
        Sequence[int], Param("Voxels with these numbers are active instead.", blank="none")
    ] = (),
    frame: Annotated[
        Literal["auto", "scanner", "mni"],
        Param(
            "The volume is registered to the subject's T1 (scanner), or to MNI152. By default its "
            "header tells."
        ),
    ] = "auto",
    subject: Annotated[
        Anatomy | None,
        Param("The subject, which sources from a file need.", blank="the sources'"),
    ] = None,
) -> SourceMap:
    """Mark the sources that lie in the active voxels of an fMRI map: 1 there, 0 elsewhere."""
    if labels and threshold:
        raise InputError("Give a threshold or labels, not both.")
    space = sources.sources if isinstance(sources, Forward) else sources
    anatomy = subject or space.anatomy
    with reading(volume, "an fMRI map"):
        voxels = read_map(volume, anatomy, frame)
    to_volume = anatomy.to_scanner if voxels.frame == "scanner" else anatomy.to_mni
    if to_volume is None:
        raise InputError(
            f"Nothing says where {anatomy.name} lies in the {voxels.frame} frame. "
            "Give subject: the FreeSurfer subject or the segmented MRI of these sources."
        )
    values = voxels.data
    if labels:
        active = np.isin(np.rint(values), labels)
    else:
        active = values < threshold if threshold < 0 else values > threshold
    if not active.any():
        raise InputError(
            f"No voxel of {volume.name} is active: its values run from {values.min():g} to "
            f"{values.max():g}. Choose another threshold, or other labels."
        )
    mask = Volume(active.astype(np.uint8), to_volume.inverse().matrix @ voxels.affine)
    marked = marked_sources(space, mask)
    if not marked.any():
        raise InputError(
            f"No source lies in the active voxels of {volume.name}. Check that it is registered "
            f"to the {voxels.frame} frame of {anatomy.name}."
        )
    if marked.mean() > 0.5:
        warn(f"The prior holds {marked.mean():.0%} of the sources. Raise the threshold.")
    if anatomy.caveat:
        warn(anatomy.caveat)
    return SourceMap(space, marked.astype(float), f"Prior from {volume.name}")
