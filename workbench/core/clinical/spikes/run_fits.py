"""One run, ready for its spikes to be fitted: its sound channels, its noise and its head."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.spikes.positions import Poses
from workbench.core.clinical.spikes.review import SAME_SPIKE
from workbench.core.data import Array, Covariance, Evoked, Sensors
from workbench.core.data.modalities import KINDS_OF, Modality, is_eeg, modality_of, modelled
from workbench.core.dipoles.background import noise_of_pieces
from workbench.core.dipoles.checks import check_data, lone_channels
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.noise import ChosenNoise, NoiseChoice
from workbench.core.dipoles.uncertainty.electric import with_misfit
from workbench.core.errors import InputError
from workbench.core.feedback import aside
from workbench.core.forward.electrodes import placed_electrodes
from workbench.core.forward.heads.model import HeadModel
from workbench.core.noise.broken_channels import broken_channels, say_left_out
from workbench.core.signal.event_windows import Windows, background, quiet_pieces

_MOST_ROUNDS, _FITTERS_KEPT = 3, 4
QUIET_TITLE = "Quiet spans between the spikes"


@dataclass(frozen=True)
class FitChoices:
    """What all of a visit's spikes are fitted with.

    `head_of` gives the head model for sensors and the rows of their channels. The `noise` "auto" is
    measured between the spikes, or in the span `quiet` (s), with its slow part, and "quiet" without
    that. If it says `find_bad`, the channels that are broken throughout or at any of the spikes are
    left out.
    """

    channels: Sequence[str]
    head_of: Callable[[Sensors, Array], HeadModel]
    noise: NoiseChoice
    quiet: tuple[float, float] | None

    def __post_init__(self) -> None:
        if self.quiet and self.noise.noise not in ("auto", "quiet"):
            raise InputError(
                "A quiet span serves only the noise 'auto' or 'quiet'. Leave one of them out."
            )


class Sound(NamedTuple):
    """A run's `windows` with the channels `left_out` marked bad, and its `noise` without them.

    `pieces` (all channels, samples) are the quiet spans of the noise "auto".
    """

    windows: Windows
    noise: ChosenNoise
    pieces: Sequence[Array]
    left_out: tuple[str, ...] = ()

    @property
    def sensors(self) -> Sensors:
        """The sensors of what `windows` cuts."""
        return self.windows.recording.sensors.after_projection()


class RunFits:
    """The fitters for one run's `windows`, in which spikes are to be fitted at the samples `marks`.

    The noise keeps clear of the samples `suspects`. Nothing is read until it is needed.
    """

    def __init__(
        self,
        windows: Windows,
        marks: Array,
        suspects: Array,
        poses: Callable[[], Poses],
        choices: FitChoices,
    ) -> None:
        self.windows, self._marks, self._suspects = windows, marks, suspects
        self._poses, self._choices = poses, choices
        self.sound, self.head = cache(self._sound), cache(self._head)
        self.fitter = lru_cache(_FITTERS_KEPT)(self._fitter)

    @cached_property
    def poses(self) -> Poses:
        """Where the head lay during the run."""
        return self._poses()

    def modality(self, channels: Sequence[str]) -> Modality:
        """Return the kinds of sensor in a selection."""
        sensors = self.windows.recording.sensors
        return modality_of(sensors, modelled(sensors, channels))

    def sensors(self, modality: Modality, pose: int) -> Sensors:
        """Return the sensors with the head in a `pose`, and with the broken ones marked bad."""
        return replace(self.sound(modality).sensors, device_to_head=self.poses.poses[pose])

    def fitter_for(
        self, sensors: Sensors, rows: Array, noise: ChosenNoise, count: int = 1
    ) -> DipoleFitter:
        """Return a fitter in this run's head, for an average of `count` spikes."""
        head, (covariance, title) = self.head(modality_of(sensors, rows)), noise
        if balances := self._choices.noise.noise == "auto":
            nothing = Evoked("", sensors, np.empty((len(sensors), 0)), 1.0, 0.0, 1)
            covariance = with_misfit(covariance, nothing, rows, head)
        return DipoleFitter(
            sensors, rows, head, covariance, count, noise_title=title, balances=balances
        )

    def _head(self, modality: Modality) -> HeadModel:
        sensors = self.windows.recording.sensors
        return self._choices.head_of(sensors, _rows_of(sensors, modality))

    def _fitter(self, channels: tuple[str, ...], pose: int) -> DipoleFitter:
        sensors = self.sensors(modality := self.modality(channels), pose)
        return self.fitter_for(sensors, usable_rows(sensors, channels), self.sound(modality).noise)

    def _sound(self, modality: Modality) -> Sound:
        """All channels of the kinds are judged, since any of them may be fitted or mapped."""
        sensors, marks = self.windows.recording.sensors, self._marks
        rows = _rows_of(sensors, modality)
        with aside():
            if not len(marks):
                return self._without((), modality)
            before, broken = _lead_ins(self.windows, marks, rows)
            chosen = np.intersect1d(modelled(sensors, self._choices.channels), rows)
            is_mended = self._choices.noise.find_bad
            check_data(before, chosen if len(chosen) else rows, {} if is_mended else broken)
            if not is_mended:
                return self._without((), modality)
            near = max(self.windows.samples(SAME_SPIKE), 1)
            samples = np.nan_to_num(np.hstack(list(self.windows.around(marks, near, near, near))))
            sound = self._without(broken, modality)
            for _ in range(_MOST_ROUNDS):
                fitter = self.fitter_for(sound.sensors, rows, sound.noise)
                if not (lone := lone_channels(fitter, samples)):
                    break
                times = np.repeat(marks, 3) / self.windows.recording.sfreq
                broken |= {row: f"alone at {times[at]:.3f} s" for row, at in lone.items()}
                sound = self._without(broken, modality)
        say_left_out(sensors, broken)
        return sound

    def _without(self, rows: Iterable[int], modality: Modality) -> Sound:
        recording, choices = self.windows.recording, self._choices
        names = recording.sensors.names_of(rows)
        recording = replace(recording, sensors=recording.sensors.with_bads(names))
        windows, sensors = replace(self.windows, recording=recording), recording.sensors
        sensors, pieces, found = sensors.after_projection(), [], None
        if choices.noise.noise not in ("auto", "quiet"):
            given = choices.noise.given(sensors, sensors.of_kind(*KINDS_OF[modality]))
            return Sound(windows, given, (), names)
        if choices.noise.noise == "auto":
            pieces = quiet_pieces(recording, self._suspects, choices.quiet)
            found = noise_of_pieces(sensors, pieces, True, modality)
        covariance: Covariance = found or background(
            recording, self._suspects, choices.quiet, modality
        )
        return Sound(windows, ChosenNoise(covariance, QUIET_TITLE), pieces if found else (), names)


def _rows_of(sensors: Sensors, modality: Modality) -> Array:
    return usable_rows(sensors, ("meg", "eeg") if modality == "both" else (modality,))


def usable_rows(sensors: Sensors, channels: Sequence[str]) -> Array:
    """Return the rows that a selection gives a fit. An electrode without a place gives nothing."""
    rows, known = modelled(sensors, channels), placed_electrodes(sensors)
    return rows[~is_eeg(sensors, rows) | np.isin(rows, known)] if len(known) else rows


def _lead_ins(windows: Windows, marks: Array, rows: Array) -> tuple[Evoked, dict[int, str]]:
    """The data before the first spike, and the channels that look broken there, before the middle
    one and before the last."""
    recording, spots = windows.recording, marks[[0, len(marks) // 2, -1]]
    lead_ins = [
        Evoked("", recording.sensors, data[:, : windows.samples(0.5)], recording.sfreq, 0, 1)
        for data in windows.around(spots, windows.samples(0.6), 0)
    ]
    first, *later = (broken_channels(each, rows) for each in lead_ins)
    return lead_ins[0], {row: why for row, why in first.items() if all(row in e for e in later)}
