"""The inverse methods that plugins declare: what they are given, and what they must return."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from workbench.core import on_demand
from workbench.core.data import Array, SourceSpace
from workbench.core.data.estimate import CURRENT
from workbench.core.data.shapes import shape_fault
from workbench.core.errors import ContractError, InputError, unknown
from workbench.core.imaging.priors.source_covariance import depth_variances, settled_loose
from workbench.core.imaging.problem import ImagingProblem

F = TypeVar("F", bound=Callable[..., Array])

TITLES = {"mne": "MNE", "dspm": "dSPM", "sloreta": "sLORETA", "loreta": "LORETA", "mce": "MCE"}
"""The program's own methods, by name."""
# A filter of unit gain gives a source's own current back, and every other method gives less.
_GREATEST_GAIN = 1e3


class InverseModel:
    """What an `inverse_method` is given: white data = `lead`ᵀ · moments + noise of variance 1.

    A source has k axes. With fixed orientations k is 1, the normal; else it is 3, and on a cortex
    the last is the normal. The settings that a method reads are named in its estimate's notes.
    """

    def __init__(
        self,
        problem: ImagingProblem,
        snr: float = 3.0,
        depth: float = 0.8,
        loose: float | None = None,
        weights: Array | None = None,
    ) -> None:
        self._problem, self._snr, self._depth, self._weights = problem, snr, depth, weights
        self._loose = settled_loose(problem, loose)
        self._axes = _source_axes(problem, self._loose)

    @property
    def problem(self) -> ImagingProblem:
        """The channels, their whitener and the forward model."""
        return self._problem

    @property
    def sources(self) -> SourceSpace:
        """The sources, with their `positions` (sources, 3) in the MRI frame."""
        return self._problem.sources

    @cached_property
    def lead(self) -> Array:
        """The field (sources, k, rank) of 1 A·m along each axis, projected and whitened."""
        lead = self._problem.lead()
        return lead if self._problem.forward.fixed else self._axes @ lead

    @cached_property
    def snr(self) -> float:
        """The ratio of amplitudes that the user expects between signal and noise."""
        return self._snr

    @cached_property
    def depth_weights(self) -> Array:
        """The relative variances (sources,) that make up for depth, by the setting `depth`."""
        return depth_variances(self._problem, self._depth)

    @cached_property
    def orientation_weights(self) -> Array:
        """The relative variances (k,) along a source's axes, by the setting `loose`."""
        return np.array([self._loose, self._loose, 1.0] if self._loose else [1.0])

    @cached_property
    def prior_weights(self) -> Array:
        """The relative variances (sources,) by the user's prior; 1 without one."""
        return np.ones(len(self.sources)) if self._weights is None else self._weights

    @property
    def variances(self) -> Array:
        """The product (sources, k) of the three kinds of weights, which the minimum norm uses."""
        return np.outer(self.depth_weights * self.prior_weights, self.orientation_weights)


def _source_axes(problem: ImagingProblem, loose: float) -> Array:
    """Unit vectors (sources, k, 3) in the head frame."""
    if problem.sources.normals is None and not problem.forward.fixed:
        return np.broadcast_to(np.eye(3), (len(problem.sources), 3, 3))
    normals = problem.forward.normals
    if not loose:
        return normals[:, None]
    across = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([across, np.cross(normals, across), normals], axis=1)


def was_read(model: InverseModel, setting: str) -> bool:
    """Return whether a method has looked at this property of the model."""
    return setting in vars(model)


def loose_in_effect(model: InverseModel) -> float:
    """Return the model's `loose`; but 1 if the method has treated three axes alike."""
    return model._loose if not model._loose or was_read(model, "orientation_weights") else 1.0


@dataclass(frozen=True)
class DeclaredMethod:
    """A plugin's `function`, with the arguments of `inverse_method`."""

    name: str
    title: str
    unit: str
    linear: bool
    function: Callable[..., Array]

    def solve(self, model: InverseModel, white: Array | None = None) -> Array:
        """Return the kernel, or the moments of `white` data, turned to the MRI frame's axes."""
        given = (model,) if white is None else (model, white)
        result, (count, k, _) = self.function(*given), model._axes.shape
        last, length = ("rank", model.problem.rank) if white is None else ("samples", len(white.T))
        if not (isinstance(result, np.ndarray) and result.dtype.kind in "fiu"):
            kind = result.dtype if isinstance(result, np.ndarray) else type(result).__name__
            raise self._fault(f"is {kind}, not an array of real numbers.")
        sizes = {"sources": count, "axes": k, last: length}
        if fault := shape_fault(result.shape, f"sources, axes, {last}", sizes):
            raise self._fault(fault)
        if not np.isfinite(result).all():
            raise self._fault("is not all numbers. Look for a division by zero.")
        if self.unit == CURRENT:
            self._check_size(model, result, white)
        if model._weights is not None and not was_read(model, "prior_weights"):
            raise InputError(f"{self.title} takes no prior. Leave it out, or change the method.")
        if k == 1:
            return result
        return model.problem.forward.head_to_mri.matrix[:3, :3] @ model._axes.mT @ result

    def _check_size(self, model: InverseModel, result: Array, white: Array | None) -> None:
        lead = model.lead
        if white is None:
            gain = np.abs(np.einsum("nkr,nkr->n", result, lead)).max()
        else:
            fields = np.linalg.norm(result, axis=(1, 2)) * np.linalg.norm(lead, axis=(1, 2))
            gain = np.median(fields[fields > 0]) / np.linalg.norm(white) if fields.any() else 0
        if gain > _GREATEST_GAIN:
            raise self._fault(
                f"makes a current {gain:.0e} times as strong as it is. Give currents in A·m, or "
                'declare unit="".'
            )

    def _fault(self, fault: str) -> ContractError:
        return ContractError(f"What the method {self.name} returns {fault}", self.function)


METHODS: dict[str, DeclaredMethod] = {}


def inverse_method(
    title: str, *, name: str | None = None, unit: str = CURRENT, linear: bool = True
) -> Callable[[F], F]:
    """Declare `function(model)`, of an `InverseModel`, as a method of `image`.

    It returns the kernel (sources, k, rank) that takes white data to moments along each source's
    axes. The method then also serves `resolution`, `corrected_threshold` and `linear_operator`.
    If it is not `linear`, it is `function(model, white)`, and returns the moments (sources, k,
    samples) of the `white` data (rank, samples).

    `name` is the value of `method`, by default the function's name with dashes. `unit` is "Am"
    for currents, or "" for values without a unit.
    """
    if unit not in (CURRENT, ""):
        raise TypeError(f'The unit of an inverse method is "{CURRENT}" or "", not {unit!r}.')

    def declare(function: F) -> F:
        key = name or function.__name__.replace("_", "-")
        present = METHODS.get(key)
        if key in TITLES or (present and present.function.__module__ != function.__module__):
            raise TypeError(f"There is an inverse method named {key!r} already.")
        METHODS[key] = DeclaredMethod(key, title, unit, linear, function)
        return function

    return declare


def method_titles(linear_only: bool = False) -> dict[str, str]:
    """Return the titles of the program's and the plugins' methods, by name. None is imported."""
    own = {name: title for name, title in TITLES.items() if not (linear_only and name == "mce")}
    return own | plugged_titles(linear_only)


def plugged_titles(linear_only: bool = False) -> dict[str, str]:
    """Return the titles of the plugins' methods and of those that a script has declared."""
    loaded = {k: each.title for k, each in METHODS.items() if each.linear or not linear_only}
    listed = on_demand.methods(linear_only)
    return listed | dict(sorted(loaded.items()))


def find_method(name: str) -> DeclaredMethod:
    """Return a plugin's method, which loads that plugin."""
    if name not in METHODS:
        on_demand.request("method", name)
    if name not in METHODS:
        raise unknown("method", name, method_titles())
    return METHODS[name]
