"""eLORETA

Exact low-resolution electromagnetic tomography, as a method of `image`.
"""

import numpy as np

from workbench import api

API_VERSION = "1.2"

_MOST_ROUNDS, _SETTLED = 40, 1e-4
# Of a source's strongest direction. In a sphere, MEG does not see the radial one at all.
_UNSEEN_POWER = 1e-7


@api.inverse_method("eLORETA")
def eloreta(model: api.InverseModel) -> api.Array:
    """Return the minimum norm's kernel, under the weights that leave no lone source misplaced.

    With A a source's lead field and C the data's covariance as the model expects it, that
    source's covariance is (Aᵀ C⁻¹ A)^-½ (Pascual-Marqui 2007). C rests on these covariances, so
    the two are found in turn. They make up for depth, and so `depth` is not used.
    """
    sizes, damping = np.sqrt(model.orientation_weights)[:, None], model.snr**-2.0
    # As in mne, loose orientations weaken the lead field while the weights are sought.
    roots = _settled_roots(model.lead * sizes, sizes, damping)
    roots = roots * np.sqrt(model.prior_weights)[:, None, None]
    weighted = roots @ model.lead
    signal, scale = _signal_covariance(weighted)
    inverse = np.linalg.inv(signal + damping * np.eye(len(signal))) / scale
    return roots.mT @ _times(weighted, inverse)


def _settled_roots(lead: api.Array, sizes: api.Array, damping: float) -> api.Array:
    """B (sources, k, k), of which Bᵀ B is each source's covariance."""
    roots = np.eye(len(sizes)) * sizes.T
    signal = _signal_covariance(roots @ lead)[0]
    for number in range(_MOST_ROUNDS):
        api.progress(number / (number + 4))
        powers, patterns = np.linalg.eigh(signal)
        whitener = patterns / np.sqrt(np.maximum(powers, 0) + damping)
        white = _times(lead, whitener)
        roots = _inverse_fourth_root(white @ white.mT) * sizes.T
        before, signal = signal, _signal_covariance(roots @ lead)[0]
        # In units of C, since the weak patterns count as much as the strong ones in its inverse.
        if np.abs(whitener.T @ (signal - before) @ whitener).max() < _SETTLED:
            return roots
    api.warn(f"eLORETA's weights had not settled after {_MOST_ROUNDS} rounds. Lower the SNR.")
    return roots


def _times(fields: api.Array, matrix: api.Array) -> api.Array:
    return (fields.reshape(-1, len(matrix)) @ matrix).reshape(fields.shape)


def _signal_covariance(weighted: api.Array) -> tuple[api.Array, float]:
    """That of the sources' fields, scaled to a mean variance of 1; and what it was divided by."""
    flat = weighted.reshape(-1, weighted.shape[2])
    covariance = flat.T @ flat
    if not (scale := float(covariance.diagonal().mean())) > 0:
        raise api.InputError("These channels see none of the sources. Check the forward model.")
    return covariance / scale, scale


def _inverse_fourth_root(blocks: api.Array) -> api.Array:
    powers, axes = np.linalg.eigh(blocks)
    is_seen = powers > _UNSEEN_POWER * powers[:, -1:]
    return (axes * np.where(is_seen, powers, np.inf)[:, None] ** -0.25) @ axes.mT
