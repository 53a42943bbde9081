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
    if "compartment BEM" in dipoles.head_model:  # There is no better head to be had.
        shares[CAUSES.index("head model")] = -1
    return _REMEDIES[CAUSES[int(shares.argmax())]]


def model_facts(dipoles: Dipoles) -> dict[str, str]:
    """Return what the fit assumed, where that is known."""
    known = {"head_model": dipoles.head_model, "noise_model": dipoles.noise_model}
    return {name: text for name, text in known.items() if text}


def region_facts(dipole: Dipoles) -> dict[str, str]:
    """Return the titled facts about the first dipole's region and models, where they are known."""
    reach = dipole.reach[0] * 1e3
    known = {
        "95% region (mm)": f"within {reach:.1f}" if np.isfinite(reach) else "",
        "Its causes": causes_text(dipole),
        "It would shrink with": remedy_text(dipole),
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
