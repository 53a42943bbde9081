"""The findings as a binary segmentation (PS3.3, A.51), with one segment for each."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench import __version__
from workbench.core.clinical.surgery.navigator import segments_of
from workbench.core.data import Array, Volume
from workbench.core.data.navigator import NavigatorImages
from workbench.io.dicom.derived import NOTICE
from workbench.io.dicom.filing import MAKER, long_string
from workbench.io.dicom.header import PATIENT_AND_STUDY

_SERIES_OFFSET, _SHORT_TEXT = 100, 1024
_TIMES = [
    f"{what}{part}"
    for what in ("InstanceCreation", "Series", "Content")
    for part in ("Date", "Time")
]


def _description(images: NavigatorImages, row: int) -> Any:
    import highdicom
    from pydicom.sr.coding import Code

    name, symbol = images.names[row], images.symbols[row]
    segment = highdicom.seg.SegmentDescription(
        row + 1,
        long_string(f"{images.marker_numbers[row]}. {name}"),
        segmented_property_category=Code("246464006", "SCT", "Function"),
        segmented_property_type=Code("12738006", "SCT", "Brain"),
        algorithm_type="SEMIAUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(
            "MEG dipole fit", Code("DIPOLE", "99MEGWB", "Equivalent current dipole"), __version__
        ),
        display_color=highdicom.color.CIELabColor.from_rgb(*bytes.fromhex(symbol.colour[1:7])),
    )
    whole = f"{symbol.title} ({symbol.shape} in the report): {' '.join(name.split())}"
    segment.SegmentDescription = whole.encode()[:_SHORT_TEXT].decode(errors="ignore")
    return segment


def _frames(found: Any, slices: Sequence[Any], segments: Sequence[Array]) -> bytes:
    """The bits of each frame that `found` lists, end to end."""
    places = {each.SOPInstanceUID: k for k, each in enumerate(slices)}
    rows, columns = slices[0].Rows, slices[0].Columns
    packed = np.zeros(-(-int(found.NumberOfFrames) * rows * columns // 16) * 2, np.uint8)
    for count, frame in enumerate(found.PerFrameFunctionalGroupsSequence):
        source = frame.DerivationImageSequence[0].SourceImageSequence[0].ReferencedSOPInstanceUID
        named = frame.get("SegmentIdentificationSequence")  # A single segment is named just once.
        voxels = segments[named[0].ReferencedSegmentNumber - 1 if named else 0]
        column, row, _ = voxels[voxels[:, 2] == places[source]].T
        bits = (count * rows + row) * columns + column
        np.bitwise_or.at(packed, bits >> 3, (1 << (bits & 7)).astype(np.uint8))
    return packed.tobytes()


def segmentation(images: NavigatorImages, volume: Volume, slices: Sequence[Any]) -> Any:
    """Return the pydicom data set that segments the `slices`, whose voxels are `volume`'s."""
    import highdicom
    from pydicom.uid import generate_uid

    segments, first = segments_of(images, volume), slices[0]
    # highdicom takes overlapping segments only as a volume for each: 8 GB for 200 findings. So it
    # describes slices of one row, which say where a segment is present, and the pixels follow.
    present = np.zeros((len(slices), 1, 8, len(segments)), bool)
    for row, voxels in enumerate(segments):
        present[voxels[:, 2], ..., row] = True
    size = first.Rows, first.Columns
    for each in slices:
        each.Rows, each.Columns = present.shape[1:3]
    # It also refuses a date or a sex that an old scanner wrote its own way.
    filed = [first.pop(name) for name in PATIENT_AND_STUDY if not name.endswith("UID")]
    first.update({each.keyword: None for each in filed})
    with warnings.catch_warnings(action="ignore"):  # The source's values are filed as they are.
        found = highdicom.seg.Segmentation(
            slices,
            present,
            "BINARY",
            [_description(images, row) for row in range(len(images))],
            series_instance_uid=generate_uid(None),
            series_number=int(first.SeriesNumber) + _SERIES_OFFSET,
            sop_instance_uid=generate_uid(None),
            instance_number=1,
            manufacturer=MAKER,
            manufacturer_model_name=MAKER,
            software_versions=__version__,
            device_serial_number="none",
            content_label="MEG_FINDINGS",
            series_description=long_string(f"{images.description}, segments"),
        )
    for each in (*slices, found):
        each.Rows, each.Columns = size
    for element in filed:
        first[element.tag] = found[element.tag] = element
    found.PixelData = _frames(found, slices, segments)
    every = np.vstack(segments)
    found.SegmentsOverlap = "YES" if len(np.unique(every, axis=0)) < len(every) else "NO"
    found.ImageComments = NOTICE.partition(". ")[2]
    if images.deidentified:
        for name in (*_TIMES, "ContributingEquipmentSequence"):  # That has the time too.
            found.pop(name, None)
        found.ContentDate, found.ContentTime = "19000101", "000000"  # They may not be empty.
    return found
