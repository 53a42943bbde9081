"""Signal-space projection: the principal field patterns of interference, by sensor type.

Uusitalo and Ilmoniemi 1997; Parkkonen 2009.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Epochs, Projections, Recording, Sensors
from workbench.core.data.losses import tell_loss, tell_lost_channels
from workbench.core.data.operators import PrincipalProjection, projection_keys
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import note, stage, warn
from workbench.core.messages import USUAL_LOSS

_MOST_EVENTS = 500
_FEW_EVENTS = 5
_OUTLIER = 4.0
_ONE_CHANNEL, _FEW_CHANNELS, _MOST_FAULTY = 0.5, 20, 0.05
_NO_SAMPLES = "Choose other data, or mark the channels without samples as bad."


class Wanted(NamedTuple):
    """Up to `most` vectors; after the first, only those with `least` of the variance."""

    most: int
    least: float = 0.0


def span_products(
    recording: Recording, rows: Array, spans: Sequence[tuple[int, int]], skip_bad: bool
) -> Array:
    """The sum (rows, rows) of outer products over the sample `spans`, each about its own mean."""
    products, used = np.zeros((len(rows), len(rows))), 0
    for done, (start, stop) in enumerate(spans):
        count, total, level = 0, np.zeros(len(rows)), None
        with stage(done / len(spans), (done + 1) / len(spans)):
            for data in recording.usable_blocks(start, stop, rows, skip_bad):
                if data.size:
                    # Offsets can be thousands of times the signal; this keeps the precision.
                    level = data[:, :1].copy() if level is None else level
                    data -= level
                    count, total = count + data.shape[1], total + data.sum(axis=1)
                    products += data @ data.T
        products -= np.outer(total, total) / max(count, 1)
        used += count
    if used < 2:
        raise InputError(f"No good samples are left for the projections. {_NO_SAMPLES}")
    return products


def event_products(
    recording: Recording, rows: Array, samples: Array, window: tuple[float, float], average: bool
) -> Array:
    """The outer products (rows, rows) in a `window` (s) around `samples`: of the trials' average,
    or of all trials. Those in skips and bad spans are left out, and so are huge ones."""
    first, last = (round(time * recording.sfreq) for time in window)
    if last <= first:
        raise InputError("The window must end after it begins, as in -200 400.")
    epochs = Epochs(recording, samples, first, last - first + 1)
    clear = recording.clear_of_bad_spans(samples + first, epochs.length)
    trials = np.flatnonzero(epochs.inside & clear)
    if len(trials) > _MOST_EVENTS:
        trials = trials[np.linspace(0, len(trials) - 1, _MOST_EVENTS).round().astype(int)]
    with stage(0.0, 0.7):
        products, sizes = _summed(epochs, trials, rows, average)
    saved = np.isfinite(sizes).all(axis=1)
    if not saved.any():
        raise InputError(
            f"None of the {len(samples)} events has its whole window in good data. {_NO_SAMPLES}"
        )
    kept = (sizes <= _OUTLIER * np.median(sizes[saved], axis=0)).all(axis=1)
    if (saved & ~kept).any():
        tell_loss(
            f"{(saved & ~kept).sum()} of {saved.sum()} events were left out as far too large.",
            (saved & ~kept).sum(),
            saved.sum(),
            USUAL_LOSS,
        )
        with stage(0.7, 1.0):
            products = _summed(epochs, trials[kept], rows, average)[0]
    if kept.sum() < _FEW_EVENTS:
        warn(f"The projections rest on {kept.sum()} of the events, so they hold brain signal too.")
    return products


def _summed(epochs: Epochs, trials: Array, rows: Array, average: bool) -> tuple[Array, Array]:
    """The products of the whole trials, and each trial's size (trials, sensor types)."""
    kinds = np.array(epochs.recording.sensors.kinds)[rows]
    members = kinds[:, None] == np.unique(kinds)
    total = np.zeros((len(rows), epochs.length if average else len(rows)))
    sizes = np.zeros((len(trials), members.shape[1]))
    for place, trial in enumerate(epochs.each(trials, rows)):
        sizes[place] = np.sqrt(trial.var(axis=1) @ members)
        if np.isfinite(sizes[place]).all():
            centred = trial - trial.mean(axis=1, keepdims=True)
            total += centred if average else centred @ centred.T
    return total @ total.T if average else total, sizes


def _patterns(products: Array, own: Array) -> tuple[Array, Array]:
    """Falling shares of the variance (own,), and their vectors (own, own)."""
    values, vectors = np.linalg.eigh(products[np.ix_(own, own)])
    shares = values[::-1] / values.sum() if values.sum() > 0 else np.zeros(len(own))
    return shares, vectors[:, ::-1]


def _faulty(products: Array, own: Array, wanted: Wanted) -> Array:
    """Those of `own` that fill a wanted vector alone. No field is so narrow: the channel is
    broken, and its vector would take the place of the artefact's."""
    left = own
    while len(left) > _FEW_CHANNELS and len(own) - len(left) <= _MOST_FAULTY * len(own):
        shares, vectors = _patterns(products, left)
        count = min(wanted.most, max(int((shares > max(wanted.least, 1e-12)).sum()), 1))
        alone = (vectors[:, :count] ** 2).max(axis=1) > _ONE_CHANNEL
        if not alone.any():
            return np.setdiff1d(own, left)
        left = left[~alone]
    return own[:0]  # So many are no faults: there is no shared field here.


def principal_vectors(
    sensors: Sensors,
    rows: Array,
    products: Array,
    wanted: dict[str, Wanted],
    title: str,
    skip_faulty: bool = False,
) -> tuple[PrincipalProjection, ...]:
    """The leading eigenvectors of `products` (rows, rows), for each sensor type apart.

    With `skip_faulty`, they leave out the channels that would have a vector to themselves.
    """
    found = []
    for kind, (count, least) in wanted.items():
        own = np.flatnonzero(np.array(sensors.kinds)[rows] == kind)
        if skip_faulty and len(faulty := _faulty(products, own, wanted[kind])):
            own = np.setdiff1d(own, faulty)
            tell_lost_channels(
                f"Left out of the projections as broken: {listing(sensors.names_of(rows[faulty]))}."
                " Mark such channels bad.",
                sensors,
                sensors.names_of(rows[faulty]),
            )
        shares, vectors = _patterns(products, own)
        possible = int((shares > 1e-12).sum())
        if possible < count and not least:
            note(f"The {kind} channels have only {possible} field patterns here, not {count}.")
        names = sensors.names_of(rows[own])
        for number in range(min(count, possible)):
            if number and shares[number] < least:
                break
            vector, name = vectors[:, number], f"{title} {kind} {number + 1}"
            peak = int(np.abs(vector).argmax())
            if len(own) > _FEW_CHANNELS and vector[peak] ** 2 > _ONE_CHANNEL:
                warn(f"{name} is mostly {names[peak]}. Mark that channel bad, and run this again.")
            upright = np.sign(vector[peak]) * vector[None]
            found.append(PrincipalProjection(name, names, upright, variance=float(shares[number])))
    if not found:
        raise InputError("The channels are flat here, so there is nothing to project out.")
    return tuple(found)


def switched(sensors: Sensors, off: Sequence[str], add: Sequence[Projections]) -> Sensors:
    """Return the sensors with more projections, and with those named in `off`, or "all", off."""
    projections = sensors.projections
    for more in add:
        names = [name for each in more.items for name in each.channels]
        if names and all(sensors.find(name) is None for name in names):
            raise InputError(
                f"These projections are for other channels ({listing(names, 3)}). "
                "Add some that were made on this system."
            )
        projections += more.items
    keyed = dict(zip(projection_keys(projections), projections, strict=True))
    for key in [key for key, each in keyed.items() if not each.applied] if "all" in off else off:
        if key not in keyed:
            raise unknown("projection", key, keyed)
        if keyed[key].applied:
            raise InputError(
                f"{key!r} has been applied to these samples, and cannot be switched off."
            )
        keyed[key] = replace(keyed[key], enabled=False)
    return replace(sensors, projections=tuple(keyed.values()))
