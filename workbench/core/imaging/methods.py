"""A source estimate by each of the built-in methods, with the notes that describe it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from workbench.core.data import Array, Recording, Regions, SourceEstimate, SourceMap, SourceSpace
from workbench.core.data.estimate import CURRENT, Activity
from workbench.core.feedback import stage
from workbench.core.imaging.inputs import ImagingInput
from workbench.core.imaging.mce.estimate import minimum_current
from workbench.core.imaging.minimum_norm.operator import Decomposition, LinearActivity, LinearMethod
from workbench.core.imaging.minimum_norm.regularisation import tuning_curve, tuning_samples
from workbench.core.imaging.priors.source_covariance import suited_loose
from workbench.core.imaging.priors.spatial import prior_weights

TITLES = {"mne": "MNE", "dspm": "dSPM", "sloreta": "sLORETA", "loreta": "LORETA", "mce": "MCE"}


@dataclass(frozen=True)
class Inverse:
    """The minimum norm's settings, as `linear_operator` takes them. `notes` describe the prior."""

    snr: float = 3
    depth: float = 0.8
    loose: float | None = None
    weights: Array | None = None
    notes: tuple[str, ...] = ()

    def with_prior(
        self, prior: SourceMap | Regions | None, sources: SourceSpace, weight: float
    ) -> "Inverse":
        """Return these settings with the variance `weight` inside any `prior`."""
        if not prior:
            return self
        note = f"Prior weighted {weight:g} against {1 - weight:g}"
        return replace(self, weights=prior_weights(prior, sources, weight), notes=(note,))


def sparse_estimate(
    given: ImagingInput,
    patterns: int | None,
    orientations: Literal["estimate", "cortex"],
    snr: float,
) -> SourceEstimate:
    """Return the minimum current estimate. The arguments are those of `minimum_current`."""
    sparse = minimum_current(given.problem, given.data, patterns, orientations, snr)
    notes = [
        f"{len(sparse.reduction)} singular values",
        f"Orientations from the {'cortex' if sparse.signed else 'estimate'}",
    ]
    if sparse.least:
        notes.append(f"Currents under {sparse.least:g} standard errors dropped")
    return _estimate(given, "mce", sparse, sparse.signed, notes)


def linear_estimate(
    given: ImagingInput,
    method: LinearMethod,
    inverse: Inverse,
    regularisation: Literal["snr", "l-curve", "cross-validation"],
    is_correlated: bool,
    is_guessed: bool,
) -> SourceEstimate:
    """Return a minimum-norm estimate, whose SNR the data choose unless `regularisation` is snr.

    The last two arguments describe the noise, as in `LinearActivity`.
    """
    problem, snr, curve = given.problem, inverse.snr, None
    with stage(0, 0.6):
        loose = suited_loose(problem.forward, inverse.loose)
        decomposition = Decomposition(problem, method, inverse.depth, loose, inverse.weights)
    if regularisation != "snr":
        with stage(0.6, 0.7):
            white = tuning_samples(problem, given.data)
        curve = tuning_curve(decomposition, white, regularisation, snr)
        snr = float(curve.snrs[curve.chosen])
    with stage(0.7, 1):
        operator = decomposition.operator(snr)
    activity = LinearActivity(operator, given.data, is_correlated, given.noise.samples, is_guessed)
    notes = [
        f"SNR {snr:.3g}" + (f" ({regularisation})" if curve else ""),
        f"Depth {inverse.depth:g}",
        {0.0: "Fixed orientations", 1.0: "Free orientations"}.get(operator.loose)
        or f"Loose {operator.loose:g}",
        *inverse.notes,
    ]
    return replace(_estimate(given, method, activity, operator.fixed, notes), curve=curve)


def _estimate(
    given: ImagingInput, method: str, activity: Activity, signed: bool, notes: Sequence[str]
) -> SourceEstimate:
    forward = given.problem.forward
    return SourceEstimate(
        forward.sources,
        activity,
        given.data.sfreq,
        given.start,
        given.n_samples,
        TITLES[method],
        given.name,
        unit="" if method in ("dspm", "sloreta") else CURRENT,
        signed=signed,
        continuous=isinstance(given.data, Recording),
        notes=(*given.notes, *notes),
        head_to_mri=forward.head_to_mri,
        modality=given.problem.modality,
        trials=given.whole.trials,
    )
