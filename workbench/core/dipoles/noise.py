"""Which noise a source model assumes, and the faults of the data that are mended first."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from workbench.core.data import Array, Covariance, Evoked, Recording, Sensors
from workbench.core.data.layout import is_on_scalp
from workbench.core.data.modalities import KINDS_OF, modality_of
from workbench.core.dipoles.background import own_noise, quiet_noise
from workbench.core.dipoles.checks import has_offsets, quiet_baseline
from workbench.core.dipoles.uncertainty.electric import with_misfit
from workbench.core.feedback import warn
from workbench.core.forward.heads.model import HeadModel
from workbench.core.noise.broken_channels import without_broken
from workbench.core.noise.whitening import after_sss, baseline_noise, fixed_noise

FROM_BASELINE = "Baseline, shrunk towards brain noise"
_TITLES = {"trials": "Scatter of the trials", "baseline": FROM_BASELINE}
_FIXED = {
    "meg": "Fixed, 5 fT/cm and 20 fT",
    "eeg": "Fixed, 0.2 µV",
    "both": "Fixed, 5 fT/cm, 20 fT and 0.2 µV",
}
_FIXED_ON_SCALP = {"meg": "Fixed, 100 fT", "both": "Fixed, 100 fT and 0.2 µV"}


class ChosenNoise(NamedTuple):
    """The noise that was chosen: a `covariance`, and a `title` that says where it came from."""

    covariance: Covariance
    title: str


@dataclass(frozen=True)
class NoiseChoice:
    """`noise` is "auto", "fixed", "baseline" or a covariance.

    `find_bad` leaves out channels that look broken, `through_sss` passes the noise through the
    data's SSS, and `remove_offsets` gives a baseline to an average that needs one.
    """

    noise: str | Covariance = "auto"
    _: KW_ONLY
    find_bad: bool = True
    through_sss: bool = True
    remove_offsets: bool = True

    def mended(self, evoked: Evoked, rows: Array | None = None) -> Evoked:
        """Return the average without its offsets, and with its broken channels marked bad.

        The kinds of the channels `rows` are judged: by default MEG, or EEG where there is no MEG.
        """
        judged = evoked.sensors.of_kind(*KINDS_OF[modality_of(evoked.sensors, rows)])
        if self.remove_offsets and (quiet := quiet_baseline(evoked, judged)):
            warn(
                "The response begins before time 0, so the baseline was ended at "
                f"{quiet[1] * 1e3:z.0f} ms."
            )
            evoked = evoked.with_baseline(quiet)
        elif self.remove_offsets and has_offsets(evoked, judged):
            evoked = evoked.with_baseline((evoked.start, min(0.0, evoked.times[-1])))
        return without_broken(evoked, rows) if self.find_bad else evoked

    def noise_of(
        self, evoked: Evoked, recording: Recording | None = None, rows: Array | None = None
    ) -> ChosenNoise:
        """Return the noise of an average, or of the `recording` whose quiet span `evoked` is.

        It covers the kinds of the channels `rows`: by default MEG, or EEG where there is no MEG.
        """
        sensors, modality = evoked.sensors, modality_of(evoked.sensors, rows)
        if self.noise == "baseline":
            return self.passed(sensors, baseline_noise(evoked), "Variances in the baseline")
        if self.noise == "auto" and recording:
            if quiet := quiet_noise(recording, sensors.bads, modality):
                return ChosenNoise(quiet, "Quiet spans of the recording")
        elif self.noise == "auto" and (own := own_noise(evoked, modality)):
            return ChosenNoise(own[0], _TITLES[own[1]])
        return self.given(sensors, rows)

    def for_dipoles(
        self, evoked: Evoked, rows: Array, head: HeadModel, recording: Recording | None = None
    ) -> ChosenNoise:
        """Return `noise_of` the data, with what `head` cannot model of their EEG.

        That is left out where the fit is plain least squares.
        """
        noise, title = self.noise_of(evoked, recording, rows)
        if self.noise == "auto" or (head.adapts and modality_of(evoked.sensors, rows) == "both"):
            noise = with_misfit(noise, evoked, rows, head)
        return ChosenNoise(noise, title)

    def given(self, sensors: Sensors, rows: Array | None = None) -> ChosenNoise:
        """Return the covariance that was given, or else fixed noise, for the channels `rows`."""
        if isinstance(self.noise, Covariance):
            return self.passed(sensors, self.noise, "Given covariance")
        titles = _FIXED | _FIXED_ON_SCALP if is_on_scalp(sensors) else _FIXED
        return self.passed(sensors, fixed_noise(sensors), titles[modality_of(sensors, rows)])

    def passed(self, sensors: Sensors, noise: Covariance, title: str) -> ChosenNoise:
        """Return `noise` as the data's SSS leaves it, under this `title`."""
        return ChosenNoise(after_sss(sensors, noise) if self.through_sss else noise, title)
