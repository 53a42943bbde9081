"""Reading files."""

from pathlib import Path
from typing import Annotated, Any, Literal

from workbench.io import formats
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.storage import objects


@step("Open", menu="")
def read(
    path: Annotated[
        Path,
        Param(
            "MEG data (FIF, CTF, 4D, KIT, Artemis123, FIL), dipoles, an MRI "
            "(NIfTI, MGZ, DICOM) or a "
            "FreeSurfer subject.",
            label="File",
        ),
    ],
    markers: Annotated[
        Path | None,
        Param(
            "KIT: the marker-coil file.",
            personal=True,
            otherwise="recomputed",
            label="Marker coils",
            blank="not needed",
        ),
    ] = None,
    head_points: Annotated[
        Path | None,
        Param(
            "KIT: the landmarks and coils (.elp).",
            personal=True,
            otherwise="recomputed",
            label="Landmarks",
            blank="not needed",
        ),
    ] = None,
    head_shape: Annotated[
        Path | None,
        Param(
            "KIT, 4D or Artemis123: the head shape.",
            personal=True,
            otherwise="recomputed",
            blank="not needed",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        Param(
            "4D: the config file.",
            personal=True,
            otherwise="recomputed",
            label="4D config file",
            blank="beside the data",
        ),
    ] = None,
    series: Annotated[
        str | None,
        Param(
            "DICOM: the series' number or description, if there are several.",
            personal=True,
            label="DICOM series",
            blank="the only one",
        ),
    ] = None,
    patient: Annotated[
        Literal["check", "same", "other"],
        Param(
            "In a study: check refuses a file that names someone else than its patient; same "
            "takes it as the patient's; other takes it as another member's of a group.",
            advanced=True,
            personal=True,
            otherwise="recomputed",
            label="Whose file",
            titles={
                "check": "Check the name",
                "same": "The same patient",
                "other": "Another person",
            },
        ),
    ] = "check",
    markers_after: Annotated[
        Path | None,
        Param(
            "KIT: the marker-coil file from after the run. The head is taken to lie midway.",
            personal=True,
            otherwise="recomputed",
            label="Markers after",
            blank="not measured",
        ),
    ] = None,
) -> Any:
    """Read a file; with an output, convert it.

    The companion files of KIT, 4D and Artemis123 data are found by themselves if they lie beside
    the data under their usual names. Returns what the file holds, such as a recording, averages,
    dipoles or an anatomy.
    """
    if path.suffix == objects.ENDING:
        return objects.read_object(path)
    given = {
        "markers": markers,
        "head_points": head_points,
        "head_shape": head_shape,
        "config": config,
        "markers_after": markers_after,
    }
    return formats.read(path, {role: file for role, file in given.items() if file}, series)
