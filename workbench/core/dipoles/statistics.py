"""Goodness of fit and confidence limits, as Xfit defines them (see docs/methods/basics.md)."""

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.data.dipoles import CHI2_95_IN_3D
from workbench.core.data.geometry import tangents, unit
from workbench.core.dipoles.search.tangent import Tangent

_Z_95 = 1.96


def confidence(
    covariance: Array, radial: Array, moment: Array, plane: Array | None = None
) -> tuple[Array, Array]:
    """The 95% limits (n, 5) and volumes (n,) for `covariance` (n, 5, 5), laid out as in `Dipoles`.

    `radial` (n, 3) points from the conductor's origin to each dipole. `plane` is its `tangents`.
    """
    plane, depth = tangents(radial) if plane is None else plane, unit(radial)
    along = unit((plane @ moment[:, :, None])[:, :, 0])
    axes = np.zeros_like(covariance)
    axes[:, 3, 3:], axes[:, 4, 3:] = along, along[:, ::-1] * [-1, 1]
    axes[:, 0, :3], axes[:, 1:3, :3] = depth, axes[:, 3:, 3:] @ plane
    variances = np.vecdot(axes @ covariance, axes)
    determinant = np.abs(np.linalg.det(covariance[:, :3, :3]))
    volume = 4 * np.pi / 3 * np.sqrt(CHI2_95_IN_3D**3 * determinant)
    return _Z_95 * np.sqrt(np.abs(variances)), volume


def fit_statistics(
    tangent: Tangent,
    rank: int,
    origin: Array,
    data: Array,
    position: Array,
    moves: bool = True,
    added: Array | float = 0.0,
) -> dict[str, Array]:
    """The statistics of one dipole for each row of whitened `data` (n, m), as `Dipoles` fields.

    Unless the dipole `moves`, its position was given and has no error. `added` (n, m) is what
    the skull's fitted shape adds to the modelled field.
    """
    residual, moment, directions = data - added - tangent.fields, tangent.moment, tangent.axes
    chi2, components = np.vecdot(residual, residual), directions.any(axis=2).sum(axis=1)
    products = tangent.products[:, :6, :6].copy()
    if not moves:
        products[:, :3] = products[:, :, :3] = 0
    to_xfit, plane = np.zeros((len(data), 5, 6)), tangents(position - origin)
    to_xfit[:, :3, :3] = np.eye(3)
    to_xfit[:, 3:, 3:] = plane @ directions.transpose(0, 2, 1)
    covariance = to_xfit @ parameter_covariance(products) @ to_xfit.transpose(0, 2, 1)
    limits, volume = confidence(covariance, position - origin, moment, plane)
    free = (rank - components).astype(float)
    return {
        "goodness": 1 - chi2 / np.vecdot(data, data),
        "chi2": chi2,
        "free": free,
        "probability": scipy.special.chdtrc(free - 3 * moves, chi2),
        "total_noise": np.sqrt(chi2 / free),
        "covariance": covariance,
        "limits": limits,
        "volume": volume,
    }


def parameter_covariance(products: Array) -> Array:
    """The inverse of the `products` (n, p, p) of whitened derivatives; zero for zero rows."""
    lengths = np.sqrt(np.abs(np.diagonal(products, axis1=1, axis2=2)))
    scales = (lengths > 0) / np.where(lengths > 0, lengths, 1.0)
    scales = scales[:, :, None] * scales[:, None, :]
    # The small ridge turns a direction that the data leave open into a huge limit, not an error.
    return np.linalg.inv(products * scales + 1e-13 * np.eye(products.shape[1])) * scales
