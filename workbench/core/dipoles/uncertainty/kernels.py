"""The likeliest amount of other activity, which takes several small factorisations a sample."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def likeliest_activity(
    plain: Array,
    along: Array,
    prior: Array,
    shares: Array,
    costs: Array,
    patience: float,
    work: Array,
    best: Array,
) -> None:
    """Fill `best` (n,) with the number of the activity that has the highest marginal likelihood.

    `plain` (n, r, r) are the products of rows, the residual last, and `along` (n, r, patterns) is
    what they hold of each pattern. `prior` (r,) is added to the diagonal. Each activity takes the
    squares of its `shares` (activities, patterns) of those away, and begins with its `costs`.
    The search ends `patience` above the least cost. `work` (r, patterns + r or more) is scratch.
    """
    count, patterns = along.shape[1], along.shape[2]
    for n in range(len(plain)):
        least = np.inf
        for number in range(len(costs)):
            for i in range(count):
                for k in range(work.shape[1]):
                    work[i, k] = 0.0
                for k in range(patterns):
                    work[i, k] = along[n, i, k] * shares[number, k]
            # Cholesky's factor grows beside the patterns, so that one product takes both away.
            # The last pivot is the χ² that is left, and the others give the determinant.
            cost, gain = costs[number], 0.0
            for j in range(count):
                for i in range(j, count):
                    value = 0.0
                    for k in range(work.shape[1]):
                        value += work[i, k] * work[j, k]
                    value = plain[n, j, i] - value
                    if i == j:
                        size = plain[n, j, j] + prior[j]
                        for k in range(patterns):
                            size -= work[j, k] * work[j, k]
                        pivot = max(value + prior[j], 0.0) + 1e-9 * abs(size) + 1e-30
                        cost += pivot if j == count - 1 else np.log(pivot)
                        gain = 1.0 / np.sqrt(pivot)
                    else:
                        work[i, patterns + j] = value * gain
            if cost < least:
                least, best[n] = cost, number
            if cost >= least + patience:
                break
