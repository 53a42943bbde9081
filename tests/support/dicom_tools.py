"""DICOM files as others see them: validated by dicom3tools, and read by DCMTK."""

import base64
import json
import os
import shutil
import subprocess
from typing import NamedTuple

import numpy as np
import pytest
from pydicom.datadict import keyword_for_tag


def tool(name, *arguments):
    if not shutil.which(name):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    done = subprocess.run([name, *arguments], capture_output=True, text=True, errors="replace")
    return done.stdout + done.stderr


def errors(*paths):
    """Those of each file by itself, and those of the files as one patient's."""
    lines = "\n".join(tool("dciodvfy", path) for path in paths).splitlines()
    assert sum(map(lines.count, ("MRImage", "Segmentation", "EncapsulatedPDF"))) == len(paths)
    lines += tool("dcentvfy", *paths).splitlines()
    return {line for line in lines if line.startswith("Error")}


def _plain(item):
    def value(element):
        if "InlineBinary" in element:
            return base64.b64decode(element["InlineBinary"])
        values = element.get("Value", [""])
        if element["vr"] == "SQ":
            return [_plain(each) for each in values if each]
        values = [each["Alphabetic"] if isinstance(each, dict) else each for each in values]
        return values if values[1:] else values[0]

    return {keyword_for_tag(int(tag, 16)): value(element) for tag, element in item.items()}


def attributes(path):
    """By keyword, as DCMTK parses and decodes them."""
    return _plain(json.loads(tool("dcm2json", "-q", path)))


class Segment(NamedTuple):
    """Its `colour` is L*a*b*, and `ras` (n, 3) are its voxels in the scanner's frame, in mm."""

    number: int
    label: str
    colour: np.ndarray
    ras: np.ndarray


def segments(path):
    """The segments of a binary segmentation, placed by the standard's formula (C.7.6.2.1.1)."""
    file, places = attributes(path), {}
    [shared], frames = file["SharedFunctionalGroupsSequence"], file["NumberOfFrames"]
    along, down = np.reshape(
        shared["PlaneOrientationSequence"][0]["ImageOrientationPatient"], (2, 3)
    )
    between_rows, between_columns = shared["PixelMeasuresSequence"][0]["PixelSpacing"]
    shape = frames, file["Rows"], file["Columns"]
    bits = np.unpackbits(np.frombuffer(file["PixelData"], np.uint8), bitorder="little")
    planes = bits[: np.prod(shape)].reshape(shape)
    for plane, frame in zip(planes, file["PerFrameFunctionalGroupsSequence"], strict=True):
        rows, columns = np.nonzero(plane)
        lps = np.outer(rows * between_rows, down) + np.outer(columns * between_columns, along)
        lps += frame["PlanePositionSequence"][0]["ImagePositionPatient"]
        number = (shared | frame)["SegmentIdentificationSequence"][0]["ReferencedSegmentNumber"]
        places.setdefault(number, []).append(lps * [-1, -1, 1])
    return [
        Segment(
            each["SegmentNumber"],
            each["SegmentLabel"],
            np.divide(each["RecommendedDisplayCIELabValue"], 65535) * [100, 255, 255]
            - [0, 128, 128],
            np.vstack(places[each["SegmentNumber"]]),
        )
        for each in file["SegmentSequence"]
    ]
