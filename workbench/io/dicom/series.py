"""DICOM series, of single slices or enhanced multi-frame files.

The geometry follows the standard's Image Plane module (PS3.3, C.7.6.2).
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from workbench.core.data import Anatomy, Array, Volume
from workbench.core.data.anatomy import DicomSeries
from workbench.core.errors import FileError
from workbench.core.feedback import stage
from workbench.io.anatomy.volumes import MOST_VOXELS, anatomy_of, native
from workbench.io.dicom import lossless_jpeg
from workbench.io.dicom.header import packed_header
from workbench.io.dicom.sources import dicom_streams
from workbench.io.files.access import is_dicom, reading

_LPS_MM_TO_RAS_M = np.diag([-1e-3, -1e-3, 1e-3, 1])
_LOSSLESS_JPEG = ("1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
_POSITION_TOLERANCE = 0.1
"""As a share of the distance between slices."""


class _Slice(NamedTuple):
    """A `frame` of the `file`-th file. `axes` (2, 3) lead to the next column and row (LPS, mm)."""

    file: int
    frame: int
    position: Array
    axes: Array
    shape: tuple[int, int]
    slope: float
    intercept: float
    instance: str


@dataclass
class _Series:
    number: str
    description: str
    mosaic: bool
    first: Any
    slices: list[_Slice] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"{self.description or 'no description'}, {len(self.slices)} slices"


def _dataset(file: IO[bytes] | Path, pixels: bool = False) -> Any:
    import pydicom

    dataset = pydicom.dcmread(file, stop_before_pixels=not pixels, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, uid = dataset.original_encoding[0], pydicom.uid
        syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
        dataset.file_meta.TransferSyntaxUID = syntax
    return dataset


def _value(dataset: Any, frame: int, group: str, name: str) -> Any:
    """An attribute of a frame: its own, the one that all frames share, or the file's."""
    for groups, row in [("PerFrame", frame), ("Shared", 0)]:
        items = dataset.get(f"{groups}FunctionalGroupsSequence")
        if items and (found := items[row].get(f"{group}Sequence")) and name in found[0]:
            return found[0].get(name)
    return dataset.get(name)


def _slices(dataset: Any, file: int) -> list[_Slice]:
    """Empty for a file that is not an image with a place, such as a report or a screenshot."""
    found = []
    for frame in range(int(dataset.get("NumberOfFrames") or 1)):
        position = _value(dataset, frame, "PlanePosition", "ImagePositionPatient")
        cosines = _value(dataset, frame, "PlaneOrientation", "ImageOrientationPatient")
        spacing = _value(dataset, frame, "PixelMeasures", "PixelSpacing")
        if not (position and cosines and spacing) or dataset.get("SamplesPerPixel") != 1:
            return []
        # PixelSpacing has the distance between rows first.
        axes = np.array(cosines, float).reshape(2, 3) * np.array(spacing, float)[::-1, None]
        slope, intercept = (
            float(_value(dataset, frame, "PixelValueTransformation", name) or default)
            for name, default in [("RescaleSlope", 1), ("RescaleIntercept", 0)]
        )
        shape = dataset.Columns, dataset.Rows
        corner, instance = np.array(position, float), str(dataset.get("SOPInstanceUID") or "")
        found.append(_Slice(file, frame, corner, axes, shape, slope, intercept, instance))
    return found


def _key(dataset: Any) -> tuple[str, ...]:
    """The echoes of one series are separate volumes."""
    return tuple(str(dataset.get(name) or "") for name in ("SeriesInstanceUID", "EchoNumbers"))


def _survey(path: Path) -> dict[tuple[str, ...], _Series]:
    found: dict[tuple[str, ...], _Series] = {}
    for file, (name, stream) in enumerate(dicom_streams(path)):
        with reading(path, f"DICOM, at {name}"):
            dataset = _dataset(stream)
            if slices := _slices(dataset, file):
                series = _Series(
                    str(int(dataset.get("SeriesNumber") or 0)),
                    str(dataset.get("SeriesDescription") or dataset.get("ProtocolName") or ""),
                    "MOSAIC" in (dataset.get("ImageType") or ()),
                    dataset,
                )
                found.setdefault(_key(dataset), series).slices += slices
    if not found:
        raise FileError(f"{path} holds no DICOM images with a position. Give the T1's slices.")
    images = {key: each for key, each in found.items() if each.first.get("Modality") != "SEG"}
    if images and not (is_dicom(path) and _key(_dataset(path)) in found.keys() - images):
        found = images  # A segmentation beside them is read only if its own file is given.
    return dict(sorted(found.items(), key=lambda item: (int(item[1].number), item[0])))


def _named(found: dict[tuple[str, ...], _Series]) -> dict[str, _Series]:
    """By number; those that share one are 5a, 5b and so on."""
    totals, named = Counter(each.number for each in found.values()), {}
    seen: Counter[str] = Counter()
    for each in found.values():
        rounds, letter = divmod(seen[each.number], 26)
        suffix = chr(ord("a") + letter) * (rounds + 1) if totals[each.number] > 1 else ""
        named[each.number + suffix] = each
        seen[each.number] += 1
    return named


def list_series(path: Path) -> dict[str, str]:
    """Return the names that `series` may be, each with a title."""
    with reading(path, "DICOM"):
        return {name: each.title for name, each in _named(_survey(path)).items()}


def _choose(path: Path, wanted: str | None) -> _Series:
    found = _survey(path)
    named = _named(found)
    if wanted:
        matches = [each for each in named.values() if each.description.lower() == wanted.lower()]
        matches = [named[wanted]] if wanted in named else matches
    elif is_dicom(path) and (own := found.get(_key(_dataset(path)))):
        matches = [own]
    else:
        matches = list(named.values())
    if len(matches) == 1:
        return matches[0]
    listed = "; ".join(f"{name} ({each.title})" for name, each in named.items())
    problem = "holds several DICOM series" if matches else f"has no DICOM series {wanted!r}"
    raise FileError(f"{path} {problem}. Choose one with --series: {listed}.")


def _stacked(series: _Series, where: str) -> tuple[list[_Slice], Array]:
    """The slices in order of position, and the affine (4, 4) from indices to LPS in mm."""
    first = series.slices[0]
    if series.mosaic or len(series.slices) < 2:
        kind = "a mosaic, as of fMRI" if series.mosaic else "a single slice"
        raise FileError(f"{where} is {kind}. Give all the slices of a T1.")
    if any(
        each.shape != first.shape or not np.allclose(each.axes, first.axes, atol=1e-3)
        for each in series.slices
    ):
        raise FileError(
            f"{where} has slices of different sizes or directions, as a localiser has. Give a T1."
        )
    if np.prod(first.shape, dtype=float) * len(series.slices) > MOST_VOXELS:
        raise FileError(f"{where} has more than 600³ voxels. Give a T1 of about 1 mm.")
    normal = np.cross(first.axes[0], first.axes[1])
    if not np.linalg.norm(normal) > 0:
        raise FileError(f"{where} has no usable geometry: its pixels have no size or direction.")
    normal /= np.linalg.norm(normal)
    slices = sorted(series.slices, key=lambda each: float(each.position @ normal))
    positions = np.array([each.position for each in slices])
    steps = np.diff(positions @ normal)
    if repeated := int((steps < 0.01).sum()):
        raise FileError(
            f"{where} has duplicate slices ({repeated} at a position that another has): copies, "
            "or several volumes. Keep one of each."
        )
    step = (positions[-1] - positions[0]) / (len(slices) - 1)
    regular = positions[0] + np.arange(len(slices))[:, None] * step
    if steps.max() > 1.5 * steps.min():
        raise FileError(
            f"{where} has a gap of {steps.max():.3g} mm between slices that are otherwise "
            f"{steps.min():.3g} mm apart. Slices are missing: copy the series again."
        )
    if not np.abs(positions - regular).max() < _POSITION_TOLERANCE * np.median(steps):
        raise FileError(f"{where} has slices that are not evenly stacked. Give a 3D T1.")
    affine = np.eye(4)
    affine[:3] = np.column_stack([*first.axes, step, positions[0]])
    return slices, affine


def _lossless_frames(dataset: Any) -> Array:
    from pydicom.encaps import generate_frames

    count, unused = int(dataset.get("NumberOfFrames") or 1), 16 - dataset.BitsStored
    streams = generate_frames(dataset.PixelData, number_of_frames=count)
    frames = np.stack([lossless_jpeg.decoded(e, dataset.Rows, dataset.Columns) for e in streams])
    # Up and down again, which spreads the sign over the unused bits.
    return (frames << unused).view(np.int16 if dataset.PixelRepresentation else np.uint16) >> unused


def _pixels(dataset: Any, name: str) -> Array:
    """The frames (n, rows, columns) as stored."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in _LOSSLESS_JPEG:
        return _lossless_frames(dataset)
    try:
        return dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns)
    except RuntimeError as error:
        if not syntax.is_compressed:
            raise
        raise FileError(
            f"{name} is compressed as {syntax.name}, which cannot be decoded. "
            "Export the series uncompressed, or convert it to NIfTI."
        ) from error


def _voxels(path: Path, slices: list[_Slice]) -> Array:
    """The values (columns, rows, slices), in the stored type if they need no rescaling."""
    places: dict[int, list[int]] = {}
    for place, each in enumerate(slices):
        places.setdefault(each.file, []).append(place)
    planes = {}
    for file, (name, stream) in enumerate(dicom_streams(path)):
        if file not in places:
            continue
        with reading(path, f"DICOM, at {name}"):
            frames = _pixels(_dataset(stream, pixels=True), name)
        for place in places[file]:
            each = slices[place]
            planes[place] = frames[each.frame].T
            if (each.slope, each.intercept) != (1, 0):
                planes[place] = planes[place].astype(np.float32) * each.slope + each.intercept
    return native(np.stack([planes[place] for place in range(len(slices))], axis=-1))


def read_dicom(path: Path, series: str | None = None) -> Anatomy:
    """Read one series of a folder or an archive, or the series to which a file belongs."""
    with stage(0, 0.4):
        chosen = _choose(path, series)
    slices, affine = _stacked(chosen, f"Series {chosen.number} of {path}")
    with stage(0.4, 1):
        volume = Volume(_voxels(path, slices), _LPS_MM_TO_RAS_M @ affine, "scanner")
    in_frames = int(chosen.first.get("NumberOfFrames") or 1) > 1
    origin = DicomSeries(
        packed_header(chosen.first),
        tuple(each.instance for each in slices),
        tuple(each.frame + 1 if in_frames else 0 for each in slices),
        np.array([each.position for each in slices]),
    )
    return replace(anatomy_of(chosen.description or path.name, volume), dicom=origin)
