"""Independent components of the MEG and EEG channels."""

import hashlib

import numpy as np

from workbench.core.record import Array, record

ARTEFACTS = ("heart", "eye")


@record("components")
class Components:
    """Independent components, as field `patterns` (channels, n).

    They are in SI units, for time courses of unit variance.

    They were found on channels divided by `scales` (channels,), and are in the order of their
    shares of that `variance` (n,). People count them from 1. `spectra` (n, f) are the courses'
    densities in 1 / Hz at `frequencies`. `artefacts` holds "heart", "eye" or "" for each, and
    `reasons` says why. A component is of the MEG or of the EEG, and zero on the other. The EEG's
    come last, and their shares are of the EEG's variance.

    The fit saw `duration` seconds in `band` (Hz), with `rank` dimensions. The data lacked the
    orthonormal `projected` (channels, k), and had been through `processing`.
    """

    channels: tuple[str, ...]
    scales: Array
    patterns: Array
    variance: Array
    frequencies: Array
    spectra: Array
    artefacts: tuple[str, ...]
    reasons: tuple[str, ...]
    band: tuple[float, float]
    duration: float
    rank: int
    seed: int
    projected: Array
    processing: str

    def __len__(self) -> int:
        return self.patterns.shape[1]

    @property
    def suggested(self) -> tuple[int, ...]:
        """The numbers of those that look like the heart or the eyes."""
        return tuple(number for number, kind in enumerate(self.artefacts, start=1) if kind)

    @property
    def identity(self) -> str:
        """A digest that tells this decomposition from another, which numbers them otherwise."""
        return hashlib.sha256(np.ascontiguousarray(self.patterns).tobytes()).hexdigest()[:8]
