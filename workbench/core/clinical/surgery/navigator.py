"""Burning markers into an MRI, and checking that it is the right one."""

import numpy as np
import scipy

from workbench.core.anatomy.face import blank_face
from workbench.core.data import Array, Coregistration, Sensors, Volume
from workbench.core.data.navigator import NavigatorImages

_MARKER_BRIGHTNESS = 1.25
_TAIL_RADIUS, _RIM = 0.001, 0.001
_LEAST_CORRELATION, _PROBE_SHIFT, _PROBES = 0.6, 0.003, 40_000


def marked(images: NavigatorImages) -> Volume:
    """The volume with its markers, which are brighter than any tissue. Whole numbers stay whole."""
    volume = images.volume
    low, high = float(volume.data.min()), float(volume.data.max())
    white = np.ceil(low + _MARKER_BRIGHTNESS * (high - low or 1))
    kind = volume.data.dtype
    if kind.kind in "iu" and white > np.iinfo(kind).max:
        kind = np.dtype(np.int16 if white < 2**15 else np.int32 if white < 2**31 else np.float32)
    data = volume.data.astype(kind)
    if images.deidentified:
        blank_face(data, volume, images.face, low)
    radius = images.diameter / 2
    for position in images.positions:  # A dark rim tells a marker from fat or a vessel.
        data[_rod(volume, position, position, radius + _RIM)] = low
    for position, direction in zip(images.positions, images.directions, strict=True):
        data[_rod(volume, position, position, radius)] = white
        if images.tail:
            data[_rod(volume, position, position + images.tail * direction, _TAIL_RADIUS)] = white
    for position in images.members:
        data[_rod(volume, position, position, radius / 2)] = white
    return Volume(data, volume.affine, volume.frame)


def segments_of(images: NavigatorImages, volume: Volume) -> list[Array]:
    """Return the indices (k, 3) in `volume` of each marker's ball and of its members' balls."""
    radius, segments = images.diameter / 2, []
    for row, position in enumerate(images.positions):
        members = () if images.owners is None else images.members[images.owners == row]
        balls = [_rod(volume, position, position, radius)]
        balls += [_rod(volume, each, each, radius / 2) for each in members]
        segments.append(np.unique(np.hstack(balls).T, axis=0))
    return segments


def _rod(volume: Volume, start: Array, end: Array, radius: float) -> tuple[Array, ...]:
    """The indices of the voxels within `radius` of a line, and those that it passes through."""
    length = float(np.linalg.norm(end - start))
    line = volume.indices(np.linspace(start, end, int(2 * length / volume.voxel_size.min()) + 2))
    reach = radius * np.linalg.norm(np.linalg.inv(volume.affine[:3, :3]), axis=1)
    first, last = np.floor(line.min(axis=0) - reach), np.ceil(line.max(axis=0) + reach)
    box = np.indices((last - first + 1).astype(int)).reshape(3, -1).T + first
    offsets = volume.positions(box) - start
    along = np.clip(offsets @ (end - start) / (length**2 or 1), 0, 1)
    near = np.linalg.norm(offsets - along[:, None] * (end - start), axis=1) <= radius
    indices = np.vstack([box[near], np.rint(line)]).astype(int)
    return tuple(indices[((indices >= 0) & (indices < volume.data.shape)).all(axis=1)].T)


def is_within(volume: Volume, xyz: Array) -> Array:
    """Whether each of the positions (n, 3) lies in a voxel."""
    indices = np.rint(volume.indices(xyz))
    return np.asarray(((indices >= 0) & (indices < volume.data.shape)).all(axis=1))


def is_same_scan(first: Volume, second: Volume) -> bool:
    """Whether two volumes show one head in one place, to about 2 mm.

    In each half of the head they must be alike, and more so than after a small shift. Voxels that
    are blank in `first` do not count, so that it may be a stripped or resampled copy.
    """
    stride = max(1, round((first.data.size / _PROBES / 4) ** (1 / 3)))
    coarse = first.data[::stride, ::stride, ::stride]
    bright = coarse > coarse.mean()
    xyz, values = first.positions(np.argwhere(bright) * stride), coarse[bright].astype(float)
    shifts = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) * _PROBE_SHIFT
    indices = second.indices(xyz + shifts[:, None])
    shared = ((indices > 0) & (indices < np.array(second.data.shape) - 1)).all(axis=(0, 2))
    if not len(xyz) or shared.mean() < 0.5:
        return False
    xyz, values = xyz[shared], values[shared]
    samples = np.array([second.sample(xyz + shift) for shift in shifts])
    lower = (xyz <= np.median(xyz, axis=0)).T
    for half in (*lower, *~lower):
        with np.errstate(invalid="ignore", divide="ignore"):
            likeness = np.corrcoef(values[half], samples[:, half])[0, 1:]
        if not (likeness[0] > _LEAST_CORRELATION and likeness.argmax() == 0):
            return False
    return True


def with_square_pixels(volume: Volume) -> Volume:
    """`volume`, resampled if its axes are not at right angles, which DICOM cannot describe."""
    axes = volume.affine[:3, :3] / volume.voxel_size
    if np.allclose(axes.T @ axes, np.eye(3), atol=5e-5):
        return volume
    left, _, right = np.linalg.svd(axes)
    affine = volume.affine.copy()
    affine[:3, :3] = left @ right * volume.voxel_size
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(volume.data.shape) - 1)
    reached = Volume(volume.data, affine).indices(volume.positions(corners))
    first, last = np.rint(reached.min(axis=0)), np.rint(reached.max(axis=0))
    affine[:3, 3] += affine[:3, :3] @ first
    shape, to_source = (last - first + 1).astype(int), np.linalg.solve(volume.affine, affine)
    data = scipy.ndimage.affine_transform(volume.data, to_source, 0, tuple(shape), order=1)
    return Volume(data, affine, volume.frame)


def is_other_visit(fit: Coregistration, sensors: Sensors, within: float = 1e-5) -> bool:
    """Whether `fit` was made from digitised points that `sensors` lack, to `within` (m)."""
    if sensors.digitization is None or not len(fit.points.xyz):
        return False
    distances, _ = scipy.spatial.KDTree(sensors.digitization.xyz).query(fit.points.xyz)
    return bool(distances.max() > within)
