"""The options by which steps that model sources choose their noise, and the channels to trust."""

from dataclasses import KW_ONLY
from typing import Annotated, Literal, NamedTuple

from workbench.core.data import Covariance, Evoked, Recording, Sensors
from workbench.core.dipoles.background import own_noise, quiet_noise
from workbench.core.dipoles.checks import has_offsets
from workbench.core.noise.broken_channels import without_broken
from workbench.core.noise.whitening import after_sss, baseline_noise, fixed_noise
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param

Noise = Annotated[
    Literal["auto", "fixed", "baseline"] | Covariance,
    Param(
        "auto measures it in the trials, in a recording's quiet spans, or else in the baseline. "
        "Or 5 fT/cm and 20 fT; the variances in the baseline; or a covariance."
    ),
]
FindBad = Annotated[
    bool,
    Param(
        "Leave out channels that look broken.",
        label="Find bad channels",
        advanced=True,
        formerly=lambda given: given.get("find_bad", False),
    ),
]
FROM_BASELINE = "Baseline, shrunk towards brain noise"
_TITLES = {"trials": "Scatter of the trials", "baseline": FROM_BASELINE}


class ChosenNoise(NamedTuple):
    """A `covariance`, and a `title` that says where it came from."""

    covariance: Covariance
    title: str


@parameter_group()
class NoiseOptions:
    """Which noise a source model assumes, and whether faults of the data are mended first."""

    noise: Noise = "auto"
    _: KW_ONLY
    find_bad: FindBad = True
    through_sss: Annotated[
        bool,
        Param(
            "Pass noise that has had no SSS through that of the data.",
            label="Noise through SSS",
            advanced=True,
            formerly=lambda _: False,
        ),
    ] = True
    remove_offsets: Annotated[
        bool,
        Param(
            "Remove the mean before the stimulus from an average that has offsets and no baseline.",
            advanced=True,
            formerly=lambda _: False,
        ),
    ] = True

    def mended(self, evoked: Evoked) -> Evoked:
        """Return the average without its offsets, and with its broken channels marked bad."""
        if self.remove_offsets and has_offsets(evoked):
            evoked = evoked.with_baseline((evoked.start, min(0.0, evoked.times[-1])))
        return without_broken(evoked) if self.find_bad else evoked

    def noise_of(self, evoked: Evoked, recording: Recording | None = None) -> ChosenNoise:
        """Return the noise of an average, or of the `recording` whose quiet span `evoked` is."""
        sensors = evoked.sensors
        if self.noise == "baseline":
            return self.passed(sensors, baseline_noise(evoked), "Variances in the baseline")
        if self.noise == "auto" and recording:
            if quiet := quiet_noise(recording, sensors.bads):
                return ChosenNoise(quiet, "Quiet spans of the recording")
        elif self.noise == "auto" and (own := own_noise(evoked)):
            return ChosenNoise(own[0], _TITLES[own[1]])
        return self.given(sensors)

    def given(self, sensors: Sensors) -> ChosenNoise:
        """Return the covariance that was given, or else fixed noise."""
        if isinstance(self.noise, Covariance):
            return self.passed(sensors, self.noise, "Given covariance")
        return self.passed(sensors, fixed_noise(sensors), "Fixed, 5 fT/cm and 20 fT")

    def passed(self, sensors: Sensors, noise: Covariance, title: str) -> ChosenNoise:
        """Return `noise` as the data's SSS leaves it."""
        return ChosenNoise(after_sss(sensors, noise) if self.through_sss else noise, title)
