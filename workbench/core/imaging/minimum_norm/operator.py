"""The linear estimates: minimum norm, dSPM, sLORETA and LORETA."""

from typing import Literal, get_args

import numpy as np

from workbench.core.data import Array, Evoked, Recording, SourceSpace
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage
from workbench.core.imaging.declared import InverseModel, find_method, loose_in_effect
from workbench.core.imaging.priors.source_covariance import settled_loose, source_prior
from workbench.core.imaging.problem import ImagingProblem, evening, white_data
from workbench.core.record import record

LinearMethod = Literal["mne", "dspm", "sloreta", "loreta"]
# Small enough for a part's double-precision copies to stay in the processor's cache.
_SOURCES_AT_ONCE = 256
_VALUES_IN_CACHE = 250_000


@record("linear-operator")
class LinearOperator:
    """A linear inverse: moments in A·m = `kernel` (sources, k, rank) · the white data of `problem`.

    k is 3, along the MRI frame's axes, or 1, along the normals; the precision is single. `scale`
    (sources,) is the noise normalisation: it takes moments to the `method`'s values, and is 1 for
    mne and loreta. `freedom` is the effective number of field patterns that the estimate fits, or 0
    if that is not known.

    For sloreta with EEG, the kernel also evens out each source's three directions.
    """

    problem: ImagingProblem
    kernel: Array
    scale: Array
    method: str
    snr: float
    loose: float
    freedom: float

    @property
    def sources(self) -> SourceSpace:
        return self.problem.sources

    @property
    def fixed(self) -> bool:
        return self.kernel.shape[1] == 1

    def moments(self, white: Array, rows: Array | None = None) -> Array:
        """Return the moments (sources, k, n) in A·m of real or complex `white` data (rank, n)."""
        kernel = self.kernel if rows is None else self.kernel[rows]
        is_complex = np.iscomplexobj(white)
        single = np.ascontiguousarray(white, np.complex64 if is_complex else np.float32)
        product = kernel.reshape(-1, len(white)) @ single.view(np.float32)
        return product.view(single.dtype).reshape(*kernel.shape[:2], white.shape[1])

    def values(self, white: Array, rows: Array | None = None) -> Array:
        """Return the method's values (sources, n) of real `white` data (rank, n).

        They are lengths, or signed if `fixed`.
        """
        kernel, scale = (e if rows is None else e[rows] for e in (self.kernel, self.scale))
        single = np.ascontiguousarray(white, np.float32)
        out = np.empty((len(kernel), white.shape[1]), np.result_type(scale, single))
        step = max(_VALUES_IN_CACHE // max(white.shape[1], 1), _SOURCES_AT_ONCE)
        for part in (slice(at, at + step) for at in range(0, len(kernel), step)):
            product = kernel[part].reshape(-1, len(white)) @ single
            if not self.fixed:
                moments = product.reshape(*kernel[part].shape[:2], white.shape[1])
                product = np.sqrt(np.einsum("nkt,nkt->nt", moments, moments))
            np.multiply(product, scale[part, None], out=out[part])
        return out


@record("linear-activity")
class LinearActivity:
    """An operator and its data. The noise was estimated from `noise_samples` (0 if unknown), with
    the correlations between channels if `full_noise`. `guessed_noise` rests on baselines
    alone, which hide slow noise."""

    operator: LinearOperator
    data: Evoked | Recording
    full_noise: bool = False
    noise_samples: int = 0
    guessed_noise: bool = False

    def _white(self, start: int, stop: int) -> Array:
        return white_data(self.operator.problem, self.data, start, stop)

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        return self.operator.values(self._white(start, stop), rows)

    def vectors(self, start: int, stop: int, rows: Array | None = None) -> Array:
        operator, chosen = self.operator, slice(None) if rows is None else rows
        scaled = (
            operator.moments(self._white(start, stop), rows) * operator.scale[chosen, None, None]
        )
        if not operator.fixed:
            return scaled
        assert operator.sources.normals is not None
        return scaled * operator.sources.normals[chosen, :, None]


class Decomposition:
    """The part of the work that does not depend on the regularisation.

    With A the white lead field and R the source covariance, A R Aᵀ = `patterns` · diag(`powers`) ·
    `patterns`ᵀ, and R is scaled so that the powers average 1. Then λ² = 1/SNR² (Lin and others
    2004, eqs. 5 and 6). The sums run over channels, so the lead field itself is never whitened.
    """

    def __init__(
        self,
        problem: ImagingProblem,
        method: str = "dspm",
        depth: float = 0.8,
        loose: float | None = None,
        weights: Array | None = None,
    ) -> None:
        self._problem, self._method, self._loose = problem, method, settled_loose(problem, loose)
        self._prior = source_prior(problem, depth, self._loose, weights, method == "loreta")
        gain, count = problem.forward.gain, len(problem.sources)
        self._parts = [slice(at, at + _SOURCES_AT_ONCE) for at in range(0, count, _SOURCES_AT_ONCE)]
        self._whitener = np.zeros((gain.shape[2], problem.rank))
        self._whitener[problem.columns] = problem.whitener.T
        self._smooth: Array | None = None
        if method == "loreta":
            with stage(0, 0.5):
                self._smooth = self._prior.smoothed(self._prior.blocks @ gain)
        gram = np.zeros((gain.shape[2],) * 2)
        for part in self._parts:
            progress(0.5)
            flat = self._weighted(part).reshape(-1, gain.shape[2])
            gram += flat.T @ flat
        if self._smooth is not None:
            with stage(0.5, 1):
                self._prior.smoothed(self._smooth)
        powers, self.patterns = np.linalg.eigh(self._whitener.T @ gram @ self._whitener)
        self._unit = powers.mean()
        if not self._unit > 0:
            raise InputError("These channels see none of the sources. Check the forward model.")
        self.powers = np.maximum(powers / self._unit, 0)

    def _weighted(self, part: slice, again: Array | None = None) -> Array:
        """Bᵀ · gain, then multiplied by `again` (sources, k, k). Single precision would do for
        the result, but not for the cancellation in the products that follow."""
        if self._smooth is not None:
            return self._smooth[part] if again is None else again[part] @ self._smooth[part]
        blocks = (
            self._prior.blocks[part] if again is None else again[part] @ self._prior.blocks[part]
        )
        return blocks @ self._problem.forward.gain[part].astype(float)

    def operator(self, snr: float) -> LinearOperator:
        """The kernel is R Aᵀ (A R Aᵀ + λ² I)⁻¹.

        dSPM divides by what unit noise gives (Dale and others 2000), and sLORETA by what noise and
        the assumed sources give together, in units of the noise (Pascual-Marqui 2002). Both sum
        the variances of a source's components, as mne does. EEG sees those unequally, and the sum
        would misplace even a lone source without noise. With EEG, sLORETA so divides by their
        whole covariance, as the paper does.
        """
        problem, outward, damped = self._problem, self._prior.outward, self.powers + snr**-2.0
        inverse = self._whitener @ (self.patterns / (damped * self._unit)) @ self.patterns.T
        expected = self.patterns * np.sqrt(damped) * snr
        kernel = np.empty((*outward.shape[:2], problem.rank), np.float32)
        variances = np.ones(len(kernel))
        is_evened = self._method == "sloreta" and self._loose > 0 and problem.modality != "meg"
        for part in self._parts:
            progress(part.start / len(kernel))
            weighted = self._weighted(part, outward)
            rows = weighted.reshape(-1, len(inverse)) @ inverse
            kernel[part] = rows.reshape(len(weighted), -1, problem.rank)
            if self._method in ("dspm", "sloreta"):
                rows = rows @ expected if self._method == "sloreta" else rows
                if is_evened:
                    blocks = rows.reshape(len(weighted), 3, -1)
                    kernel[part] = evening(blocks) @ kernel[part]
                rows = rows.reshape(len(weighted), -1)
                variances[part] = np.einsum("nr,nr->n", rows, rows)
        # No sensor sees the centre of a sphere.
        scale = np.where(variances > 0, variances, np.inf) ** -0.5
        freedom = float((self.powers / damped).sum())
        return LinearOperator(problem, kernel, scale, self._method, snr, self._loose, freedom)


def declared_operator(model: InverseModel, method: str, snr: float) -> LinearOperator:
    """Return the operator of a plugin's method."""
    if not (declared := find_method(method)).linear:
        raise InputError(f"{declared.title} is not linear, and so has no operator.")
    kernel = declared.solve(model)
    # The scale keeps a kernel of any size, and its values' squares, within single precision.
    size = float(np.abs(kernel).max()) if declared.unit == "" and kernel.any() else 1.0
    single, scale = (kernel / size).astype(np.float32), np.full(len(kernel), size)
    return LinearOperator(model.problem, single, scale, method, snr, loose_in_effect(model), 0.0)


def linear_operator(
    problem: ImagingProblem,
    method: str = "dspm",
    snr: float = 3.0,
    depth: float = 0.8,
    loose: float | None = None,
    weights: Array | None = None,
) -> LinearOperator:
    """Build the operator that takes the problem's white data to a minimum-norm estimate.

    `method` is mne, dspm, sloreta, loreta or a plugin's linear method.
    `snr` is an amplitude ratio, `depth` the exponent of the depth weighting, and `loose` the
    relative variance across the normals: 0 is fixed, 1 free, and None 0.2 on a cortex, else free.
    `weights` (sources,) multiply the source variances. Returns the kernel with its normalisation.
    """
    if method == "mce":
        raise InputError("MCE is not linear, and so has no operator.")
    if method not in get_args(LinearMethod):
        return declared_operator(InverseModel(problem, snr, depth, loose, weights), method, snr)
    with stage(0, 0.6):
        decomposition = Decomposition(problem, method, depth, loose, weights)
    with stage(0.6, 1):
        return decomposition.operator(snr)
