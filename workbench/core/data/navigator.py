"""An MRI with dipoles marked in it, for a surgical navigator or an archive."""

from workbench.core.data.anatomy import DicomSeries, Volume
from workbench.core.data.dipoles import Dipoles
from workbench.core.data.identity import Identity
from workbench.core.record import Array, record


@record("navigator-images")
class NavigatorImages:
    """An unmarked `volume` in the scanner's frame, and the n markers to burn into it.

    Of `dipoles` (head frame), `positions` and unit `directions` (n, 3) are in the scanner's frame.
    Each is a ball of `diameter` with a `tail` along its current. `members` (m, 3) get smaller
    balls. `series` is the DICOM series that `volume` came from, and `patient` whom it shows.

    `face` (k, 4) are planes; a point p is in the face if [p, 1] gives a positive product with the
    first and with any other. Images that are `deidentified` are written without it.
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

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def names(self) -> list[str]:
        """The name of each marker: its dipole's, or else "Dipole N"."""
        return [self.dipoles.review(row).name or f"Dipole {row + 1}" for row in range(len(self))]
