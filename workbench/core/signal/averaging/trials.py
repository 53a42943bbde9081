"""Averaging of trials, with rejection, in one pass and in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, Averages, Covariance, Epochs, Evoked, Recording, Sensors
from workbench.core.data.epochs import TrialBlock
from workbench.core.data.kinds import ANALOG
from workbench.core.data.region_currents import measured_behind
from workbench.core.errors import InputError, listing
from workbench.core.feedback import stage, warn
from workbench.core.messages import USUAL_LOSS
from workbench.core.signal.averaging.amplitude_limits import automatic_limits
from workbench.core.signal.averaging.rejection import (
    ACROSS_SEAM,
    ANNOTATED,
    BY_HAND,
    MISSING,
    NO_RESPONSE,
    OUTSIDE,
    Rejection,
    amplitude_causes,
    screened,
)
from workbench.core.signal.averaging.scatter import Scatter
from workbench.core.signal.averaging.stored import counted


@dataclass(frozen=True)
class Condition:
    """The `onsets` (samples) to average under one `name`, over `window` (s), each trial less
    its mean over `baseline` (s)."""

    name: str
    onsets: Array
    window: tuple[float, float]
    baseline: tuple[float, float] | None = None


def cut(
    recording: Recording,
    onsets: Array,
    window: tuple[float, float],
    baseline: tuple[float, float] | None,
) -> Epochs:
    """The trials of `window` (s) around `onsets` (samples). Nothing is read yet."""
    if recording.trials:  # Refuses a window that would lie in the neighbouring trials.
        recording.trials.within(window, onsets, recording.sfreq)
    first, last = (round(time * recording.sfreq) for time in window)
    if last <= first:
        raise InputError("The window must end after it begins, by one sample at least.")
    if last - first >= recording.n_samples:
        raise InputError(
            f"The window ({(window[1] - window[0]) * 1e3:g} ms) is longer than the recording "
            f"({recording.duration * 1e3:g} ms). Shorten it."
        )
    epochs = Epochs(recording, np.unique(onsets), first, last - first + 1, baseline)
    if baseline is None:
        return epochs
    begin, end = epochs.times[epochs.baseline_samples][[0, -1]]
    return replace(epochs, baseline=(float(begin), float(end)))


def average(
    recording: Recording,
    conditions: Sequence[Condition],
    rejection: Rejection,
) -> Averages:
    """The mean of each condition's accepted trials, with its standard error and plus-minus mean.

    Conditions that share a window are averaged in the same pass over the recording. Those with a
    baseline share a `noise`, measured in that pass.
    """
    automatic, judged = None, {}
    is_judged = rejection.limits or rejection.flat or rejection.automatic
    if is_judged and (measured := measured_behind(recording)):
        with stage(0, 0):  # Regions' currents lose the trials that the sensors lose.
            found = average(measured, conditions, rejection).conditions
        judged = {each.name: each.epochs.rejected for each in found if each.epochs}
        conditions = [each for each in conditions if each.name in judged]
        rejection = replace(rejection, limits={}, flat={}, automatic=())
    if len(recording.sensors.of_kind(*rejection.automatic)):
        sets = [cut(recording, each.onsets, each.window, None) for each in conditions]
        with stage(0, 0):
            recording, automatic = automatic_limits(sets, rejection.automatic)
    sums = []
    for each in conditions:
        epochs = screened(cut(recording, each.onsets, each.window, each.baseline), rejection)
        sums.append(
            _Sum(each.name, replace(epochs, rejected=judged.get(each.name, epochs.rejected)))
        )
    levelled = [one for one in sums if one.epochs.baseline]
    scatter = Scatter(recording, [one.epochs for one in levelled]) if levelled else None
    for window in dict.fromkeys(each.window for each in conditions):
        group = [one for one, each in zip(sums, conditions, strict=True) if each.window == window]
        onsets = np.unique(np.concatenate([s.epochs.onsets[s.epochs.accepted] for s in group]))
        shared = replace(group[0].epochs, onsets=onsets, rejected={})
        for block in shared.blocks(np.arange(len(onsets))):
            causes = amplitude_causes(recording.sensors, block, shared.length, rejection, automatic)
            for one in group:
                added = one.add(block, onsets[block.trials], causes)
                if scatter and one in levelled:
                    times = onsets[block.trials[added]]
                    scatter.add(levelled.index(one), block, block.offsets[added], times)
    kept, sensors = [one for one in sums if one.count], recording.sensors.after_projection()
    for one in sums:
        if not kept:
            raise InputError(one.losses())
        if (one.count < (1 - USUAL_LOSS) * len(one.epochs)) and not judged:
            warn(one.losses())
    noise = scatter.covariance() if scatter else None
    return Averages(tuple(counted(one.evoked(sensors, noise)) for one in kept))


class _Sum:
    """One condition's running sums, odd and even trials apart."""

    def __init__(self, name: str, epochs: Epochs) -> None:
        self.name, self.epochs, self.count = name, epochs, 0
        sensors = epochs.recording.sensors
        self._waiting = epochs.onsets[epochs.accepted]
        self._analog = np.isin(sensors.kinds, ANALOG)
        self._sums = np.zeros((2, len(sensors), epochs.length))
        self._squares = np.zeros((len(sensors), epochs.length))

    def add(self, block: TrialBlock, onsets: Array, causes: list[tuple[str, ...]]) -> Array:
        """Add those of the block's trials that are ours and sound, and return their places."""
        from workbench.core.signal.averaging.kernels import accumulate

        mine = np.flatnonzero(np.isin(onsets, self._waiting))
        numbers = np.searchsorted(self.epochs.onsets, onsets)
        self.epochs = self.epochs.rejecting({numbers[k]: causes[k] for k in mine if causes[k]})
        sound = np.array([k for k in mine if not causes[k]], int)
        offsets = block.offsets[sound]
        halves = (self.count + np.arange(len(offsets))) % 2
        quiet = self.epochs.baseline_samples
        ends = (quiet.start, quiet.stop)
        accumulate(block.data, offsets, halves, self._analog, ends, self._sums, self._squares)
        self.count += len(offsets)
        return sound

    def losses(self) -> str:
        causes, total = self.epochs.causes(), len(self.epochs)
        if not total:
            return f"No event fits the condition {self.name!r}."
        share = f"{total - self.count} of the {total}" if self.count else f"All {total}"
        advice = {
            OUTSIDE: "Shorten the window.",
            ACROSS_SEAM: "Shorten the window to lie within one of the recorded pieces.",
            MISSING: "Mark the channels without valid samples bad.",
            ANNOTATED: "Remove some bad spans.",
            NO_RESPONSE: "They lie in the plus-minus mean or the spread of a stored average.",
            BY_HAND: "Accept some trials again.",
        }.get(causes[0][0], "Mark broken channels bad, raise the limits or switch rejection off.")
        worst = listing((f"{cause}: {count}" for cause, count in causes), 4)
        return f"{share} trials of {self.name!r} were rejected ({worst}). {advice}"

    def evoked(self, sensors: Sensors, noise: Covariance | None) -> Evoked:
        epochs, n = self.epochs, self.count
        mean = self._sums.sum(axis=0) / n
        error = plus_minus = None
        if n > 1:
            error = np.sqrt(np.maximum(self._squares / n - mean**2, 0.0) / (n - 1))
            plus_minus = (self._sums[0] / (n - n // 2) - self._sums[1] / (n // 2)) / 2
        sfreq = epochs.recording.sfreq
        return Evoked(
            self.name,
            sensors,
            mean,
            sfreq,
            epochs.start,
            n,
            epochs.baseline,
            error,
            plus_minus,
            epochs,
            noise if epochs.baseline else None,
        )
