"""The kinds of FIF file: how each is told by its content, and which names claim to be one."""

import re
from collections.abc import Iterable
from enum import Enum
from pathlib import Path

from workbench.core import data
from workbench.core.errors import InputError


class FifKind(Enum):
    """The kinds of FIF file. Each value finishes the sentence "This file holds ..."."""

    RECORDING = "a recording"
    TRIALS = "trials"
    AVERAGES = "averages"
    DIPOLES = "dipoles with their waveforms"
    SPECTRA = "power spectra"
    ICA = "an ICA decomposition"
    INVERSE = "an inverse operator"
    FORWARD = "a forward model"
    MORPH = "a morph map between two cortices"
    MRI = "an MRI set"
    SOURCES = "a source space"
    BEM = "BEM surfaces"
    BEM_SOLUTION = "a BEM solution"
    SCALP = "a scalp surface"
    CONDUCTOR = "a conductor model"
    COVARIANCE = "a covariance"
    HEADER = "a measurement's header without its samples"
    CROSS_TALK = "a cross-talk matrix"
    CALIBRATION = "a fine calibration"
    COMPENSATION = "CTF compensation data"
    DERIVATIONS = "channel derivations"
    ANNOTATIONS = "annotations"
    EVENTS = "an event list"
    PROJECTIONS = "projections"
    BAD_CHANNELS = "a list of bad channels"
    TRANSFORM = "a transform"
    LANDMARKS = "MRI landmarks"
    POINTS = "digitised points"
    UNKNOWN = "nothing that is known here"


# A file keeps what it was made from beside its main block, so the first that is there decides.
_BY_TOP_BLOCK = {
    FifKind.ICA: {374},
    FifKind.INVERSE: {356},
    FifKind.RECORDING: {102, 112, 119},
    FifKind.TRIALS: {373, 122},  # Early versions of mne used the second.
    FifKind.AVERAGES: {104},
    FifKind.FORWARD: {352},
    FifKind.MORPH: {360, 362, 363, 364},
    FifKind.MRI: {200, 201, 205},
    FifKind.SOURCES: {351},
    FifKind.BEM: {310, 311},
    FifKind.CONDUCTOR: {300, 312},
    FifKind.COVARIANCE: {355},
    FifKind.HEADER: {101},
    FifKind.CROSS_TALK: {501},
    FifKind.CALIBRATION: {503},
    FifKind.COMPENSATION: {370},
    FifKind.DERIVATIONS: {372},
    FifKind.ANNOTATIONS: {3810},
    FifKind.EVENTS: {361},
    FifKind.PROJECTIONS: {313},
    FifKind.BAD_CHANNELS: {359},
}
_BY_ASPECT = {200: FifKind.DIPOLES, 106: FifKind.SPECTRA}
_POINTS_BLOCK, _ORIGIN_BLOCK, _MRI_FRAME = 107, 358, 5

_BY_ENDING = {
    # MaxFilter's users add what it did, and "trans" then stands for a new head position.
    r"raw|meg|i?eeg|nirs|raw[-_]t?sss|t?sss(_mc)?_trans": FifKind.RECORDING,
    "epo": FifKind.TRIALS,
    "ave": FifKind.AVERAGES,
    "dip": FifKind.DIPOLES,
    "ica": FifKind.ICA,
    "inv": FifKind.INVERSE,
    "fwd": FifKind.FORWARD,
    "morph": FifKind.MORPH,
    "src": FifKind.SOURCES,
    "bem": FifKind.BEM,
    "sol": FifKind.BEM_SOLUTION,
    r"(?<=-)head(-dense|-medium|-sparse)?": FifKind.SCALP,
    "cov": FifKind.COVARIANCE,
    "info": FifKind.HEADER,
    "ct_sparse": FifKind.CROSS_TALK,
    "annot": FifKind.ANNOTATIONS,
    "eve": FifKind.EVENTS,
    "proj": FifKind.PROJECTIONS,
    "trans": FifKind.TRANSFORM,
    "fiducials": FifKind.LANDMARKS,
    "dig": FifKind.POINTS,
}
_WHAT_WAS_DONE = re.compile(r"_(ica|proj)\.fif(\.gz)?$", re.IGNORECASE)
"""People add these to the name of a measurement that they have cleaned."""
_WRITTEN: dict[type, tuple[FifKind, str]] = {
    data.Recording: (FifKind.RECORDING, "_raw"),
    data.Averages: (FifKind.AVERAGES, "-ave"),
    data.Anatomy: (FifKind.BEM, "-bem"),
    data.Covariance: (FifKind.COVARIANCE, "-cov"),
    data.Projections: (FifKind.PROJECTIONS, "-proj"),
    data.Transform: (FifKind.TRANSFORM, "-trans"),
    data.Coregistration: (FifKind.TRANSFORM, "-trans"),
    data.Annotations: (FifKind.ANNOTATIONS, "-annot"),
    data.SourceSpace: (FifKind.SOURCES, "-src"),
    data.Forward: (FifKind.FORWARD, "-fwd"),
    data.Events: (FifKind.EVENTS, "-eve"),
}


def kind_of(top: set[int], aspects: set[int], has_transform: bool, frame: int | None) -> FifKind:
    """Return the kind of a FIF file.

    It follows from the `top` blocks, the kinds of its data sets' `aspects`, whether a transform
    lies at the top, and the `frame` of its digitised points.
    """
    for kind, blocks in _BY_TOP_BLOCK.items():
        if kind is FifKind.AVERAGES and top & blocks:
            return next((other for code, other in _BY_ASPECT.items() if code in aspects), kind)
        if top & blocks:
            return kind
    if top - {_POINTS_BLOCK, _ORIGIN_BLOCK}:
        return FifKind.UNKNOWN
    if has_transform:
        return FifKind.TRANSFORM
    if _POINTS_BLOCK in top:
        return FifKind.LANDMARKS if frame == _MRI_FRAME else FifKind.POINTS
    return FifKind.UNKNOWN


def claimed_by(name: str) -> FifKind | None:
    """Return the kind that other programs expect of a file so named, or of its split parts."""
    for ending, kind in _BY_ENDING.items():
        if re.search(rf"(^|[-_. ])({ending})(-\d+)?\.fif(\.gz)?$", name, re.IGNORECASE):
            return kind
    return None


def check_name(result: type, path: Path, endings: Iterable[str]) -> None:
    """Refuse to write a result of this type under the name of another kind of FIF file.

    Among the `endings` that it has writers for, a plugin's may be such a name.
    """
    if any(claimed_by(each) and path.name.lower().endswith(each) for each in endings):
        return
    if result in (data.Recording, data.Averages) and _WHAT_WAS_DONE.search(path.name):
        return
    claimed = claimed_by(path.name)
    if result is data.Recording and claimed is FifKind.TRIALS:
        return  # Its writer sees whether it consists of trials.
    if claimed and result in _WRITTEN and claimed is not _WRITTEN[result][0]:
        kind, ending = _WRITTEN[result]
        raise InputError(
            f"The name {path.name!r} says that the file holds {claimed.value}, but it would hold "
            f"{kind.value}. Give a name that ends in {ending}.fif."
        )
