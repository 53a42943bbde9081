"""A dipole's 95% region in words: its size, its causes, and what would shrink it."""

import numpy as np

from workbench.core.data import Dipoles
from workbench.core.data.dipoles import CAUSES

_REMEDIES = {
    "noise": "more trials",
    "other activity": "a model with the other sources, or the channels around one pattern",
    "head model": "a fit in the patient's own skull, from a coregistered MRI",
    "coregistration": "more digitised points, on the face too",
    "head movement": "tracking the head by its coils, and SSS",
}


def causes_text(dipoles: Dipoles, row: int = 0) -> str:
    """Return the causes' shares, the largest first, as in "head model 60%, noise 40%"."""
    shares = dipoles.shares[row]
    if not np.isfinite(shares).all():
        return "noise alone" if np.isfinite(dipoles.reach[row]) else ""
    order = np.argsort(-shares, kind="stable")
    return ", ".join(f"{CAUSES[k]} {shares[k]:.0%}" for k in order if shares[k] >= 0.005)


def remedy_text(dipoles: Dipoles, row: int = 0) -> str:
    """Return what would shrink the region most; empty if its causes are unknown."""
    shares = dipoles.shares[row].copy()
    if not np.isfinite(shares).all():
        return ""
    is_open = dipoles.modality(row) in ("eeg", "both") and "calibrated" not in dipoles.head_model
    if is_open and CAUSES[shares.argmax()] == "head model":
        return "the skull's conductivity, calibrated by a response in both MEG and EEG"
    if "compartment BEM" in dipoles.head_model:  # There is no better head to be had.
        shares[CAUSES.index("head model")] = -1
    return _REMEDIES[CAUSES[int(shares.argmax())]]


def model_facts(dipoles: Dipoles) -> dict[str, str]:
    """Return what the fit assumed, where that is known."""
    known = {"sensors": "; ".join(dict.fromkeys(map(dipoles.sensors_title, range(len(dipoles)))))}
    known |= {"head_model": dipoles.head_model, "noise_model": dipoles.noise_model}
    return {name: text for name, text in known.items() if text}


def kinds_text(dipoles: Dipoles, row: int = 0) -> str:
    """Return g and the residual of each kind, as in "MEG (g 93%, residual 1.1 times the noise)"."""
    if dipoles.kind_goodness is None or dipoles.kind_residuals is None:
        return ""
    kinds = zip(
        ("MEG", "EEG"), dipoles.kind_goodness[row], dipoles.kind_residuals[row], strict=True
    )
    return " and ".join(
        f"{title} (g {g:.0%}, residual {left:.1f} times the noise)"
        for title, g, left in kinds
        if np.isfinite(g)
    )


def region_facts(dipole: Dipoles) -> dict[str, str]:
    """Return the titled facts about the first dipole's region and models, where they are known."""
    reach = dipole.reach[0] * 1e3
    known = {
        "95% region (mm)": f"within {reach:.1f}" if np.isfinite(reach) else "",
        "Rests on": kinds_text(dipole) if dipole.modality() == "both" else dipole.sensors_title(),
        "Head model": dipole.head_model,
        "Noise": dipole.noise_model,
    }
    return {title: text for title, text in known.items() if text}


def region_sentence(dipoles: Dipoles, row: int = 0) -> str:
    """Return the same for one dipole as running text; empty if it has no region."""
    if not np.isfinite(reach := dipoles.reach[row] * 1e3):
        return ""
    text = f"95% region within {reach:.1f} mm: {causes_text(dipoles, row)}."
    remedy = remedy_text(dipoles, row)
    return f"{text} It would shrink with {remedy}." if remedy else text
