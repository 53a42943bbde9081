"""Averages, covariances, projections and transforms in FIF files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Array, Averages, Covariance, Evoked, Frame, Projections, Transform
from workbench.core.data.operators import PrincipalProjection, variance_of
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.core.signal.averaging.scatter import noise_of_trials
from workbench.io.fif import aspects
from workbench.io.fif.outline import COVARIANCE_BLOCK, outline
from workbench.io.fif.sensors import (
    info_from_sensors,
    projections_from_mne,
    projections_to_mne,
    sensors_from_info,
)
from workbench.io.fif.text import from_fif, to_fif
from workbench.io.files.access import unzipped
from workbench.io.files.scratch import scratch_folder

_FRAMES: dict[int, Frame] = {1: "device", 4: "head", 5: "mri", 2002: "scanner", 2003: "mni"}
# Patterns that ICA removed go among a covariance's projections, which reach only the models.
_REMOVED = "Removed: "


def read_averages(path: Path) -> Averages:
    """Read the file's averages, with its projections applied. Repeated names get a number."""
    import mne

    with unzipped(path) as plain:
        stored = mne.read_evokeds(plain, proj=False, allow_maxshield="yes", verbose="error")
        attached, content = _attached_errors(plain), outline(plain)
        noises = _attached_noise(plain) if COVARIANCE_BLOCK in content.blocks else {}
    errors = {each.comment: each.data for each in stored if each.kind == "standard_error"}
    means = [each for each in stored if each.kind != "standard_error"]
    if not means:
        raise FileError(f"{path} holds standard errors but no average.")
    sensors = sensors_from_info(means[0].info, content.bads)
    if sensors.needs_sss:
        warn("Recorded with internal active shielding (MaxShield): run SSS before localising.")
    projected = sensors.after_projection()
    conditions: dict[str, Evoked] = {}
    noise = None
    for number, each in enumerate(stored):
        error, noise = attached[number] if attached else None, noises.get(number, noise)
        if each.kind == "standard_error":
            continue
        name = from_fif(each.comment or "Average")
        while name in conditions:
            name = f"{name} ({len(conditions) + 1})"
        evoked = Evoked(
            name,
            sensors,
            np.array(each.data, float),
            float(each.info["sfreq"]),
            float(each.times[0]),
            max(each.nave, 1),
            each.baseline and (float(each.baseline[0]), float(each.baseline[1])),
            errors.get(each.comment) if error is None else error,
            noise=noise and replace(noise, sss_rank=sensors.sss_rank or 0),
        )
        conditions[name] = replace(evoked.with_sensors(sensors), sensors=projected)
    return Averages(tuple(conditions.values()))


def _attached_errors(path: Path) -> list[Array | None]:
    """The standard error that each data set holds beside its average; empty if none has one."""
    import mne

    with scratch_folder() as scratch:
        copy = Path(scratch, "errors-ave.fif")
        if not aspects.copy_errors(path, copy):
            return []
        stored = mne.read_evokeds(copy, proj=False, allow_maxshield="yes", verbose="error")
    return [each.data if each.kind == "standard_error" else None for each in stored]


def _attached_noise(path: Path) -> dict[int, Covariance]:
    """The covariances by the numbers of their data sets. Each holds until the next."""
    with scratch_folder() as scratch:
        copies = aspects.copy_covariances(path, Path(scratch))
        return {number: read_covariance(each) for number, each in copies.items()}


def _noise_to_attach(averages: Averages) -> dict[int, Covariance]:
    """For the first condition, and each whose noise is another. Empty unless all have one."""
    found: dict[int, Covariance] = {}
    before = None
    for number, evoked in enumerate(averages.conditions):
        if not (noise := evoked.noise or noise_of_trials(evoked)):
            return {}
        scale = max(round(evoked.trials), 1) / evoked.trials  # The file holds whole trials.
        scale = 1.0 if abs(scale - 1) < 0.02 else scale
        if (noise, scale) != before:
            # The file's own header has the projections.
            found[number] = replace(noise, trials=scale, projections=(), removed=())
        before = noise, scale
    return found


def write_averages(averages: Averages, path: Path) -> None:
    import mne

    first = averages.conditions[0]
    info = info_from_sensors(first.sensors, first.sfreq)
    stored = []
    for evoked in averages.conditions:
        trials = max(round(evoked.trials), 1)
        each = mne.EvokedArray(
            evoked.data, info, evoked.start, to_fif(evoked.name), trials, verbose="error"
        )
        each.baseline = evoked.baseline
        stored.append(each)
        if evoked.standard_error is not None and np.isfinite(evoked.standard_error).all():
            stored.append(each.copy())
            stored[-1].data, stored[-1].kind = evoked.standard_error, "standard_error"
    mne.write_evokeds(path, stored, verbose="error")
    with scratch_folder() as scratch:
        copies: dict[int, Path] = {}
        for number, noise in _noise_to_attach(averages).items():
            write_covariance(noise, copies.setdefault(number, Path(scratch, f"{number}-cov.fif")))
        if copies or len(stored) > len(averages.conditions):
            aspects.attach(path, copies)


def read_covariance(path: Path) -> Covariance:
    import mne

    return covariance_from_mne(mne.read_cov(path, verbose="error"))


def covariance_from_mne(stored: Any) -> Covariance:
    """Return a copy of an `mne.Covariance`, which stands for single trials."""
    projections = projections_from_mne(stored["projs"])
    return Covariance(
        channels=tuple(stored["names"]),
        matrix=np.array(stored["data"], float),
        samples=int(stored["nfree"]) + 1,
        bads=tuple(stored["bads"]),
        projections=tuple(each for each in projections if not each.name.startswith(_REMOVED)),
        removed=tuple(
            replace(each, name=each.name.removeprefix(_REMOVED))
            for each in projections
            if each.name.startswith(_REMOVED)
        ),
    )


def write_covariance(covariance: Covariance, path: Path) -> None:
    """Write the covariance as FIF, in which it stands for single trials."""
    import mne

    mne.write_cov(path, covariance_to_mne(covariance), verbose="error")


def covariance_to_mne(covariance: Covariance) -> Any:
    """Return the covariance of single trials as `mne.Covariance`."""
    import mne

    removed = tuple(
        replace(
            each,
            name=_REMOVED + each.name,
            vectors=each.vectors / np.linalg.norm(each.vectors, axis=1, keepdims=True),
            applied=False,
        )
        for each in covariance.removed
    )
    return mne.Covariance(
        covariance.matrix * (covariance.trials or 1.0),
        list(covariance.channels),
        list(covariance.bads),
        projections_to_mne(covariance.projections + removed),
        max(covariance.samples - 1, 1),
        verbose="error",
    )


def read_projections(path: Path) -> Projections:
    import mne

    return projection_list_from_mne(mne.read_proj(path, verbose="error"))


def projection_list_from_mne(stored: Any) -> Projections:
    """Return a copy of mne's projections. None counts as applied: they may go to other data."""
    items = []
    for entry, item in zip(stored, projections_from_mne(stored), strict=True):
        if (variance := entry["explained_var"]) is not None and 0 <= variance <= 1:
            item = PrincipalProjection(**vars(item), variance=float(variance))
        items.append(replace(item, applied=False))
    return Projections(tuple(items))


def write_projections(projections: Projections, path: Path) -> None:
    import mne

    mne.write_proj(path, projection_list_to_mne(projections), verbose="error")


def projection_list_to_mne(projections: Projections) -> list[Any]:
    """Return the enabled projections as mne's, each with its share of the variance."""
    enabled = tuple(item for item in projections.items if item.enabled)
    stored = projections_to_mne(enabled)
    for entry, item in zip(stored, enabled, strict=True):
        entry["explained_var"] = variance_of(item)
    return stored


def read_transform(path: Path) -> Transform:
    import mne

    return transform_from_mne(mne.read_trans(path, verbose="error"), path)


def transform_from_mne(stored: Any, path: Path | str) -> Transform:
    """Return a copy of mne's transform. Messages call it `path`."""
    if not {stored["from"], stored["to"]} <= _FRAMES.keys():
        raise FileError(f"{path} joins coordinate frames that are not supported.")
    return Transform(
        _FRAMES[stored["from"]], _FRAMES[stored["to"]], np.array(stored["trans"], float)
    )


def write_transform(transform: Transform, path: Path) -> None:
    import mne

    mne.write_trans(path, transform_to_mne(transform), verbose="error")


def transform_to_mne(transform: Transform) -> Any:
    import mne

    numbers = {frame: number for number, frame in _FRAMES.items()}
    ends = numbers[transform.source], numbers[transform.target]
    return mne.transforms.Transform(*ends, transform.matrix)
