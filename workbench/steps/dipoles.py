"""Dipole fitting."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from workbench.core.data import Averages, Dipoles
from workbench.core.data.selection import select
from workbench.core.errors import InputError
from workbench.core.forward.sphere import Sphere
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
from workbench.study.parameter import Param
from workbench.study.step import step


def _label(dipoles: Dipoles) -> str:
    first, last = dipoles.time[[0, -1]] * 1e3
    span = f"Dipole at {first:.0f}" if len(dipoles) == 1 else f"Dipoles {first:.0f} to {last:.0f}"
    return f"{span} ms, {dipoles.condition}"


@step("Fit dipole", menu="Dipoles", label=_label)
def fit_dipole(
    averages: Averages,
    time: Annotated[float, Param("The nearest sample is fitted.", "ms")],
    until: Annotated[
        float | None, Param("Fit each sample up to this time.", "ms", blank="one sample")
    ] = None,
    condition: ConditionName = None,
    channels: Selection = (),
    noise: Noise = "fixed",
    sphere: Annotated[
        tuple[float, float, float],
        Param("The sphere's origin in the head frame.", "mm", parts=("x", "y", "z")),
    ] = (0, 0, 40),
    baseline: Baseline = None,
    bad: BadChannels = (),
) -> Dipoles:
    """Fit one current dipole to an average, at one time or at each sample of a range."""
    evoked = prepared(averages, condition, baseline, bad)
    first = evoked.sample_at(time / 1e3)
    last = first if until is None else evoked.sample_at(until / 1e3)
    if last < first:
        raise InputError(f"The range ends ({until:g} ms) before it begins ({time:g} ms).")
    sensors, conductor = evoked.sensors, Sphere(np.array(sphere) / 1e3)
    rows = select(sensors, channels)
    fitter = DipoleFitter(sensors, rows, conductor, noise_of(noise, evoked), evoked.trials)
    dipoles = fitter.fit(evoked.data[:, first : last + 1], evoked.times[first : last + 1])
    check_data(evoked, fitter.rows)
    check_dipoles(dipoles, fitter)
    return replace(dipoles, condition=evoked.name)
