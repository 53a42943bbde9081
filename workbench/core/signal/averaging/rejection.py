"""Which trials are left out of an average, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from workbench.core.data import Epochs, Sensors
from workbench.core.data.epochs import TrialBlock
from workbench.core.data.kinds import BRAIN
from workbench.core.signal.averaging.amplitude_limits import AmplitudeLimits
from workbench.core.signal.averaging.stored import no_responses

OUTSIDE = "outside the recording"
MISSING = "missing samples"
ANNOTATED = "bad span"
ACROSS_SEAM = "across a seam"
BY_HAND = "rejected by hand"
NO_RESPONSE = "a measure of noise"


@dataclass(frozen=True)
class Rejection:
    """What spoils a trial: a peak-to-peak amplitude (SI, by channel type) above `limits` or
    below `flat` on a good channel, an overlap with a bad span, or an onset among `by_hand`.
    The channel types in `automatic` get a limit for each channel from the data."""

    limits: Mapping[str, float] = field(default_factory=dict)
    flat: Mapping[str, float] = field(default_factory=dict)
    bad_spans: bool = True
    by_hand: Sequence[int] = ()
    automatic: Sequence[str] = ()


def screened(epochs: Epochs, rejection: Rejection) -> Epochs:
    """Reject what needs no reading."""
    begins = epochs.onsets + epochs.first
    annotated = ~epochs.recording.clear_of_bad_spans(begins, epochs.length) & rejection.bad_spans
    by_hand = np.isin(epochs.onsets, rejection.by_hand)
    seams = epochs.recording.seams
    joined = seams.searchsorted(begins, "right") < seams.searchsorted(begins + epochs.length)
    for cause, mask in [
        (OUTSIDE, ~epochs.inside),
        (BY_HAND, by_hand),
        (ANNOTATED, annotated & ~joined),
        (ACROSS_SEAM, joined & epochs.inside),
        (NO_RESPONSE, no_responses(epochs)),
    ]:
        epochs = epochs.rejecting(dict.fromkeys(np.flatnonzero(mask).tolist(), (cause,)))
    return epochs


def amplitude_causes(
    sensors: Sensors,
    block: TrialBlock,
    length: int,
    rejection: Rejection,
    automatic: AmplitudeLimits | None,
) -> list[tuple[str, ...]]:
    """Return, for each trial of the block, the channels that reject it."""
    from workbench.core.signal.averaging.kernels import ranges

    spans = ranges(block.data, block.offsets, length)
    highest = np.array([rejection.limits.get(kind, np.inf) for kind in sensors.kinds])
    lowest = np.array([rejection.flat.get(kind, -np.inf) for kind in sensors.kinds])
    if sensors.reference and len(sensors.reference_rows) == 1:
        lowest[sensors.reference_rows] = -np.inf  # It is flat, and sound.
    spoilt = ((spans > highest) | (spans < lowest)) & sensors.good
    if automatic:
        spoilt |= automatic.exceeded(block, length)
    missing = np.any(np.isnan(spans[:, sensors.of_kind(*BRAIN, "source")]), axis=1)
    return [
        (MISSING,) if gap else sensors.names_of(np.flatnonzero(channels))
        for gap, channels in zip(missing, spoilt, strict=True)
    ]
