"""The colour and the shape of each function, which the window, the report and the navigator share.

The colours stay apart from each other, from a lesion's and from the vessels' in all three kinds of
colour blindness. In grey, the shapes tell them apart.
"""

from typing import NamedTuple

import numpy as np

from workbench.core.record import Array


class Symbol(NamedTuple):
    """How the findings of one function are marked. `title` names the function in a legend."""

    title: str
    colour: str
    shape: str


SYMBOLS = {
    "somatosensory": Symbol("Somatosensory", "#1440fd", "square"),
    "motor": Symbol("Motor", "#0d6c74", "diamond"),
    "auditory": Symbol("Auditory", "#27e9fe", "inverted triangle"),
    "visual": Symbol("Visual", "#56078e", "plus"),
    "language": Symbol("Language", "#eb4aa9", "star"),
    "spikes": Symbol("Spikes", "#fee90d", "triangle"),
    "dipole": Symbol("Dipole", "#00c853", "circle"),
    "other": Symbol("Own protocol", "#ffffff", "cross"),
}
_ARM = np.array([1.1 - 0.42j, 1.1 + 0.42j, 0.42 + 0.42j])
_PLUS = np.outer(1j ** np.arange(4), _ARM).ravel()


def _regular(corners: int, radius: float | Array, degrees: float = 90) -> Array:
    return radius * np.exp(1j * (np.radians(degrees) + 2 * np.pi * np.arange(corners) / corners))


_OUTLINES = {
    "circle": _regular(24, 0.95),
    "square": _regular(4, 1.15, 45),
    "diamond": _regular(4, 1.25),
    "triangle": _regular(3, 1.3),
    "inverted triangle": _regular(3, 1.3, -90),
    "star": _regular(10, np.tile([1.4, 0.66], 5)),
    "plus": _PLUS,
    "cross": _PLUS * np.exp(0.25j * np.pi),
}


def outline_of(shape: str) -> Array:
    """Return the corners (n, 2) of a shape, right and up, of about the unit circle's area."""
    return np.column_stack([_OUTLINES[shape].real, _OUTLINES[shape].imag])


def edge_for(colour: str) -> str:
    """Return black or white, whichever sets off a colour like "#00c853" from any background."""
    red, green, blue = bytes.fromhex(colour[1:7])
    return "#000000" if 0.3 * red + 0.59 * green + 0.11 * blue > 110 else "#ffffff"
