"""Dipole fitting."""

from collections.abc import Sequence
from typing import Annotated

from workbench.core.data import Averages, Dipoles, Recording
from workbench.steps.common import FROM_TO, BadChannels, ConditionName, Noise, Span
from workbench.steps.fit_setup import FitSetup, Pick
from workbench.steps.head import BemSurfaces, Head, Point, SphereOrigin, Trans
from workbench.study.parameter import Param
from workbench.study.step import step

_XYZ = ("x", "y", "z")

FitChannels = Annotated[
    Sequence[str],
    Param(
        "Regions (Left, Right-temporal), channel names or patterns; a type (grad, mag) narrows "
        "them, and auto keeps those around the strongest field pattern. All by default.",
        suggest="selection",
        blank="all",
    ),
]

_MIDLINE = 0.01  # Nearer than this, the head frame cannot tell the hemisphere.


def _label(dipoles: Dipoles) -> str:
    first, last = dipoles.time[[0, -1]] * 1e3
    span = f"Dipole at {first:.0f}" if len(dipoles) == 1 else f"Dipoles {first:.0f} to {last:.0f}"
    x = dipoles.position[:, 0]
    side = " (left)" if (x < -_MIDLINE).all() else " (right)" if (x > _MIDLINE).all() else ""
    return ", ".join(filter(None, [f"{span} ms{side}", dipoles.condition]))


@step("Fit dipole", menu="Dipoles", label=_label, presets=("limits",))
def fit_dipole(
    data: Averages | Recording,
    time: Annotated[
        float,
        Param(
            "The nearest sample is fitted. A recording's first sample is at 0.",
            "ms",
            personal="in-recording",
            otherwise="asked",
        ),
    ],
    until: Annotated[
        float | None,
        Param("The end of a range of samples.", "ms", blank="one sample", personal="in-recording"),
    ] = None,
    pick: Annotated[
        Pick, Param("Of a range, keep each sample, the strongest, or the best explained.")
    ] = "each",
    condition: ConditionName = None,
    channels: FitChannels = (),
    noise: Noise = "fixed",
    sphere: SphereOrigin = None,
    baseline: Annotated[
        Span | None,
        Param(
            "First remove each channel's mean over this quiet span. By default an average stays "
            "as it is, and a recording takes 500 ms that end 100 to 200 ms before the time.",
            "ms",
            parts=FROM_TO,
            blank="auto",
        ),
    ] = None,
    bad: BadChannels = (),
    head: Head = None,
    bem: BemSurfaces = None,
    trans: Trans = None,
    position: Annotated[
        Point | None,
        Param(
            "Keep the dipole here; head frame.",
            "mm",
            parts=_XYZ,
            blank="free",
            advanced=True,
            personal=True,
            otherwise="asked",
        ),
    ] = None,
    orientation: Annotated[
        Point | None,
        Param(
            "Keep the moment along this; head frame.",
            parts=_XYZ,
            blank="free",
            advanced=True,
            personal=True,
            otherwise="asked",
        ),
    ] = None,
) -> Dipoles:
    """Fit one current dipole to an average or a recording, at one time or over a range."""
    setup = FitSetup(
        data,
        condition,
        channels,
        noise,
        sphere,
        baseline,
        bad,
        head,
        bem,
        trans,
        position,
        orientation,
    )
    fit = setup.fit(time / 1e3, None if until is None else until / 1e3, pick)
    setup.check(fit)
    return fit.dipoles
