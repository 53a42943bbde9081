"""A source estimate by each method, with the notes that describe it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from workbench.core.data import Array, Recording, Regions, SourceEstimate, SourceMap, SourceSpace
from workbench.core.data.estimate import CURRENT, Activity, StoredActivity, StoredCurrents
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage
from workbench.core.imaging.declared import (
    TITLES,
    InverseModel,
    find_method,
    loose_in_effect,
    was_read,
)
from workbench.core.imaging.inputs import ImagingInput
from workbench.core.imaging.mce.estimate import minimum_current
from workbench.core.imaging.minimum_norm.operator import (
    Decomposition,
    LinearActivity,
    declared_operator,
)
from workbench.core.imaging.minimum_norm.regularisation import tuning_curve, tuning_samples
from workbench.core.imaging.priors.source_covariance import suited_loose
from workbench.core.imaging.priors.spatial import prior_weights

Regularised = Literal["snr", "l-curve", "cross-validation"]
# Of a method that is not linear, which are all held in memory.
_MOST_MOMENTS = 100_000_000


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
    method: str,
    inverse: Inverse,
    regularisation: Regularised,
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
        _orientations_note(operator.loose),
        *inverse.notes,
    ]
    return replace(_estimate(given, method, activity, operator.fixed, notes), curve=curve)


def declared_estimate(
    given: ImagingInput,
    method: str,
    inverse: Inverse,
    regularisation: Regularised,
    is_correlated: bool,
    is_guessed: bool,
) -> SourceEstimate:
    """Return the estimate by a plugin's method. The arguments are those of `linear_estimate`.

    If the data choose the SNR, they do so for the minimum norm.
    """
    declared, problem, snr, curve = find_method(method), given.problem, inverse.snr, None
    weighting = inverse.depth, suited_loose(problem.forward, inverse.loose), inverse.weights
    if regularisation != "snr":
        with stage(0, 0.2):
            decomposition = Decomposition(problem, "mne", *weighting)
            white = tuning_samples(problem, given.data)
        curve = tuning_curve(decomposition, white, regularisation, snr)
        snr = float(curve.snrs[curve.chosen])
    model = InverseModel(problem, snr, *weighting)
    activity: Activity
    with stage(0.2 if curve else 0, 1):
        if declared.linear:
            operator, samples = declared_operator(model, method, snr), given.noise.samples
            activity = LinearActivity(operator, given.data, is_correlated, samples, is_guessed)
        else:
            _check_length(given, declared.title)
            moments = declared.solve(model, given.white())
            is_fixed = moments.shape[1] == 1
            activity = StoredActivity(moments[:, 0]) if is_fixed else StoredCurrents(moments)
    loose, notes = loose_in_effect(model), []
    if has_snr := was_read(model, "snr"):
        notes.append(f"SNR {snr:.3g}" + (f" (the minimum norm's {regularisation})" * bool(curve)))
    if has_depth := was_read(model, "depth_weights"):
        notes.append(f"Depth {inverse.depth:g}")
    ignored = {
        "snr": not has_snr and snr != Inverse.snr,
        "depth": not has_depth and inverse.depth != Inverse.depth,
        "loose": loose == 1
        and inverse.loose not in (None, 1)
        and problem.sources.normals is not None,
    }
    if names := [name for name, is_ignored in ignored.items() if is_ignored]:
        note(f"{declared.title} does not use {' or '.join(names)}.")
    notes += [_orientations_note(loose), *inverse.notes]
    estimate = _estimate(given, method, activity, loose == 0, notes)
    return replace(estimate, curve=curve if has_snr else None)


def _check_length(given: ImagingInput, title: str) -> None:
    if given.n_samples > (most := _MOST_MOMENTS // (3 * len(given.problem.sources))):
        raise InputError(
            f"{title} can image {most / given.data.sfreq * 1e3:.0f} ms at once on these sources. "
            "Give a shorter span."
        )


def _orientations_note(loose: float) -> str:
    return {0.0: "Fixed orientations", 1.0: "Free orientations"}.get(loose) or f"Loose {loose:g}"


def _estimate(
    given: ImagingInput, method: str, activity: Activity, signed: bool, notes: Sequence[str]
) -> SourceEstimate:
    forward = given.problem.forward
    if method in TITLES:
        title, unit = TITLES[method], "" if method in ("dspm", "sloreta") else CURRENT
    else:
        title, unit = find_method(method).title, find_method(method).unit
    return SourceEstimate(
        forward.sources,
        activity,
        given.data.sfreq,
        given.start,
        given.n_samples,
        title,
        given.name,
        unit=unit,
        signed=signed,
        continuous=isinstance(given.data, Recording),
        notes=(*given.notes, *notes),
        head_to_mri=forward.head_to_mri,
        modality=given.problem.modality,
        trials=given.whole.trials,
    )
