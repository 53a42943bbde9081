"""Limits for artefacts, set from the trials themselves so that they suit any system and room.

A trial has two sizes on each channel: its swing, which is its peak-to-peak amplitude without its
slope, and the swing of its changes over 10 ms, in which slow interference cannot hide a burst.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, Epochs, Recording, Sensors
from workbench.core.data.cap import near_eyes
from workbench.core.data.epochs import TrialBlock
from workbench.core.data.losses import tell_lost_channels
from workbench.core.data.modalities import usual_modality
from workbench.core.errors import listing
from workbench.core.feedback import stage

NOMINAL = {"grad": 3e-10, "mag": 5e-12, "eeg": 5e-4, "eog": 2e-4}
"""The limits (SI) for a shielded room. Those of MEG and EOG are the Neuromag papers'."""

# A limit is the nominal one, but within these multiples of the channel's usual size.
_LEAST, _MOST = 4.0, 6.0
# What many channels show at once is an artefact from a lower multiple on.
_WIDESPREAD, _MANY = 3.0, 0.25
# No artefact is smaller than this share of the nominal limit, however silent the rest is.
_NEGLIGIBLE = 0.05
_BLINK, _BROW = 1.2e-4, 0.05
_LAG = 0.01
_SAMPLED, _FEWEST_TRIALS, _FEWEST_PEERS = 40, 5, 8
# A broken channel is this many times the fourth largest, in over this share of the trials.
_ALONE, _OFTEN = 4.0, 0.25


@dataclass(frozen=True)
class AmplitudeLimits:
    """For the channels `rows` of the types `kinds` (rows,): the `highest` (2, rows) of both sizes,
    and the `widespread` (rows,) limit of the changes, which counts where many pass it. `blinks`
    (rows,) is the limit of the electrodes that stand in for an EOG, and infinite elsewhere."""

    rows: Array
    kinds: Array
    lag: int
    highest: Array
    widespread: Array
    blinks: Array

    def exceeded(self, block: TrialBlock, length: int) -> Array:
        """Whether each channel spoils each trial of the block, (trials, channels)."""
        sizes = _sizes(block, length, self.rows, self.lag)
        over, raised = (sizes > self.highest[:, None]).any(axis=0), sizes[1] > self.widespread
        for kind in set(self.kinds):
            if (alike := self.kinds == kind).sum() >= _FEWEST_PEERS:
                many = raised[:, alike].mean(axis=1) > _MANY
                over |= raised & alike & many[:, None]
        if (behind := (self.kinds == "eeg") & np.isinf(self.blinks)).any():
            # A large spike reaches the brow too, but is larger elsewhere.
            over |= sizes[0] > np.maximum(self.blinks, sizes[0][:, behind].max(axis=1)[:, None])
        spoilt = np.zeros((len(block.offsets), len(block.data)), bool)
        spoilt[:, self.rows] = over
        return spoilt


def automatic_limits(
    sets: Sequence[Epochs], kinds: Sequence[str]
) -> tuple[Recording, AmplitudeLimits]:
    """The recording with broken channels marked bad, and limits for its good channels of `kinds`.

    `sets` are conditions of one recording and one window. The limits allow for the one with the
    largest signals, so that a strong response or a stimulus artefact costs no trials.
    """
    recording = sets[0].recording
    limits, sizes = _measured(sets, kinds)
    if len(broken := _broken(limits, sizes, near_eyes(recording.sensors))):
        names = recording.sensors.names_of(broken)
        tell_lost_channels(
            f"Left out as bad, though not marked so: {listing(names)} (artefacts of their own).",
            recording.sensors,
            names,
        )
        recording = replace(recording, sensors=recording.sensors.with_bads(names))
        # Projections had spread their faults over the others.
        limits, _ = _measured([replace(each, recording=recording) for each in sets], kinds)
    return recording, limits


def _sizes(block: TrialBlock, length: int, rows: Array, lag: int) -> Array:
    from workbench.core.signal.averaging.kernels import swings

    return swings(block.data, block.offsets, length, rows, lag)


def _measured(sets: Sequence[Epochs], kinds: Sequence[str]) -> tuple[AmplitudeLimits, Array]:
    """The limits, and the sizes (2, trials, rows) of the sample of trials that gave them."""
    first = sets[0]
    sensors: Sensors = first.recording.sensors
    rows = sensors.of_kind(*kinds)
    types = np.array(sensors.kinds)[rows]
    lag = int(np.clip(round(_LAG * first.recording.sfreq), 1, max(first.length // 2, 1)))
    samples = [_spread(each.onsets[each.accepted]) for each in sets]
    pooled = replace(first, onsets=np.unique(np.concatenate(samples)), rejected={})
    with stage(0, 0):
        blocks = pooled.blocks(np.arange(len(pooled)))
        parts = [_sizes(block, first.length, rows, lag) for block in blocks]
    sizes = np.concatenate([np.zeros((2, 0, len(rows))), *parts], axis=1)
    whole = np.isfinite(sizes).all(axis=(0, 2))
    groups = [np.isin(pooled.onsets, each) & whole for each in samples]
    groups = [whole, *(each for each in groups if each.sum() >= _FEWEST_TRIALS)]
    nominal = np.array([NOMINAL[kind] for kind in types])
    highest, widespread = np.array([nominal, nominal * np.inf]), nominal * np.inf
    blinks = nominal * np.inf
    if whole.any():
        usual = np.max([_usual(sizes[:, each], types) for each in groups], axis=0)
        most = _MOST * usual if whole.sum() >= _FEWEST_TRIALS else usual + np.inf
        highest = np.array([np.clip(nominal, _LEAST * usual[0], most[0]), most[1]])
        highest = highest.clip(_NEGLIGIBLE * nominal)
        widespread = (most[1] * _WIDESPREAD / _MOST).clip(_NEGLIGIBLE * nominal)
        # Blinks are alike in every room. Only an EOG that is hardly ever calm gets more room.
        eyes, calm = types == "eog", np.percentile(sizes[0, whole], 25, axis=0, method="lower")
        highest[0, eyes] = np.maximum(nominal, 2 * calm)[eyes]
        highest[1, eyes] = widespread[eyes] = np.inf
        frontal = np.isin(rows, _in_place_of_eog(sensors))
        blinks[frontal] = np.maximum(_BLINK, 2 * calm)[frontal]
    return AmplitudeLimits(rows, types, lag, highest, widespread, blinks), sizes[:, whole]


def _in_place_of_eog(sensors: Sensors) -> Array:
    """The electrodes that show an EEG's blinks if it has no EOG. Beside MEG, they reject none."""
    if usual_modality(sensors) != "eeg" or len(sensors.of_kind("eog")) or not sensors.electrodes:
        return np.zeros(0, int)
    rows = near_eyes(sensors)
    return rows[np.abs(sensors.electrodes.xyz[rows, 0]) < _BROW]  # F7 and F8 have temporal spikes.


def _spread(onsets: Array) -> Array:
    """A sample from all parts of the recording. Its steps are uneven, lest they match a cycle."""
    if len(onsets) <= _SAMPLED:
        return onsets
    shares = (np.arange(_SAMPLED) + np.random.default_rng(0).random(_SAMPLED)) / _SAMPLED
    return onsets[(shares * len(onsets)).astype(int)]


def _usual(sizes: Array, kinds: Array) -> Array:
    """The sizes (2, rows) of a sound trial: at least those of the type's middle channel."""
    calm, middle = np.percentile(sizes, [10, 50], axis=1, method="lower")
    usual = np.minimum(middle, 2 * calm)  # Artefacts may spoil most of the trials.
    for kind in set(kinds):
        alike = kinds == kind
        usual[:, alike] = usual[:, alike].clip(np.median(usual[:, alike], axis=1, keepdims=True))
    return usual


def _broken(limits: AmplitudeLimits, sizes: Array, frontal: Array) -> Array:
    """The rows of channels that often pass a limit alone. A field would reach others too."""
    faults = np.zeros(sizes.shape[1:], bool)
    for kind in set(limits.kinds):
        if (alike := limits.kinds == kind).sum() < _FEWEST_PEERS:
            continue
        own, highest = sizes[..., alike], limits.highest[:, None, alike].clip(max=NOMINAL[kind])
        fourth = np.sort(own, axis=2)[..., -4, None]
        faults[:, alike] = ((own > highest) & (own > _ALONE * fourth)).any(axis=0)
    if (eyes := np.isin(limits.rows, frontal)).sum() > 1:  # A blink may reach two electrodes only.
        own = sizes[0][:, eyes]
        faults[:, eyes] &= own > 2 * np.sort(own, axis=1)[:, -2, None]
    return limits.rows[faults.sum(axis=0) > max(_OFTEN * len(faults), 2)]
