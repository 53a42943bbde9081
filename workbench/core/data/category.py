"""Averaging categories as the Neuromag acquisition program stores them."""

from workbench.core.record import record


@record("transition")
class Transition:
    """A change on the trigger `channel` from `old_bits` to `new_bits`, each seen through its mask.

    The event is `delay` seconds after the change.
    """

    channel: str
    old_bits: int
    old_mask: int
    new_bits: int
    new_mask: int
    delay: float = 0.0


@record("category")
class Category:
    """A condition as the acquisition stored it: trials of `window` (s) around `event`.

    With a `required` transition, only those count that come `after` it (or else before it) by at
    most `within` seconds.
    """

    name: str
    window: tuple[float, float]
    event: Transition
    required: Transition | None = None
    after: bool = True
    within: float = 0.0
