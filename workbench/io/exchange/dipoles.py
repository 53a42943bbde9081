"""mne's dipoles to records and back. Both are in the head frame."""

from typing import Any

import numpy as np

from workbench.core.data import DipoleModel, Dipoles
from workbench.core.data.geometry import unit

_LIMITS = ("depth", "long", "trans", "qlong", "qtrans")


def dipoles_from(stored: Any) -> Dipoles:
    """Return a copy of an `mne.Dipole`, with the statistics that it has."""
    unknown = np.full(len(stored.times), np.nan)

    def column(values: Any) -> Any:
        return np.array(unknown if values is None else values, float)

    return Dipoles.of(
        column(stored.times),
        column(stored.pos),
        column(unit(stored.ori) * stored.amplitude[:, None]),
        goodness=column(stored.gof) / 100,
        chi2=column(stored.khi2),
        free=column(stored.nfree),
        volume=column(stored.conf.get("vol")),
        limits=np.column_stack([column(stored.conf.get(key)) for key in _LIMITS]),
        condition=str(stored.name or ""),
    )


def mne_dipole_from(dipoles: Dipoles) -> Any:
    """Return the dipoles as one `mne.Dipole`. Its `gof` is the whitened goodness, as mne's is."""
    import mne

    columns = dict(zip(_LIMITS, dipoles.limits.T, strict=True)) | {"vol": dipoles.volume}
    return mne.Dipole(
        dipoles.time,
        dipoles.position,
        dipoles.amplitude,
        unit(dipoles.moment),
        100 * dipoles.goodness,
        dipoles.condition or None,
        {key: values for key, values in columns.items() if np.isfinite(values).any()},
        dipoles.chi2 if np.isfinite(dipoles.chi2).any() else None,
        np.rint(dipoles.free).astype(int) if np.isfinite(dipoles.free).all() else None,
        verbose="error",
    )


def mne_dipoles_from(model: DipoleModel) -> list[Any]:
    """Return an `mne.Dipole` for each enabled dipole of a model, with its waveform."""
    import mne

    repeats, dipoles = (len(model.times), 1), model.dipoles
    return [
        mne.Dipole(
            model.times,
            np.tile(dipoles.position[row], repeats),
            model.waveforms[row],
            np.tile(unit(dipoles.moment[row]), repeats),
            100 * model.goodness,
            dipoles.review(row).name or None,
            verbose="error",
        )
        for row in np.flatnonzero(model.enabled).tolist()
    ]
