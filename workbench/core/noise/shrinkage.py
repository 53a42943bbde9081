"""A covariance whose eigenvalues hold for data that it has not seen.

The eigenvectors are the sample's. Each eigenvalue is the variance that data left out have along
that vector. No count of independent samples is needed, which slow noise would upset.
"""

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.feedback import checkpoint
from workbench.core.running.parallel import in_order, serial_blas

FOLDS = 5


def cross_validated(products: Array, counts: Array) -> Array:
    """Estimate the covariance (n, n) from folds of samples that are independent of each other.

    `products` (folds, n, n) are the sums of their outer products, and `counts` (folds,) their
    numbers. With few samples the result tends to a multiple of the identity, so scale them first
    to what is expected.
    """
    products, total = products[counts > 0], products.sum(axis=0)

    def left_out(fold: Array) -> tuple[Array, Array, Array]:
        checkpoint()
        values, vectors = np.linalg.eigh(total - fold)
        return values, vectors, _evened(np.einsum("ik,ik->k", vectors, fold @ vectors), values)

    with serial_blas():
        (values, vectors, _), *folds = in_order(left_out, [np.zeros_like(total), *products])
    variances = sum(each for _, _, each in folds)
    rising = scipy.optimize.isotonic_regression(variances / counts.sum()).x
    return (vectors * _evened(rising, values).clip(0)) @ vectors.T


def _evened(variances: Array, eigenvalues: Array) -> Array:
    """Directions that no sample has are arbitrary, so they all get their mean variance."""
    unseen = eigenvalues <= 1e-11 * eigenvalues[-1]
    return np.where(unseen, variances[unseen].sum() / max(unseen.sum(), 1), variances)
