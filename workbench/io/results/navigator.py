"""Navigator images as DICOM, as NIfTI and as a table of coordinates."""

import io
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.clinical.surgery.navigator import marked
from workbench.core.data import Table
from workbench.core.data.navigator import NavigatorImages
from workbench.core.errors import FileError
from workbench.io.dicom.derived import NOTICE, derived_images, marked_slices
from workbench.io.dicom.segmentation import segmentation
from workbench.io.files.access import is_dicom
from workbench.io.tables.writing import write_table

_SLICE_NAME = "MEG{:04}.dcm"
FIRST_FILE = _SLICE_NAME.format(1)
SEGMENTS_FILE = "SEGMENTS.dcm"
_SCANNER_SPACE = 1


def _content(dataset: Any) -> bytes:
    dataset.save_as(content := io.BytesIO(), enforce_file_format=True)
    return content.getvalue()


def _files(images: NavigatorImages) -> Iterator[tuple[str, bytes]]:
    volume, slices = marked_slices(images), []
    for image in derived_images(images, volume):
        yield _SLICE_NAME.format(int(image.InstanceNumber)), _content(image)
        del image.PixelData
        slices.append(image)
    if images.segmented:
        yield SEGMENTS_FILE, _content(segmentation(images, volume, slices))


def write_series(images: NavigatorImages, folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, content in _files(images):
        (folder / name).write_bytes(content)


def check_unmixed(images: NavigatorImages, folder: Path) -> None:
    """Refuse a folder that holds DICOM images which this export would not replace.

    A navigator might stack slices that are left from another export among the new ones.
    """
    shape = images.volume.data.shape
    axis = 2 if images.series else int(np.abs(images.volume.affine[2, :3]).argmax())
    replaced = {_SLICE_NAME.format(number + 1) for number in range(shape[axis])}
    replaced |= {SEGMENTS_FILE} if images.segmented else set()
    for each in sorted(folder.iterdir()) if folder.is_dir() else ():
        if each.name not in replaced and is_dicom(each):
            raise FileError(
                f"{folder} holds other DICOM images, such as {each.name}. Choose a new folder."
            )


def write_zip(images: NavigatorImages, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in _files(images):
            entry = zipfile.ZipInfo(name)  # Without today's date.
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, 1)


def write_nifti(images: NavigatorImages, path: Path) -> None:
    import nibabel

    volume = marked(images)
    affine = np.diag([1e3, 1e3, 1e3, 1]) @ volume.affine
    image = nibabel.Nifti1Image(volume.data, affine, dtype=volume.data.dtype)
    image.set_sform(affine, _SCANNER_SPACE)
    axes = volume.affine[:3, :3] / volume.voxel_size
    is_square = np.allclose(axes.T @ axes, np.eye(3), atol=1e-3)  # A qform cannot hold a tilt.
    image.set_qform(affine, _SCANNER_SPACE if is_square else 0)
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = NOTICE
    image.to_filename(path)


def coordinates(images: NavigatorImages) -> Table:
    """Return a table with a row for each marker.

    Each title names its frame and the way in which it grows.
    """
    dipoles, ras = images.dipoles, images.positions * 1e3
    frames = [
        ("scanner_{}_mm", ("right", "anterior", "superior"), ras),
        ("dicom_{}_mm", ("left", "posterior", "superior"), ras * [-1, -1, 1]),
        ("head_{}_mm", "xyz", dipoles.position * 1e3),
        ("current_{}", ("right", "anterior", "superior"), images.directions),
    ]
    columns = {
        title.format(axis): values.round(3)
        for title, axes, xyz in frames
        for axis, values in zip(axes, xyz.T, strict=True)
    }
    columns |= {
        "time_ms": (dipoles.time * 1e3).round(2),
        "q_nAm": (dipoles.amplitude * 1e9).round(2),
        "g_percent": (dipoles.g * 1e2).round(2),
        "volume_mm3": (dipoles.volume * 1e9).round(4),
        "region_mm": (dipoles.reach * 1e3).round(1),
    }
    numbers = np.column_stack(list(columns.values())).tolist()
    markers = zip(images.marker_numbers, images.names, numbers, images.symbols, strict=True)
    rows = ((number, name, *cells, *symbol) for number, name, cells, symbol in markers)
    return Table(("marker", "name", *columns, "function", "colour", "shape"), tuple(rows))


def write_coordinates(images: NavigatorImages, path: Path) -> None:
    table = coordinates(images)
    write_table(path, table.titles, table.rows)


WRITERS: dict[str, Callable[[NavigatorImages, Path], None]] = {
    "": write_series,
    ".zip": write_zip,
    ".nii": write_nifti,
    ".nii.gz": write_nifti,
    ".csv": write_coordinates,
    ".tsv": write_coordinates,
}
