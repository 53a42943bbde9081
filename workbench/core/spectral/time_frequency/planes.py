"""Power and the phase-locking factor over trials, channel by channel, kept once computed."""

import itertools
import threading
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakSet, WeakValueDictionary

import numpy as np

from workbench.core.data import Epochs
from workbench.core.data.time_frequency import BASELINE_UNITS, MEASURES, POWERS, TimeFrequency
from workbench.core.digests import content_digest
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, warn
from workbench.core.record import Array, record
from workbench.core.running.memory import RecentlyUsed
from workbench.core.running.parallel import in_order
from workbench.core.spectral.time_frequency.stft import ShortTimeFourier
from workbench.core.spectral.time_frequency.sums import TrialSums
from workbench.core.spectral.time_frequency.wavelets import Wavelets, centred

_PLANE_BYTES = 450_000_000
_TRIAL_BYTES = 128_000_000
_FEW_CHANNELS = 3
_FEW_TRIALS = 10


@dataclass(eq=False)
class _Memory:
    """What has been read and computed for one recipe. `_LOCK` guards `planes` and `used`."""

    sums: TrialSums
    planes: RecentlyUsed[int, Array] = field(default_factory=RecentlyUsed)
    used: int = 0
    bytes_each: int = 0
    reading: threading.Lock = field(default_factory=threading.Lock)
    trials: dict[int, Array] = field(default_factory=dict)

    def recall(self, row: int) -> Array | None:
        with _LOCK:
            self.used = next(_USES)
            return self.planes.get(row)

    def keep(self, row: int, planes: Array) -> None:
        """All results share one allowance, since a study keeps many of them in memory."""
        with _LOCK:
            self.planes.keep(row, planes)
            self.bytes_each = planes.nbytes
            others = sorted(set(_ALIVE) - {self}, key=lambda each: each.used)
            for stale in others[:-1]:
                stale.trials = {}
            excess = (
                sum(len(each.planes) * each.bytes_each for each in [*others, self]) - _PLANE_BYTES
            )
            for each in [*others, self]:
                while excess > 0 and len(each.planes) > _FEW_CHANNELS * (each is self):
                    excess -= each.planes.drop_oldest().nbytes


_LOCK, _USES = threading.Lock(), itertools.count()
_MEMORIES: WeakValueDictionary[str, _Memory] = WeakValueDictionary()
_ALIVE: WeakSet[_Memory] = WeakSet()  # Also those that a later run has displaced from `_MEMORIES`.


@record("trial-planes")
class TrialPlanes:
    """The recipe for the planes of `channels`, which are rows of the recording of `epochs`.

    `identity` is a digest of the other fields, by which the copies that a study loads share what
    has been computed.
    """

    epochs: Epochs
    channels: Array
    transform: Wavelets | ShortTimeFourier
    decimate: int
    identity: str

    @cached_property
    def _memory(self) -> _Memory:
        fresh = _Memory(TrialSums(self.transform, self.epochs.length, self.decimate))
        with _LOCK:
            memory = _MEMORIES.setdefault(self.identity, fresh)
            _ALIVE.add(memory)
            return memory

    def is_ready(self, row: int) -> bool:
        return row in self._memory.planes

    def read(self, measure: str, rows: Array) -> Array:
        memory = self._memory
        out = np.empty((len(rows), *memory.sums.shape), np.float32)
        missing = []
        for at, row in enumerate(map(int, rows)):
            if (planes := memory.recall(row)) is None:
                missing.append(at)
            else:
                out[at] = _measure(planes, measure)
        wanted = [int(rows[at]) for at in missing]
        trials = (self._trials(wanted[done:], done / len(wanted)) for done in range(len(wanted)))
        for done, planes in enumerate(in_order(memory.sums, trials)):
            memory.keep(wanted[done], planes)
            out[missing[done]] = _measure(planes, measure)
            progress((done + 1) / len(wanted))
        if len(memory.planes) == len(self.channels):
            memory.trials = {}
        return out

    def _trials(self, wanted: list[int], done: float) -> Array:
        """The trials (trials, samples) of the first of the `wanted` rows."""
        memory, accepted = self._memory, self.epochs.accepted
        with memory.reading:
            if (known := memory.trials.get(wanted[0])) is not None:
                return known
            # The first channels are wanted at once. After them, one pass over the file serves many.
            if memory.trials or len(wanted) > _FEW_CHANNELS:
                count = len(self.channels)
                following = [(wanted[0] + k) % count for k in range(count)]
                wanted = list(
                    dict.fromkeys(wanted + [r for r in following if not self.is_ready(r)])
                )
            most = max(_TRIAL_BYTES // (4 * len(accepted) * self.epochs.length), 1)
            rows = sorted(set(wanted[:most]))
            memory.trials = {}
            block = np.empty((len(rows), len(accepted), self.epochs.length), np.float32)
            with stage(done, done):
                for number, trial in enumerate(self.epochs.each(accepted, self.channels[rows])):
                    block[:, number] = centred(trial)
            memory.trials = read = dict(zip(rows, block, strict=True))
            return read[wanted[0]]


def _measure(planes: Array, measure: str) -> Array:
    power, evoked, plf = planes
    if measure == "induced":
        return np.maximum(power - evoked, 0)
    return {"power": power, "evoked": evoked, "plf": plf}[measure]


def time_frequency(
    title: str,
    epochs: Epochs,
    channels: Array,
    transform: Wavelets | ShortTimeFourier,
    decimate: int = 1,
    is_single: bool = False,
) -> TimeFrequency:
    """Every measure of the accepted trials of `channels`. Nothing is read until it is asked for.

    A signal that `is_single` by its nature, as a waveform is, has only its power.
    """
    transform.check(epochs.length)
    count, sensors = len(epochs.accepted), epochs.recording.sensors
    if decimate >= epochs.length:
        raise InputError(f"A trial has only {epochs.length} samples. Decimate by less than that.")
    if count < 2 and not is_single:
        raise InputError(
            f"Power and phase locking over trials need at least 2 trials, and {title} has {count}. "
            "Pool more events, shorten the window, or switch rejection off."
        )
    if count < _FEW_TRIALS and not is_single:
        warn(
            f"With only {count} trials, noise alone gives a phase-locking factor of about "
            f"{np.sqrt(np.pi / 4 / count):.2f}. Pool more events, or switch rejection off."
        )
    recipe = epochs, channels, transform, decimate
    planes = TrialPlanes(*recipe, content_digest(recipe))
    with _LOCK:
        _MEMORIES.pop(planes.identity, None)  # Running the step again computes again.
    return TimeFrequency(
        title,
        sensors.names_of(channels),
        sensors,
        np.asarray(transform.frequencies, float),
        epochs.times[::decimate],
        ("power",) if is_single else tuple(MEASURES),
        planes,
        transform.edges,
        count,
        epochs.recording.sfreq,
        method=transform.description,
    )


def relative_to(tfr: TimeFrequency, span: tuple[float, float] | None, mode: str) -> TimeFrequency:
    """Return `tfr` with its power relative to `span` (s), by default to the time before 0."""
    if tfr.unit in BASELINE_UNITS.values():
        raise InputError(f"{tfr.title} was saved in {tfr.unit}. Use a result without a baseline.")
    if mode == "none":
        return tfr.with_baseline(None, mode)
    if not set(tfr.measures) & set(POWERS):
        raise InputError(f"{tfr.title} holds no power. Set the baseline of a result of tfr.")
    result = tfr.with_baseline(span or tfr.usual_baseline, mode)
    quiet = result.times[result.baseline_samples]
    margin = min(quiet[0] - tfr.times[0], tfr.times[-1] - quiet[-1])
    # The outer third of the edge zone, about one standard deviation, loses most of the power.
    if (spoilt := margin < tfr.edges / 3).any():
        warn(
            f"Up to {tfr.frequencies[spoilt].max():g} Hz the baseline lies deep in the edge zone, "
            "where power is too low, so increases are overstated. Lengthen the window, or keep "
            f"the baseline {np.ceil(tfr.edges.max() / 3 * 1e3):g} ms from its ends."
        )
    return result
