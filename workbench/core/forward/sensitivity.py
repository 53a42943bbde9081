"""How well the sensors see each source (Hillebrand and Barnes 2002)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from workbench.core.data import Array, Projection, Sensors, SourceMap
from workbench.core.data.kinds import BRAIN
from workbench.core.data.modalities import common_mode
from workbench.core.data.operators import removed_subspace
from workbench.core.data.sources import Forward
from workbench.core.errors import InputError

Measure = Literal["free", "normal", "lost"]
_REFERENCE_ALONE = 1e-3


def columns_of_kind(forward: Forward, measured: Sensors, kind: str) -> tuple[str, Array]:
    """Return a type of sensor, and the columns of `forward` that are good ones in `measured`.

    The `kind` "auto" is planar gradiometers if there are any, then other MEG, then EEG.
    """
    rows = map(measured.find, forward.channels)
    kinds = np.array(
        [measured.kinds[row] if row is not None and measured.good[row] else "" for row in rows]
    )
    kind = next((each for each in BRAIN if each in kinds), "mag") if kind == "auto" else kind
    if kind == "eeg" and kind not in kinds and len(measured.of_kind("eeg")):
        raise InputError("The forward model has no EEG. Compute one with the channels eeg.")
    if kind not in kinds:
        raise InputError(
            f"The forward model has no good {kind} channel of this measurement. "
            "Choose another type of sensor, or the measurement that it was made for."
        )
    return kind, np.flatnonzero(kinds == kind)


def sensitivity_map(
    forward: Forward, columns: Array, measure: Measure, projections: Sequence[Projection], name: str
) -> SourceMap:
    """Return the map for the channels `columns` of `forward`, which are of one type, called `name`.

    "free" is the norm of the projected field of a unit source in its best orientation, and
    "normal" of one along the normal; both are relative to the best-seen source. "lost" is the
    share of that norm which the projections take: along the normal, or on a lattice in the
    orientation that is best seen without them. Potentials are taken against the electrodes' mean.
    """
    if measure == "free" and forward.fixed:
        raise InputError("This forward model has fixed orientations. Use the measure 'normal'.")
    free = measure == "free" or (measure == "lost" and forward.sources.normals is None)
    gain = (forward.gain if free else forward.normal_gain()[:, None])[..., columns].astype(float)
    names = [forward.channels[column] for column in columns]
    basis = removed_subspace(projections, names)
    if (mode := common_mode(forward.sensors, np.array([*map(forward.sensors.index, names)]))).size:
        gain -= gain @ mode @ mode.T
        # A projection that is only the average reference takes nothing more.
        basis, sizes, _ = np.linalg.svd(basis - mode @ (mode.T @ basis), full_matrices=False)
        basis = basis[:, sizes > _REFERENCE_ALONE]
    removed = gain @ basis
    whole = gain @ gain.transpose(0, 2, 1)
    left = whole - removed @ removed.transpose(0, 2, 1)
    if measure != "lost":
        norms = np.sqrt(np.linalg.eigvalsh(left)[:, -1].clip(0))
        title = f"Sensitivity of {name}, {measure} orientation"
        return SourceMap(forward.sources, norms / (norms.max() or 1), title)
    if not basis.size:
        raise InputError(
            f"No projection acts on the {name}, so nothing is lost. "
            "Give a measurement that has projections, or a projection file."
        )
    powers, directions = (each[..., -1] for each in np.linalg.eigh(whole))
    remaining = np.einsum("ni,nij,nj->n", directions, left, directions)
    kept = np.divide(remaining, powers, out=np.ones(len(powers)), where=powers > 0).clip(0, 1)
    return SourceMap(forward.sources, 1 - np.sqrt(kept), f"Share lost to projections, {name}")
