"""One signal for each parcel, from a beamformer that may choose any pattern of its currents.

A beamformer (Van Veen and others 1997) turns away from the other sources that are active. A
minimum norm does not, and shows one coupled pair of parcels as hundreds. One that is aimed at a
single point, though, cancels an extended source; hence the patterns (Limpiti and others 2006).
"""

from itertools import islice

import numpy as np

from workbench.core.data import Array, Region, Regions
from workbench.core.errors import InputError
from workbench.core.feedback import stage, tracked
from workbench.core.imaging.problem import ImagingProblem
from workbench.core.running.parallel import in_order
from workbench.core.spectral.rest.phases import coefficients_of
from workbench.core.spectral.rest.segments import RestSegments

USUAL_LOADING = 0.3
# A parcel's patterns hold this share of its sources' fields. With 90%, sources cancel themselves.
_SHARE, _MOST_PATTERNS = 0.99, 32
_COLUMNS_AT_ONCE = 256


def band_covariance(problem: ImagingProblem, segments: RestSegments, bins: Array) -> Array:
    """Return the white data's covariance at the frequencies `bins`, with a mean eigenvalue of 1.

    It takes every clean segment. A filter is quieter in those that it was learnt from, and with a
    sample of them all the envelopes would rise and fall together.
    """
    from workbench.core.spectral.rest.kernels import levelled

    rows, total = np.arange(len(problem.rows)), np.zeros((len(problem.rows),) * 2)

    def parts(samples: Array) -> Array:
        found = coefficients_of(levelled(samples, rows)[0], bins)
        return np.ascontiguousarray(found, complex).view(float)

    stream = (each for _, each in segments.clean(problem.rows, then=parts))
    while some := list(islice(stream, max(_COLUMNS_AT_ONCE // len(bins), 1))):
        joined = np.hstack(some)
        total += joined @ joined.T
    white = problem.whitener @ total @ problem.whitener.T
    return white * (len(white) / np.trace(white))


def parcel_patterns(problem: ImagingProblem, regions: Regions) -> list[Array]:
    """Return orthonormal white fields (k, rank) that span what each region's sources can give.

    Orientations are free, and a deep source counts as much as a shallow one.
    """
    gain = problem.forward.gain
    whitener = np.zeros((gain.shape[2], problem.rank), np.float32)
    whitener[problem.columns] = problem.whitener.T / np.abs(problem.whitener).max()
    most = min(_MOST_PATTERNS, max(problem.rank // 2, 1))
    probes = np.random.default_rng(0).standard_normal((problem.rank, most), np.float32)

    def patterns(region: Region) -> Array:
        lead = gain[region.rows].reshape(-1, len(whitener)) @ whitener
        sizes = np.linalg.norm(lead.reshape(len(region.rows), -1).astype(float), axis=1)
        if not sizes.any():
            raise InputError(f"These channels see nothing of {region.name}. Leave that region out.")
        scales = np.sqrt(region.weights) / np.where(sizes > 0, sizes, np.inf)
        lead *= np.repeat(scales, gain.shape[1])[:, None].astype(np.float32)
        # The fields' strengths fall so fast that random mixtures of them span the leading ones.
        basis = np.linalg.qr(lead.T @ (lead @ probes))[0]
        seen = (lead @ basis).astype(float)
        powers, axes = (each[..., ::-1] for each in np.linalg.eigh(seen.T @ seen))
        count = np.searchsorted(np.cumsum(powers), _SHARE * powers.sum()) + 1
        return (basis @ axes[:, :count]).T

    return list(in_order(patterns, tracked(regions.items)))


def parcel_filters(
    problem: ImagingProblem,
    regions: Regions,
    segments: RestSegments,
    bins: Array,
    loading: float = USUAL_LOADING,
) -> Array:
    """Return the filters (regions, channels) that pass each region's strongest pattern at `bins`.

    `loading` is added to the covariance's eigenvalues, whose mean is 1. Every pattern has a white
    field of unit length, so depth favours none. The signals' sizes and signs mean nothing.
    """
    with stage(0, 0.8):
        covariance = band_covariance(problem, segments, bins)
    with stage(0.8, 1):
        patterns = parcel_patterns(problem, regions)
    inverse = np.linalg.inv(covariance + loading * np.eye(problem.rank))
    filters = []
    for fields in patterns:
        passing = fields @ inverse
        filters.append(np.linalg.eigh(passing @ fields.T)[1][:, 0] @ passing)
    return np.array(filters) @ problem.whitener
