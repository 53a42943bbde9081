"""What a surgeon wants to see beside the landmarks."""

from workbench.core.data.anatomy import Anatomy, Volume
from workbench.core.data.geometry import Surface
from workbench.core.record import record


@record("structure")
class Structure:
    """A lesion or the vessels (its `kind`) of `anatomy`: a 0/1 `mask` and its `surface`, both in
    the "mri" frame. `notes` say how it was made. `image` is the second volume that it came from, as
    it was placed in that frame."""

    name: str
    kind: str
    anatomy: Anatomy
    mask: Volume
    surface: Surface
    notes: tuple[str, ...] = ()
    image: Volume | None = None
