"""Dipole fitting."""

from dataclasses import fields
from typing import Annotated, Any

from workbench.core.data import Averages, Dipoles, Recording
from workbench.core.dipoles.setup import FitSetup, Pick
from workbench.core.signal.excerpts import refuse_latency
from workbench.steps.dipoles.options import FitOptions
from workbench.steps.forward.head_models import Point
from workbench.steps.parameters.common import ConditionName
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with
from workbench.study.steps.step import step, suited_arguments

_XYZ = ("x", "y", "z")
_MIDLINE = 0.01  # Nearer than this, the head frame cannot tell the hemisphere.


def _label(dipoles: Dipoles) -> str:
    first, last = dipoles.time[[0, -1]] * 1e3
    span = (
        f"Dipole at {first:z.0f}" if len(dipoles) == 1 else f"Dipoles {first:z.0f} to {last:z.0f}"
    )
    x = dipoles.position[:, 0]
    side = " (left)" if (x < -_MIDLINE).all() else " (right)" if (x > _MIDLINE).all() else ""
    # A bare number would read as a count of the dipoles.
    condition = "code " * dipoles.condition.isdecimal() + dipoles.condition
    return ", ".join(filter(None, [f"{span} ms{side}", condition]))


@step("Fit dipole", menu="Dipoles", label=_label, presets=("limits",))
def fit_dipole(
    data: Annotated[Averages | Recording, Param("The averages or the recording to fit.")],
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
        Pick,
        Param(
            "Of a range, keep each sample, the strongest, or the best explained.",
            label="Keep",
            titles={"each": "Every sample", "peak": "The strongest", "best-g": "The best fit (g)"},
        ),
        only_with("There is one sample. Give the end of a range first.", until=True),
    ] = "each",
    condition: ConditionName = None,
    *,
    options: FitOptions,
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
            label="Fixed position",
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
            label="Fixed orientation",
        ),
    ] = None,
) -> Dipoles:
    """Fit one current dipole to an average or a recording, at one time or over a range.

    Return the dipoles, one for each time that is kept, with their goodness and confidence limits.
    """
    refuse_latency(data, time / 1e3)
    setup = options.setup(data, condition, position, orientation)
    fit = setup.fit(time / 1e3, None if until is None else until / 1e3, pick)
    setup.check(fit)
    return fit.dipoles


SETUP_PARAMETERS = tuple(k for k in fit_dipole.parameters if k not in ("time", "until", "pick"))
"""The parameters of `fit_dipole` that hold at any time."""


def fit_setup(data: Averages | Recording, **arguments: Any) -> FitSetup:
    """Return what `fit_dipole` sets up from its `SETUP_PARAMETERS`, refusing what it refuses."""
    given = fit_dipole.checked({"data": data, **arguments})
    suited_arguments(fit_dipole, given)
    options = {each.name: given.pop(each.name) for each in fields(FitOptions) if each.name in given}
    return FitOptions(**options).setup(**given)
