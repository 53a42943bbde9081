"""An MRI with dipoles marked in it, for a surgical navigator or an archive."""

import re

from workbench.core.data.anatomy import DicomSeries, Volume
from workbench.core.data.dipoles import Dipoles
from workbench.core.data.identity import Identity
from workbench.core.data.symbols import SYMBOLS, Symbol
from workbench.core.record import Array, record

_COLOUR = re.compile("#[0-9a-fA-F]{6}")


@record("navigator-images")
class NavigatorImages:
    """An unmarked `volume` in the scanner's frame, and the n markers to burn into it.

    Of `dipoles` (head frame), `positions` and unit `directions` (n, 3) are in the scanner's frame.
    Each is a ball of `diameter` with a `tail` along its current. `members` (m, 3) get smaller
    balls. `series` is the DICOM series that `volume` came from, and `patient` whom it shows.

    `face` (k, 4) are planes; a point p is in the face if [p, 1] gives a positive product with the
    first and with any other. Images that are `deidentified` are written without it.

    `functions` are n keys of `SYMBOLS`, and `owners` (m,) each member's marker, from 0. If
    `segmented`, a DICOM series comes with a segmentation. `numbers` are those in the report.
    """

    volume: Volume
    dipoles: Dipoles
    positions: Array
    directions: Array
    members: Array
    diameter: float
    tail: float
    face: Array
    description: str
    patient: Identity
    series: DicomSeries | None = None
    deidentified: bool = False
    functions: tuple[str, ...] = ()
    owners: Array | None = None
    segmented: bool = False
    numbers: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def marker_numbers(self) -> list[int]:
        """The number of each marker: that in the report, or else from 1 up."""
        return list(self.numbers or range(1, len(self) + 1))

    @property
    def names(self) -> list[str]:
        """The name of each marker: its dipole's, or else "Dipole N"."""
        return [self.dipoles.review(row).name or f"Dipole {row + 1}" for row in range(len(self))]

    @property
    def symbols(self) -> list[Symbol]:
        """The symbol of each marker's function, in the user's colour if one was chosen."""
        found = []
        for row, function in enumerate(self.functions or [""] * len(self)):
            usual, own = SYMBOLS.get(function, SYMBOLS["dipole"]), self.dipoles.review(row).colour
            found.append(usual._replace(colour=own) if _COLOUR.fullmatch(own) else usual)
        return found
