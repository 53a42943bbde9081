"""Goodness of fit and confidence limits, as Xfit defines them (see docs/methods/basics.md)."""

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.data.dipoles import CHI2_95_IN_3D
from workbench.core.data.geometry import tangents, unit
from workbench.core.dipoles.search.patterns import Patterns, silent_in
from workbench.core.forward.conductor import CoilField

_Z_95 = 1.96


def confidence(covariance: Array, radial: Array, moment: Array) -> tuple[Array, Array]:
    """The 95% limits (n, 5) and volumes (n,) for `covariance` (n, 5, 5), laid out as in `Dipoles`.

    `radial` (n, 3) points from the conductor's origin to each dipole.
    """
    plane, depth = tangents(radial), unit(radial)
    along = unit(np.einsum("nij,nj->ni", plane, moment))
    long = np.einsum("ni,nij->nj", along, plane)
    axes = np.zeros_like(covariance)
    axes[:, :3, :3] = np.stack([depth, long, np.cross(depth, long)], axis=1)
    axes[:, 3, 3:], axes[:, 4, 3:] = along, along[:, ::-1] * [-1, 1]
    variances = np.einsum("nki,nij,nkj->nk", axes, covariance, axes)
    determinant = np.abs(np.linalg.det(covariance[:, :3, :3]))
    volume = 4 * np.pi / 3 * np.sqrt(CHI2_95_IN_3D**3 * determinant)
    return _Z_95 * np.sqrt(np.abs(variances)), volume


def fit_statistics(
    field: CoilField,
    rank: int,
    origin: Array,
    data: Array,
    position: Array,
    moment: Array,
    moves: bool = True,
    added: Array | float = 0.0,
) -> dict[str, Array]:
    """The statistics of one dipole for each row of whitened `data` (n, m), as `Dipoles` fields.

    Unless the dipole `moves`, its position was given and has no error. `added` (n, m) is what
    the skull's fitted shape adds to the modelled field.
    """
    lead = field.lead(position)
    chi2 = ((data - added - np.einsum("ni,nim->nm", moment, lead)) ** 2).sum(axis=1)
    patterns = Patterns.of(lead, silent_in(field))
    directions = unit(patterns.moments)
    components = directions.any(axis=2).sum(axis=1)
    slope = patterns.slope(field, position, lead, moment) if moves else np.zeros_like(lead)
    jacobian = np.concatenate([slope, directions @ lead], axis=1)
    to_xfit = np.zeros((len(data), 5, 6))
    to_xfit[:, :3, :3] = np.eye(3)
    to_xfit[:, 3:, 3:] = tangents(position - origin) @ directions.transpose(0, 2, 1)
    covariance = to_xfit @ parameter_covariance(jacobian) @ to_xfit.transpose(0, 2, 1)
    limits, volume = confidence(covariance, position - origin, moment)
    free = (rank - components).astype(float)
    return {
        "goodness": 1 - chi2 / (data**2).sum(axis=1),
        "chi2": chi2,
        "free": free,
        "probability": scipy.special.chdtrc(free - 3 * moves, chi2),
        "total_noise": np.sqrt(chi2 / free),
        "covariance": covariance,
        "limits": limits,
        "volume": volume,
    }


def parameter_covariance(jacobian: Array) -> Array:
    """The inverse of J Jᵀ for whitened derivatives (n, parameters, m); zero for zero rows."""
    lengths = np.linalg.norm(jacobian, axis=2)
    scales = (lengths > 0) / np.where(lengths > 0, lengths, 1.0)
    scaled = jacobian * scales[:, :, None]
    # The small ridge turns a direction that the data leave open into a huge limit, not an error.
    gram = scaled @ scaled.transpose(0, 2, 1) + 1e-13 * np.eye(jacobian.shape[1])
    return np.linalg.inv(gram) * scales[:, :, None] * scales[:, None, :]
