"""The small coils on the head whose signals tell where it is."""

from workbench.core.record import Array, record


@record("head-coils")
class HeadCoils:
    """The coils that mark the head's position. Coil k is driven at `frequencies[k]` (Hz).

    `places` (m, 3) are the digitised coils in the head frame, in any order and possibly none.
    `initial` (n, 3), if known, is where the acquisition program found each coil, device frame.
    """

    frequencies: tuple[float, ...]
    places: Array
    initial: Array | None = None
