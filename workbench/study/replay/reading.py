"""Reading a recipe, and checking all of it before any work."""

import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

from workbench.core.data import Averages, Events, Recording
from workbench.core.errors import FileError, InputError
from workbench.core.record import RECORD_TAGS
from workbench.io.files.access import reading
from workbench.io.tables.text import read_text
from workbench.study.patient.supplying import can_be_left_out
from workbench.study.replay import values
from workbench.study.replay.locating import line_of
from workbench.study.replay.recipe import (
    FORMAT,
    OWN_KEYS,
    RECORDING,
    OwnChoices,
    Recipe,
    RecipeStep,
)
from workbench.study.replay.values import misspelt, shown
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import STEPS, Step, find_step

LARGEST_TEXT, MOST_STEPS = 2_000_000, 1000
_NAME = re.compile(r"[^\W\d][\w-]{0,79}")
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){32}""")
_SLIPS = {
    r"\\": "Put a path with backslashes in single quotes.",
    "[\u2018\u2019\u201c-\u201e]": "Type straight quotes (\"), not a word processor's curly ones.",
    "[\u00a0\u2013\u2212]": "That line's spaces or minus signs are not plain. Type them again.",
    r"=\s*-?\d+,\d": "Write decimals with a point, and several values in [brackets].",
    r"=\s*-?[\d.]+\s*[^\d\s.#]": "Write a number without its unit.",
}
_TOO_LARGE = f"is too large for a recipe (over {LARGEST_TEXT // 10**6} MB)."


def read_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Read, check and return a recipe.

    An error names the line, the step and the nearest valid name.
    """
    path = Path(path)
    if path.is_dir():
        raise FileError(f"{path} is a folder. Give a recipe's .toml file.")
    with reading(path, "a recipe"):
        if not path.is_file():
            raise FileError(f"{path} is not an ordinary file. Give a recipe's .toml file.")
        if path.stat().st_size > LARGEST_TEXT:
            raise FileError(f"{path} {_TOO_LARGE} Give a recipe's .toml file.")
        text = read_text(path)
    return parse_recipe(text, path.absolute())


def parse_recipe(text: str, source: str | os.PathLike[str] | None = None) -> Recipe:
    """Check a recipe's text, and return the recipe.

    `source` is the file that it is from, for messages and paths.
    """
    return _Reader(text, Path(source) if source else None).recipe()


def parse_toml(text: str, name: object) -> dict[str, Any]:
    """Return the tables of a TOML text. `name` is what a message calls the text."""
    try:
        if _DEEP_KEY.search(text):  # They take tomllib quadratic time and memory.
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be read.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        hint = next((hint for sign, hint in _SLIPS.items() if re.search(sign, line)), "")
        raise InputError(f"{name} is not valid TOML: {error}. {hint}".strip()) from None


def _kind_names(kinds: Sequence[type]) -> str:
    return " or ".join(kind.__name__ for kind in kinds)


class _Reader:
    def __init__(self, text: str, source: Path | None) -> None:
        self.text, self.source = text, source
        self.steps: dict[str, RecipeStep] = {}
        self.kinds: dict[str, tuple[type, ...]] = {}  # Empty where only the file can tell.
        self.declared: list[str] = []
        self.cautions: list[str] = []

    def place(self, keys: Sequence[str]) -> str:
        step = f", step {shown(keys[1])}" if keys[0] == "steps" and keys[1:] else ""
        return f"{self.source or 'The recipe'}, line {line_of(self.text, keys)}{step}"

    @contextmanager
    def at(self, *keys: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.place(keys)}: {error}") from None

    def table(self, value: Any, *keys: str, known: Sequence[str] = ()) -> dict[str, Any]:
        if not isinstance(value, dict):
            header = ".".join([*keys, "NAME"] if keys == ("steps",) else keys)
            raise InputError(f"{self.place(keys)}: Write this as a table, under [{header}].")
        for key in value:
            if known and key not in known:
                with self.at(*keys, key):
                    raise misspelt("key", key, known)
        return value

    def words(self, value: Any, *keys: str) -> str:
        if not isinstance(value, str):
            raise InputError(
                f"{self.place(keys)}: {keys[-1]} takes text in quotes, not {shown(value)}."
            )
        return value

    def document(self) -> dict[str, Any]:
        name = self.source or "The recipe"
        if len(self.text) > LARGEST_TEXT:
            raise InputError(f"{name} {_TOO_LARGE}")
        return parse_toml(self.text, name)

    def recipe(self) -> Recipe:
        document = self.document()
        version = document.get("format", FORMAT)
        if type(version) is not int or version != FORMAT:
            raise InputError(
                f"{self.place(['format'])}: The format is {shown(version)}, but this program reads "
                f"format = {FORMAT}, without quotes. A later one needs a newer MEG Workbench."
            )
        self.table(document, known=("format", "title", "steps", "files", "patient"))
        tables = self.table(document.get("steps", {}), "steps")
        if not 0 < len(tables) <= MOST_STEPS:
            raise InputError(
                f"{self.source or 'The recipe'} has {len(tables)} steps. It needs 1 to "
                f"{MOST_STEPS}, each under [steps.NAME]."
            )
        self.declared = list(tables)
        for name, table in tables.items():
            self.read_step(name, self.table(table, "steps", name))
        return Recipe(
            self.text,
            self.source,
            self.words(document.get("title", ""), "title"),
            tuple(self.steps.values()),
            self.files(document.get("files", {}), "files"),
            self.patient(document.get("patient", {})),
            tuple(self.cautions),
        )

    def files(self, table: Any, *keys: str) -> dict[str, Path]:
        roles = {role for s in self.steps.values() for each in s.files.values() for role in each}
        folder, files = self.source.parent if self.source else Path(), {}
        for role, value in self.table(table, *keys).items():
            with self.at(*keys, role):
                if keys == ("files",) and role not in (
                    known := {*roles, "calibration", "cross_talk"}
                ):
                    raise misspelt("role of a file", role, sorted(known))
                files[role] = values.file_path(value, folder)
        return files

    def patient(self, table: Any) -> OwnChoices:
        self.table(table, "patient", known=("fingerprints", "files", "decisions", "labels"))
        marks = self.table(table.get("fingerprints", {}), "patient", "fingerprints")
        if table and "fingerprints" not in table:
            raise InputError(
                f"{self.place(['patient'])}: Without [patient.fingerprints] nothing says whose "
                "these are. Export the recipe anew, or delete the [patient] tables."
            )
        decisions: dict[str, dict[str, Any]] = {}
        labels = self.table(table.get("labels", {}), "patient", "labels", known=self.declared)
        keys = "patient", "decisions"
        for name, given in self.table(table.get(keys[1], {}), *keys, known=self.declared).items():
            step, earlier = find_step(self.steps[name].command), self.declared.index(name)
            for key, value in self.table(given, *keys, name).items():
                with self.at(*keys, name, key):
                    checked = values.decided(step, {key: value}, self.declared[:earlier])
                decisions.setdefault(name, {}).update(checked)
        return OwnChoices(
            {role: self.words(v, "patient", "fingerprints", role) for role, v in marks.items()},
            self.files(table.get("files", {}), "patient", "files"),
            decisions,
            {name: self.words(text, "patient", "labels", name) for name, text in labels.items()},
        )

    def command(self, name: str, table: dict[str, Any]) -> Step[Any]:
        with self.at("steps", name):
            if not _NAME.fullmatch(name):
                raise InputError("A step's name is a letter and up to 79 letters, digits, _ or -.")
            if "step" not in table:
                raise InputError('Say which step this is, as in step = "average".')
        command = self.words(table["step"], "steps", name, "step")
        with self.at("steps", name, "step"):
            if command not in STEPS and command not in (known := values.commands()):
                raise misspelt("step", command, known)
            if name == RECORDING and command != "read":
                raise InputError(f"{RECORDING!r} is the recording itself. Choose another name.")
            return find_step(command)

    def read_step(self, name: str, table: dict[str, Any]) -> None:
        step = self.command(name, table)
        given = {key: value for key, value in table.items() if key not in OWN_KEYS}
        given |= self.table(table.get("with", {}), "steps", name, "with")
        inputs: dict[str, tuple[str, ...]] = {}
        files: dict[str, tuple[str, ...]] = {}
        plain: dict[str, Any] = {}
        order = {key: index for index, key in enumerate(step.parameters)}
        for key in sorted(given, key=lambda key: order.get(key, -1)):
            with self.at("steps", name, key):
                parameter, value = values.parameter_of(step, key, OWN_KEYS[1:3]), given[key]
                if values.is_nothing(parameter, value):
                    plain[key] = None
                elif parameter.plain is Path:
                    files[key] = tuple(map(self.role, self.members(parameter, value)))
                elif parameter.inputs and value not in parameter.choices:
                    members = self.members(parameter, value)
                    inputs[key] = tuple(self.input(parameter, each, inputs) for each in members)
                elif parameter.inputs and value in self.steps:
                    raise InputError(f"{value!r} is a choice of {key} and a step. Rename the step.")
                else:
                    plain[key] = values.plain_value(parameter, value, self.steps)
                    self.mind_personal(name, parameter, plain[key])
        with self.at("steps", name, "personal"):
            personal = self.personal(step, table.get("personal", []))
        with self.at("steps", name):
            supplied = [k for k, each in step.parameters.items() if can_be_left_out(step, each)]
            step.named((), dict.fromkeys([*given, *personal, *supplied]))
        label = self.words(table["label"], "steps", name, "label") if "label" in table else None
        if not isinstance(in_use := table.get("in_use", False), bool):
            place = self.place(["steps", name, "in_use"])
            raise InputError(f"{place}: in_use takes true or false, not {shown(in_use)}.")
        self.add(RecipeStep(name, step.name, inputs, files, plain, personal, label, in_use))

    def add(self, entry: RecipeStep) -> str:
        step = find_step(entry.command)
        kinds = tuple(k for k in get_args(step.returns) or [step.returns] if k in RECORD_TAGS)
        if step.name == "read" and entry.files.get("path") == (RECORDING,):
            kinds = Recording, Averages
        elif len(kinds) > 1 and entry.sources and step.function.__module__.startswith("workbench."):
            # Those built-in steps give back the kind that they were given, if they can.
            kinds = tuple(k for k in kinds if k in self.kinds[entry.sources[0]]) or kinds
        self.steps[entry.name], self.kinds[entry.name] = entry, kinds
        return entry.name

    def members(self, parameter: Parameter, value: Any) -> list[Any]:
        members = parameter.members(value)
        if parameter.count not in (None, len(members)):
            raise InputError(f"{parameter.name} takes {parameter.count}, not {len(members)}.")
        if not members and parameter.required:
            raise InputError(f"{parameter.name} takes at least one.")
        return members

    def role(self, value: Any) -> str:
        match value:
            case {"file": str(role)} if len(value) == 1 and _NAME.fullmatch(role):
                return role
        raise InputError(
            f'A file is named by its role, as in {{ file = "anatomy" }}, not {shown(value)}. Its '
            "path comes with each recording, or under [files] if it is the same for all."
        )

    def input(self, parameter: Parameter, value: Any, earlier: dict[str, tuple[str, ...]]) -> str:
        if isinstance(value, dict):
            path = {"path": (role := self.role(value),)}
            if Events in parameter.inputs and (first := next(iter(earlier.values()), ())):
                name = f"{role} file of {first[0]}"
                return self.add(RecipeStep(name, "import-events", {"recording": first[:1]}, path))
            if role != RECORDING:
                return self.add(RecipeStep(f"{role} file", "read", files=path))
            value = RECORDING
        if not isinstance(value, str):
            raise InputError(f"{parameter.name} takes an earlier step's name, not {shown(value)}.")
        if value == RECORDING and value not in self.declared:
            self.add(RecipeStep(RECORDING, "read", files={"path": (RECORDING,)}))
        if value not in self.steps:
            if value in self.declared:
                raise InputError(f"The step {value!r} must stand above those that use it.")
            known = dict.fromkeys([RECORDING, *self.steps, *parameter.choices])
            raise misspelt("earlier step", value, known)
        if (kinds := self.kinds[value]) and not set(kinds) & set(parameter.inputs):
            fitting = [name for name, each in self.kinds.items() if {*each} & {*parameter.inputs}]
            raise InputError(
                f"{parameter.name} takes {_kind_names(parameter.inputs)}, but {value!r} gives "
                f"{_kind_names(kinds)}." + (f" Did you mean {fitting[-1]!r}?" if fitting else "")
            )
        return value

    def personal(self, step: Step[Any], names: Any) -> tuple[str, ...]:
        names = names if isinstance(names, list) else [names]
        for name in names:
            parameter = values.parameter_of(step, str(name))
            if parameter.inputs or parameter.plain is Path:
                raise InputError(f'{name} is not a decision. Write {name} = {{ file = "ROLE" }}.')
        return tuple(dict.fromkeys(map(str, names)))

    def mind_personal(self, name: str, parameter: Parameter, value: Any) -> None:
        if parameter.spec.personal is not True or parameter.is_default(value):
            return
        if parameter.otherwise == "left unreviewed":
            raise InputError(
                f"{parameter.name} is a verdict, which a recipe never gives for every patient. "
                f'Write personal = ["{parameter.name}"], and review each study.'
            )
        if parameter.shared_part(value) != value:
            self.cautions.append(
                f"Step {name!r} gives every recording the same {parameter.name}, which usually "
                f'belongs to one patient. To decide it for each: personal = ["{parameter.name}"].'
            )
