"""Telling of what was left out: in a note if that is an ordinary amount, else in a warning."""

from collections import Counter
from collections.abc import Iterable

from workbench.core.data.sensors import Sensors
from workbench.core.feedback import note, warn
from workbench.core.messages import SMALL_LOSS

_USUAL_CHANNELS = 0.05


def tell_loss(message: str, lost: float, total: float, usual: float = SMALL_LOSS) -> None:
    """Give a note if no more than the `usual` share of the `total` is `lost`, else a warning."""
    (note if lost <= usual * total else warn)(message)


def tell_lost_channels(message: str, sensors: Sensors, names: Iterable[str]) -> None:
    """Give a note if the channels are at most 5% of those of each type, else a warning."""
    lost, every = set(names), Counter(sensors.kinds)
    kinds = Counter(k for name, k in zip(sensors.names, sensors.kinds, strict=True) if name in lost)
    tell_loss(message, max((kinds[k] / every[k] for k in kinds), default=0), 1, _USUAL_CHANNELS)
