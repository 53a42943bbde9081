"""The inverse for data that have no baseline, and one signal for each parcel."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.cleaning.ssp.homogeneous import magnetometers, outer_patterns
from workbench.core.data import Array, Covariance, Projection, Regions, Sensors
from workbench.core.data.layout import placed
from workbench.core.dipoles.noise import ChosenNoise, NoiseChoice
from workbench.core.feedback import tracked
from workbench.core.imaging.minimum_norm.operator import LinearOperator
from workbench.core.spectral.rest.phases import coefficients_of
from workbench.core.spectral.rest.segments import RestSegments

# With fewer channels, the fields of far sources are too like those of the brain.
_WHOLE_HEAD, _FEWEST_MAGNETOMETERS = 100, 30
_UNIFORM_TERMS = 3
_MOST_FOR_A_WHOLE_SOLUTION = 60


def rest_noise(sensors: Sensors, rows: Array, given: Covariance | None) -> ChosenNoise:
    """Return the covariance that was `given`, as of an empty room, or else the sensors' own noise.

    The recording's covariance will not do: whitening by it flattens the rhythms that are sought.
    Nothing then tells the room's fields, which reach every parcel, so uniform fields and their
    gradients count as noise, unless SSS or reference sensors have removed them.
    """
    noise, title = NoiseChoice(given or "fixed").given(sensors, rows)
    if given or sensors.sss_rank or (sensors.compensation and sensors.compensation.grade):
        return ChosenNoise(noise, title)
    coils = np.intersect1d(rows, placed(sensors))
    uniform = len(np.intersect1d(coils, magnetometers(sensors)))
    if len(coils) >= _WHOLE_HEAD:
        patterns = outer_patterns(sensors, coils, 2)[0 if uniform else _UNIFORM_TERMS :]
    elif uniform >= _FEWEST_MAGNETOMETERS:
        patterns = outer_patterns(sensors, coils, 1)
    else:
        return ChosenNoise(noise, title)
    far = Projection("Far sources", sensors.names_of(coils), patterns)
    return ChosenNoise(replace(noise, projections=(far,)), f"{title}, and far sources")


def weighted_kernel(operator: LinearOperator, rows: Array, weights: Array) -> Array:
    """Return the filters (rows × orientations, rank) whose squares add up to the mean power."""
    roots = operator.scale[rows] * np.sqrt(weights / weights.sum())
    return (operator.kernel[rows] * roots[:, None, None]).reshape(-1, operator.problem.rank)


def parcel_filters(
    operator: LinearOperator, regions: Regions, segments: RestSegments, bins: Array
) -> Array:
    """Return the filters (regions, channels) of each region's strongest pattern of currents.

    It is the first principal component at the frequencies `bins`, in a sample of the segments. A
    mean would cancel a source in one wall of a sulcus against its leakage into the other.
    """
    problem = operator.problem
    products = np.zeros((len(problem.rows),) * 2)
    for samples in segments.sampled(problem.rows):
        parts = np.ascontiguousarray(coefficients_of(samples, bins)).view(float)
        products += parts @ parts.T
    white = problem.whitener @ products @ problem.whitener.T
    white = white / np.trace(white) if white.any() else np.eye(len(white))
    kernels = (weighted_kernel(operator, e.rows, e.weights) for e in tracked(regions.items))
    return np.array([_strongest(each, white) for each in kernels]) @ problem.whitener


def _strongest(kernel: Array, covariance: Array) -> Array:
    """The filter (rank,) of the first principal component of `kernel` (n, rank) times the data."""
    if not (size := np.linalg.norm(kernel)):
        return kernel[0]
    unit, count = kernel / size, len(kernel)
    if count <= _MOST_FOR_A_WHOLE_SOLUTION:
        return np.linalg.eigh(unit @ covariance @ unit.T)[1][:, -1] @ kernel
    product = scipy.sparse.linalg.LinearOperator(
        (count, count), lambda pattern: unit @ (covariance @ (pattern @ unit)), dtype=float
    )
    found = scipy.sparse.linalg.eigsh(product, 1, v0=np.ones(count), ncv=8, tol=1e-8)
    return found[1][:, 0] @ kernel
