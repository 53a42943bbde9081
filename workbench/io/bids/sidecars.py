"""What the sidecars of a BIDS file say: metadata, channel states and MRI landmarks."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Annotation
from workbench.core.errors import FileError
from workbench.core.feedback import collecting_warnings, warn
from workbench.io.anatomy import volumes
from workbench.io.files.access import MNE_LOCK, reading
from workbench.io.results.events import is_bad_span
from workbench.io.tables.reading import read_table
from workbench.io.tables.text import read_text

LANDMARKS = "AnatomicalLandmarkCoordinates"
_LANDMARK_NAMES = {"lpa": ("lpa",), "nasion": ("nas", "nasion"), "rpa": ("rpa",)}


def entities_of(path: Path) -> dict[str, str]:
    """Return the entities in the file's name, as `{"subject": "01", "task": "tones"}`."""
    with MNE_LOCK:
        from mne_bids import get_entities_from_fname

    found = get_entities_from_fname(path.name, on_error="ignore")
    return {key: value for key, value in found.items() if value}


def inherited(root: Path, path: Path, ending: str) -> list[Path]:
    """Return the sidecars that apply to `path` by BIDS's inheritance, the most specific first.

    A sidecar applies only if the file has all its entities, so a run never gets another's events.
    """
    own, found = entities_of(path).items(), []
    for folder in (each for each in path.parents if each.is_relative_to(root)):
        near = [*folder.glob(f"[!.]*_{ending}"), *folder.glob(ending)]
        near = [each for each in near if entities_of(each).items() <= own]
        found += sorted(near, key=lambda each: (-len(entities_of(each)), each))
    return found


def metadata(root: Path, path: Path, ending: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for sidecar in inherited(root, path, ending):
        with reading(sidecar, "JSON"):
            content = json.loads(read_text(sidecar))
        if not isinstance(content, dict):
            raise FileError(f"{sidecar} must hold one JSON object, in braces.")
        merged = content | merged
    return merged


def channel_marks(root: Path, path: Path) -> dict[str, list[str]]:
    """Return the arguments of `mark-bad` that make the recording agree with its `channels.tsv`."""
    for sidecar in inherited(root, path, "channels.tsv")[:1]:
        with reading(sidecar, "a table of channels"):
            table = read_table(sidecar, lambda keys: "name" in keys, ["name"])
        if not table.find("status"):
            break
        named: dict[str, list[str]] = {"bad": [], "good": [], "n/a": [], "": []}
        for row, (name, state) in enumerate(
            zip(table.texts("name"), table.texts("status"), strict=True)
        ):
            if state.strip().lower() not in named:
                raise FileError(
                    f"{table.where(row)}: the status is good, bad or n/a, not {state!r}."
                )
            if state.strip().lower() == "bad" and not name.strip():
                raise FileError(f"{table.where(row)}: a bad channel has no name. Fill it in.")
            named[state.strip().lower()].append(name.strip())
        stored = _stored_bads(path)
        marks = {"bad": named["bad"], "good": [each for each in named["good"] if each in stored]}
        return {state: names for state, names in marks.items() if names}
    return {}


def bad_spans(events: Path) -> list[Annotation]:
    """Return the `BAD_` rows of a table of events.

    A faulty table is reported when it is imported.
    """
    columns = ["onset", "duration", "trialtype"]
    with suppress(FileError), collecting_warnings(), reading(events, "a table of events"):
        table = read_table(events, lambda keys: keys >= {*columns}, columns)
        onsets, spans = (table.numbers(key, required=False) for key in columns[:2])
        rows = zip(onsets.tolist(), spans.tolist(), table.texts("trialtype"), strict=True)
        return [
            Annotation(onset, span if span > 0 else 0.0, label.strip())
            for onset, span, label in rows
            if is_bad_span(label) and np.isfinite(onset)
        ]
    return []


def _stored_bads(path: Path) -> list[str]:
    """A file that cannot be read is reported when its turn comes."""
    if path.name.endswith((".fif", ".fif.gz")):
        with MNE_LOCK, suppress(FileError), reading(path, "a recording"):
            import mne

            return list(mne.io.read_info(path, verbose="error")["bads"])
    return []


def landmarks(root: Path, t1: Path, subject: Path | None, session: str | None) -> dict[str, Any]:
    """Return the landmarks as arguments of `coregister`.

    They are mm in the MRI frame of `t1`, or of its FreeSurfer `subject`.

    BIDS gives voxel indices, from 0. A name may end in the session, as `NAS_ses-2`.
    """
    given = metadata(root, t1, "T1w.json").get(LANDMARKS)
    if not given:
        return {}
    try:
        named = {name.lower(): place for name, place in given.items()}
        suffixes = (f"_ses-{session}".lower(), "")
        keys = [
            next((name + end for end in suffixes for name in names if name + end in named), None)
            for names in _LANDMARK_NAMES.values()
        ]
        if None in keys:
            warn(f"The landmarks of {t1.name} were not used: LPA, NAS and RPA are all needed.")
            return {}
        voxels = np.array([named[key] for key in keys], float).reshape(3, 3)
    except (AttributeError, TypeError, ValueError):
        voxels = np.full((3, 3), np.nan)
    if not np.isfinite(voxels).all():
        raise FileError(f"In the sidecar of {t1}, each landmark must be three voxel indices.")
    with reading(t1, "an MRI volume"):
        grid = volumes.read_grid(t1)
    shape = np.array(grid.data.shape)
    # A nasion may lie just outside a tight or defaced image.
    if (np.abs(voxels - shape / 2) > 0.65 * shape).any():
        raise FileError(
            f"The landmarks in the sidecar of {t1} lie outside the image. Give voxel indices."
        )
    own = subject / "mri" / "T1.mgz" if subject else t1
    with reading(own, "an MRI volume"):
        to_mri = volumes.surface_frame(volumes.read_grid(own)).inverse()
    places = to_mri.move(grid.positions(voxels), "scanner") * 1e3
    return dict(zip(_LANDMARK_NAMES, places.round(4).tolist(), strict=True))
