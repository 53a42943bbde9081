"""One recording to which a recipe is applied, with what is known to belong to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Case:
    """A recording, its patient's own files, and the decisions already made for that patient.

    `files` are by role: the names that a recipe gives its other files, such as "anatomy", "trans"
    or "noise", and "events", "calibration" and "cross_talk", which any recipe honours. `decisions`
    maps a step of the recipe, by its name there or its command, to arguments, such as
    `{"mark-bad": {"bad": ["MEG 2443"]}}`. `warnings` are doubts about the case itself.
    """

    name: str
    recording: Path
    files: Mapping[str, Path] = field(default_factory=dict)
    decisions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
