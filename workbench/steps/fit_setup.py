"""A dipole fit that is set up once and can then be made at any time, as the cursor moves."""

from collections.abc import Sequence
from dataclasses import replace

from workbench.core.data import (
    Anatomy,
    Averages,
    Coregistration,
    Covariance,
    Dipoles,
    Recording,
    Transform,
)
from workbench.core.data.selection import select
from workbench.core.forward.head_model import HeadModel
from workbench.core.inverse.dipole_fit import DipoleFitter
from workbench.steps.common import Span, noise_of, prepared
from workbench.steps.head import Point, head_model_of

SETUP_PARAMETERS = (
    "data",
    "condition",
    "channels",
    "noise",
    "sphere",
    "baseline",
    "bad",
    "head",
    "bem",
    "trans",
)
"""The parameters of `fit_dipole` that `FitSetup` takes."""


class FitSetup:
    def __init__(
        self,
        data: Averages | Recording,
        condition: str | None,
        channels: Sequence[str],
        noise: str | Covariance,
        sphere: Point | None,
        baseline: Span | None,
        bad: Sequence[str],
        head: HeadModel | None,
        bem: Anatomy | None,
        trans: Coregistration | Transform | None,
    ) -> None:
        assert isinstance(data, Averages)
        self.evoked = evoked = prepared(data, condition, baseline, bad)
        conductor = head_model_of(evoked.sensors, sphere, bem, trans, head).conductor
        rows = select(evoked.sensors, channels)
        self.fitter = DipoleFitter(
            evoked.sensors, rows, conductor, noise_of(noise, evoked), evoked.trials
        )

    def at(self, time: float) -> Dipoles:
        """The dipole at the sample nearest to `time` (s)."""
        sample = [self.evoked.sample_at(time)]
        dipole = self.fitter.fit(self.evoked.data[:, sample], self.evoked.times[sample])
        return replace(dipole, condition=self.evoked.name)
