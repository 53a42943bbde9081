"""A covariance whose eigenvalues hold for data that it has not seen.

The eigenvectors are the sample's. Each eigenvalue is the variance that data left out have along
that vector. No count of independent samples is needed, which slow noise would upset.
"""

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.feedback import checkpoint

FOLDS = 5


def cross_validated(products: Array, counts: Array) -> Array:
    """Estimate the covariance (n, n) from folds of samples that are independent of each other.

    `products` (folds, n, n) are the sums of their outer products, and `counts` (folds,) their
    numbers. With few samples the result tends to a multiple of the identity, so scale them first
    to what is expected.
    """
    products, total = products[counts > 0], products.sum(axis=0)
    variances = np.zeros(len(total))
    for fold in products:
        checkpoint()
        vectors = np.linalg.eigh(total - fold)[1]
        variances += np.einsum("ik,ik->k", vectors, fold @ vectors)
    rising = scipy.optimize.isotonic_regression(variances / counts.sum()).x
    vectors = np.linalg.eigh(total)[1]
    return (vectors * rising.clip(0)) @ vectors.T
