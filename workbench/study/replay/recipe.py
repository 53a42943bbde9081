"""A recipe: steps in order, with what belongs to one patient kept apart from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

FORMAT = 1
RECORDING = "recording"
"""The role of the file that a recipe is applied to, and the name of the step that opens it."""
SITE_ROLES = ("calibration", "cross_talk")
"""Files that belong to the device rather than to a patient."""
OWN_KEYS = ("step", "label", "personal", "in_use", "with")
"""The keys of a step's table that are not its parameters."""


@dataclass(frozen=True)
class RecipeStep:
    """One step of a recipe.

    `inputs` are names of earlier steps and `files` are roles, both by parameter.

    `values` are for every patient; the `personal` parameters are decided for each. A step that is
    `in_use` is chosen for its visit or its run, as `Study.use` does.
    """

    name: str
    command: str
    inputs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    files: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    personal: tuple[str, ...] = ()
    label: str | None = None
    in_use: bool = False

    @property
    def sources(self) -> list[str]:
        return [name for names in self.inputs.values() for name in names]


@dataclass(frozen=True)
class OwnChoices:
    """The files, decisions and labels that hold only for the files with these fingerprints.

    Both are by role. The fingerprint of the recording, or else the first, identifies the patient.
    """

    fingerprints: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, Path] = field(default_factory=dict)
    decisions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Recipe:
    """A checked recipe, from `read_recipe` or `parse_recipe`.

    `source` is its file, beside which relative paths start. `files` are by role, and serve every
    case that has none of its own. `cautions` name personal values that it sets for everyone.
    """

    text: str
    source: Path | None
    title: str
    steps: tuple[RecipeStep, ...]
    files: Mapping[str, Path]
    patient: OwnChoices
    cautions: tuple[str, ...] = ()
