"""A person's head, as far as it is known.

The "mri" frame is FreeSurfer's surface RAS: the scanner's axes (right, anterior, superior), with
the origin in the middle of the image. "mni" is MNI152.
"""

from dataclasses import field

import numpy as np
import scipy

from workbench.core.data.geometry import Frame, Points, Surface, Transform
from workbench.core.errors import InputError
from workbench.core.record import Array, record

SURFACE_TITLES = {
    "scalp": "scalp",
    "outer_skull": "outer skull",
    "inner_skull": "inner skull",
    "brain": "brain",
    "envelope": "brain envelope",
    "face": "detailed scalp",
}
"""The first four are closed and nested, outermost first. The envelope shows the sulci, and the
face is a scalp with nose and ears, for coregistration."""
LANDMARKS = ("lpa", "nasion", "rpa")
GOOD_EDGE = 0.87
_LITTLE_UNSURE = 0.02


@record("volume")
class Volume:
    """A volume of voxels `data` (i, j, k). `affine` (4, 4) takes indices to metres in `frame`."""

    data: Array
    affine: Array
    frame: Frame = "mri"

    @property
    def voxel_size(self) -> Array:
        """The sides (3,) of a voxel, in m."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def bounds(self) -> Array:
        """The lowest and the highest corner (2, 3) of a box around the voxels."""
        corners = self.positions(np.indices((2, 2, 2)).reshape(3, -1).T * self.data.shape - 0.5)
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def positions(self, indices: Array) -> Array:
        """Return the positions (..., 3), in m, of the voxel `indices` (..., 3)."""
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]

    def indices(self, xyz: Array) -> Array:
        """Return the fractional voxel indices of positions (..., 3)."""
        return (xyz - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T

    def sample(self, xyz: Array, nearest: bool = False) -> Array:
        """Return the values at positions (..., 3), interpolated linearly; 0 outside."""
        where = np.moveaxis(self.indices(xyz), -1, 0)
        output = self.data.dtype if nearest else np.float32
        return scipy.ndimage.map_coordinates(self.data, where, output, 0 if nearest else 1)


@record("hemisphere")
class Hemisphere:
    """One cortex. `pial`, `inflated` and `sphere` (n, 3) are other places of `white`'s vertices.

    `sphere` holds unit vectors, registered to the template. `curvature` (n,) is positive in sulci.
    `labels` (n,) index `label_names`, or are -1. `depth` (n,) is how far each vertex lies below the
    mean level of the folds, in m. `unsure` (n,) marks the vertices whose place the MRI does not
    bear out, as near a lesion. `plain_sphere` is the sphere before its registration, on which each
    vertex has its true share of the area.
    """

    white: Surface
    pial: Array | None = None
    inflated: Array | None = None
    sphere: Array | None = None
    curvature: Array | None = None
    labels: Array | None = None
    label_names: tuple[str, ...] = ()
    depth: Array | None = None
    unsure: Array | None = None
    plain_sphere: Array | None = None


@record("cortex-quality")
class CortexQuality:
    """How well a T1 bears out the cortex that was made from it.

    `edge` is the quality figure: the share of the white surface that lies on a visible edge between
    white and grey matter. `folds` is the correlation of its sulci with the template's, `thickness`
    the median thickness in m, and `unsure` the share of the surface that is marked as unsure.
    """

    edge: float
    folds: float
    thickness: float
    unsure: float

    @property
    def verdict(self) -> str:
        """The verdict: "good" or "fair". A cortex that is worse than fair is refused."""
        return "good" if self.edge >= GOOD_EDGE and self.unsure <= _LITTLE_UNSURE else "fair"


@record("dicom-series")
class DicomSeries:
    """The part of a T1's DICOM series that a series derived from it needs.

    `header` is opaque outside `io`. Each of the n slices has its file's UID in `instances`, its
    number within that file in `frames` (from 1; 0 in a file of one), and its corner in `positions`
    (n, 3), in LPS and mm as stored.
    """

    header: Array
    instances: tuple[str, ...]
    frames: tuple[int, ...]
    positions: Array


@record("anatomy")
class Anatomy:
    """All that is known of one head, in the "mri" frame.

    `surfaces` go by the keys of `SURFACE_TITLES`. `cortex` is left then right, or empty.
    `parcellation` holds numbers, which `label_names` names (by the number as text). `landmarks`
    are in the order of `LANDMARKS`. `caveat` must be shown with every result on this anatomy:
    it says, for one, that this is not the patient's own head. `head_to_mri` is set if the anatomy
    was made to fit one measurement, as a scaled template is. `dicom` is set if `t1` was read from
    DICOM, and `cortex_quality` if `cortex` was made from `t1` by this program.
    """

    name: str
    t1: Volume | None = None
    to_scanner: Transform | None = None
    to_mni: Transform | None = None
    surfaces: dict[str, Surface] = field(default_factory=dict)
    cortex: tuple[Hemisphere, ...] = ()
    parcellation: Volume | None = None
    label_names: dict[str, str] = field(default_factory=dict)
    landmarks: Points | None = None
    caveat: str = ""
    head_to_mri: Transform | None = None
    dicom: DicomSeries | None = None
    cortex_quality: CortexQuality | None = None

    @property
    def is_template(self) -> bool:
        """Whether this is the template head, scaled or not, rather than the patient's own."""
        return self.caveat.startswith("Template head")

    @property
    def has_template_cortex(self) -> bool:
        """Whether the cortex is the template's, in the template head or in the patient's skull."""
        return self.is_template or "Template cortex" in self.caveat

    def surface(self, name: str) -> Surface:
        """Return the surface of that name, or raise an `InputError` that says how to get it."""
        if name not in self.surfaces:
            remedy = "Segment its MRI first." if self.t1 else "Give an MRI or a FreeSurfer subject."
            raise InputError(f"{self.name} has no {SURFACE_TITLES[name]} surface. {remedy}")
        return self.surfaces[name]

    def skin(self) -> Surface:
        """Return the most detailed scalp that there is."""
        return self.surfaces.get("face") or self.surface("scalp")

    def label_at(self, xyz: Array) -> str:
        """Return the parcellation's label of the voxel at (3,), or "". `place_at` names a place."""
        if self.parcellation is None:
            return ""
        return self.label_names.get(
            str(int(self.parcellation.sample(xyz[None], nearest=True)[0])), ""
        )


@record("coregistration")
class Coregistration:
    """A measurement's head frame placed on an `anatomy`.

    `landmarks` (mri frame) are those that the fit began from. `points` (head frame) are the
    digitised ones, `distances` (n,) how far outside the scalp each lies (negative inside), and
    `used` (n,) marks those that were not left out as strays.
    """

    anatomy: Anatomy
    head_to_mri: Transform
    landmarks: Points | None
    points: Points
    distances: Array
    used: Array

    @property
    def median_distance(self) -> float:
        """The median distance (m) of the used points from the scalp; NaN if none is used."""
        return float(np.median(np.abs(self.distances[self.used]))) if self.used.any() else np.nan
