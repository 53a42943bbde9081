"""Dipole fitting."""

from dataclasses import replace
from typing import Annotated

from workbench.core.data import Averages, Dipoles, Transform
from workbench.core.data.selection import select
from workbench.core.errors import InputError
from workbench.core.inverse.dipole_fit import DipoleFitter
from workbench.core.inverse.fit_checks import check_data, check_dipoles
from workbench.steps.common import (
    BadChannels,
    Baseline,
    ConditionName,
    Noise,
    Selection,
    noise_of,
    prepared,
)
from workbench.steps.head import BemSurfaces, Head, SphereOrigin, Trans, head_model_of
from workbench.study.parameter import Param
from workbench.study.step import step


def _label(dipoles: Dipoles) -> str:
    first, last = dipoles.time[[0, -1]] * 1e3
    span = f"Dipole at {first:.0f}" if len(dipoles) == 1 else f"Dipoles {first:.0f} to {last:.0f}"
    return f"{span} ms, {dipoles.condition}"


@step("Fit dipole", menu="Dipoles", label=_label)
def fit_dipole(
    data: Averages,
    time: Annotated[float, Param("The nearest sample is fitted.", "ms")],
    until: Annotated[
        float | None, Param("Fit each sample up to this time.", "ms", blank="one sample")
    ] = None,
    condition: ConditionName = None,
    channels: Selection = (),
    noise: Noise = "fixed",
    sphere: SphereOrigin = None,
    baseline: Baseline = None,
    bad: BadChannels = (),
    head: Head = None,
    bem: BemSurfaces = None,
    trans: Trans = None,
) -> Dipoles:
    """Fit one current dipole to an average, at one time or at each sample of a range."""
    evoked = prepared(data, condition, baseline, bad)
    first = evoked.sample_at(time / 1e3)
    last = first if until is None else evoked.sample_at(until / 1e3)
    if last < first:
        raise InputError(f"The range ends ({until:g} ms) before it begins ({time:g} ms).")
    if isinstance(trans, Transform) and not (bem or head):
        raise InputError("A transform has no surfaces to place. Give bem too, or leave trans out.")
    sensors, rows = evoked.sensors, select(evoked.sensors, channels)
    conductor = head_model_of(sensors, sphere, bem, trans, head).conductor
    fitter = DipoleFitter(sensors, rows, conductor, noise_of(noise, evoked), evoked.trials)
    dipoles = fitter.fit(evoked.data[:, first : last + 1], evoked.times[first : last + 1])
    check_data(evoked, fitter.rows)
    check_dipoles(dipoles, fitter)
    return replace(dipoles, condition=evoked.name)
