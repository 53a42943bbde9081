"""One parameter of a step, as read from its annotation."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np

from workbench.core.errors import InputError
from workbench.core.imaging.declared import plugged_titles
from workbench.core.on_demand import request
from workbench.core.record import RECORD_TAGS, type_name
from workbench.study.steps.relevance import Ignored
from workbench.study.steps.wording import CHANNEL_TERMS, in_plain_words, usual_label, with_capital

REQUIRED = inspect.Parameter.empty
Suggestion = Literal[
    "condition",
    "column",
    "channel",
    "selection",
    "modelled",
    "reference",
    "event",
    "category",
    "projection",
    "point",
]
Otherwise = Literal["recomputed", "left undone", "left unreviewed", "asked"]
# Far past any use, and small enough that no count of samples or voxels overflows.
_LARGEST, _LARGEST_IN_UNIT = 1e15, {"ms": 1e9, "Hz": 1e6, "mm": 1e4}


@dataclass(frozen=True)
class Param:
    """A parameter's meaning, unit and limits. Use it in `Annotated[type, Param(...)]`.

    `unit` is shown beside the field, `parts` name the members of a tuple, and `blank` says what
    None means. `suggest` lets the form offer the names that the input has. The form folds
    `advanced` parameters away. Forms, the history and the report show the `label` for the
    parameter's name, and the `titles` for its choices.

    A `personal` value belongs to one patient, so no recipe takes it to another; "in-recording"
    makes it so only where the step works on a continuous recording. `otherwise` says what then
    happens: it is "recomputed" by the default, "left undone", "left unreviewed" if it is a verdict,
    or "asked" for, as a required one is. `shared` tells the values, or the members of a sequence,
    that suit every patient after all. `item_numbers` are those of the study's own items.

    `formerly` is for a parameter that is new since release 1, or whose default means something
    else now. From the arguments of an item of that release, it gives the value that repeats it.

    A study supplies the inputs that a call leaves out; `supplied` can tell from the arguments
    given that this one is not wanted. An input may be `anyones`: another person's, too.

    Names that are the `files_of` an input are, if left empty in a study, those of the files from
    which each of its items comes.

    With `methods`, a `Literal` also takes the names of plugins' inverse methods: "all", or the
    "linear" ones.
    """

    help: str = ""
    unit: str = ""
    label: str = ""
    minimum: float | None = None
    maximum: float | None = None
    parts: tuple[str, ...] = ()
    blank: str = "none"
    suggest: Suggestion | None = None
    advanced: bool = False
    personal: bool | Literal["in-recording"] = False
    otherwise: Otherwise | None = None
    shared: Callable[[Any], bool] | None = None
    item_numbers: bool = False
    formerly: Callable[[Mapping[str, Any]], Any] | None = None
    supplied: Callable[[Mapping[str, Any]], bool] | None = None
    anyones: bool = False
    methods: Literal["all", "linear"] | None = None
    files_of: str = ""
    titles: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __repr__(self) -> str:
        """Only the meaning and the unit, so that a step's signature can be read."""
        return f"Param({self.help!r}{self.unit and f', unit={self.unit!r}'})"


@dataclass(frozen=True)
class Parameter:
    """A parameter takes results of the types `inputs`, or plain values of type `plain`, or both.

    It holds `count` of them: 1, the length of a tuple, or None for any number.
    """

    name: str
    default: Any
    spec: Param
    inputs: tuple[type, ...]
    plain: type | None
    own_choices: tuple[str, ...]
    count: int | None
    optional: bool
    ignored: tuple[Ignored, ...] = ()

    @classmethod
    def declared(cls, name: str, annotation: Any, default: Any) -> "Parameter":
        spec, extras = Param(), list[Any]()
        if get_origin(annotation) is Annotated:
            annotation, *extras = get_args(annotation)
            spec = next((extra for extra in extras if isinstance(extra, Param)), spec)
        optional = NoneType in _alternatives(annotation)
        options = [option for option in _alternatives(annotation) if option is not NoneType]
        count: int | None = 1
        if len(options) == 1 and get_origin(options[0]) in (tuple, list, Sequence):
            members = get_args(options[0])
            count = len(members) if get_origin(options[0]) is tuple and ... not in members else None
            options = _alternatives(members[0])
        inputs = tuple(option for option in options if option in RECORD_TAGS)
        others = [option for option in options if option not in inputs]
        plain, choices = others[0] if others else None, ()
        if get_origin(plain) is Literal:
            plain, choices = str, get_args(plain)
        if len(others) > 1 or plain not in (None, bool, int, float, str, Path):
            raise TypeError(
                f"The parameter {name!r} has the type {annotation}, which has no form field. "
                "Use bool, int, float, str, Path, Literal, a result type, or a tuple or Sequence."
            )
        ignored = tuple(extra for extra in extras if isinstance(extra, Ignored))
        return cls(name, default, spec, inputs, plain, choices, count, optional, ignored)

    @property
    def plugged_choices(self) -> dict[str, str]:
        """The titles of the choices that plugins add, by name."""
        return plugged_titles(self.spec.methods == "linear") if self.spec.methods else {}

    @property
    def choices(self) -> tuple[str, ...]:
        return (*self.own_choices, *self.plugged_choices)

    def method_in(self, value: object) -> str | None:
        """Return `value` if it would be the name of a plugin's inverse method."""
        is_plugged = self.spec.methods and isinstance(value, str) and value not in self.own_choices
        return str(value) if is_plugged else None

    @property
    def label(self) -> str:
        return self.spec.label or usual_label(self.name)

    @property
    def titles(self) -> dict[str, str]:
        """What a reader sees for each choice, and for the terms that have a title."""
        terms = CHANNEL_TERMS if self.spec.suggest in ("selection", "modelled") else {}
        own = {choice: in_plain_words(choice) for choice in self.own_choices}
        return terms | own | self.plugged_choices | dict(self.spec.titles)

    @property
    def blank_title(self) -> str:
        """What a reader sees for an empty value: what is used instead, or that nothing is."""
        if self.spec.blank == "none":
            return "Not used" if self.inputs else "Not set"
        return "Automatic" if self.spec.blank == "auto" else with_capital(self.spec.blank)

    def why_ignored(self, given: Mapping[str, Any]) -> str:
        """Return why the step ignores this parameter beside the `given` arguments, if it does."""
        return next((each.why for each in self.ignored if each.when(given)), "")

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def otherwise(self) -> Otherwise:
        """The fate of a personal value that has not been decided for a patient."""
        needed = self.required or self.plain is Path
        return self.spec.otherwise or ("asked" if needed else "left undone")

    @property
    def largest(self) -> float:
        """The size that no number may pass, whatever the step allows."""
        return max(_LARGEST_IN_UNIT.get(self.spec.unit, _LARGEST), self.spec.maximum or 0)

    def is_default(self, value: Any) -> bool:
        return not self.required and bool(value == self.checked(self.default))

    def shared_part(self, value: Any) -> Any:
        """Return the part of a personal value that suits every patient.

        If none does, that is the default, or `REQUIRED`.
        """
        suits = self.spec.shared or (lambda _: False)
        if self.count is None and value:
            return tuple(filter(suits, value)) or self.default
        return value if value is not None and suits(value) else self.default

    def is_file_input(self, value: object) -> bool:
        """Return whether `value` names a file that holds this parameter's input."""
        is_name = isinstance(value, os.PathLike | str) and value not in self.own_choices
        return bool(self.inputs) and is_name

    @cached_property
    def _validator(self) -> Any:
        from pydantic import ConfigDict, Field, TypeAdapter

        member: Any = Literal[self.own_choices] if self.own_choices else self.plain
        if self.plain in (int, float):
            member = Annotated[member, Field(ge=self.spec.minimum, le=self.spec.maximum)]
        config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)
        return TypeAdapter(member, config=config)

    def members(self, value: Any) -> list[Any]:
        """Return `value` as a list; a lone value counts as a list of one."""
        if isinstance(value, Mapping) and self.spec.suggest == "event" and self.count is None:
            return [f"{name}={','.join(map(str, np.ravel(code)))}" for name, code in value.items()]
        # Where no numbers belong, their array is refused under its own name.
        is_wrong = self.plain is None and isinstance(value, np.ndarray) and value.dtype.kind in "if"
        value = value.tolist() if hasattr(value, "tolist") and not is_wrong else value
        several = self.count != 1 and isinstance(value, list | tuple | range)
        return list(value) if several else [value]

    def checked(self, value: Any) -> Any:
        """Return `value` in its declared type, or raise an `InputError` naming the parameter."""
        if value is None and self.optional:
            return None
        members = self.members(value)
        if self.count is None and self.inputs and self.required and not members:
            raise InputError(f"{self.name} is empty. Give one at least.")
        if self.count is not None and len(members) != self.count:
            raise InputError(f"{self.name} takes {self.count} values, not {len(members)}.")
        checked = tuple(map(self._checked_member, members))
        return checked[0] if self.count == 1 else checked

    def refusal(self, value: Any) -> InputError:
        """Return the error for a `value` of the wrong type, which names both types."""
        kinds = [*map(repr, self.choices), *map(type_name, self.inputs)]
        wanted = " or ".join(kinds) or (self.plain.__name__ if self.plain else "nothing")
        given, hint = type_name(type(value)), ""
        if isinstance(value, list | tuple) and len(value):
            given = f"a {given} of {type_name(type(value[0]))}"
        if type(value).__name__ == "Item":
            hint = " That is a study's item: use study.run, or give study.result(item)."
        elif self.name == "events" and isinstance(value, Mapping | list | tuple):
            hint = " Conditions go in event."
        elif self.plain is Path and type(value).__name__ in ("DataFrame", "Table"):
            hint = " Save the table as .csv or .tsv, and give the file's name."
        elif type(value).__name__ in kinds:
            hint = " If its plugin has been reloaded since, compute it again."
        return InputError(f"{self.name} takes {wanted}, not {given}.{hint}")

    def _checked_member(self, value: Any) -> Any:
        if isinstance(value, self.inputs):
            return value
        if self.plain is None or type(value) in RECORD_TAGS or _is_foreign(value):
            raise self.refusal(value)
        if method := self.method_in(value):
            return self._checked_method(method)
        from pydantic import ValidationError

        try:
            checked = self._validator.validate_python(value)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].replace("Input should", "it should")
            raise InputError(f"{self.name} cannot be {value!r}: {reason}.") from None
        if self.plain in (int, float) and abs(checked) > self.largest:
            limit = f"{self.largest:,.0f} {self.spec.unit}".strip()
            raise InputError(f"{self.name} is past the limit of ±{limit}. Check its unit.")
        return checked

    def _checked_method(self, name: str) -> str:
        if name not in self.plugged_choices:
            request("method", name)  # It says so if a plugin has it, and cannot be used.
            *others, last = map(repr, self.choices)
            raise InputError(
                f"{self.name} cannot be {name!r}: it should be {', '.join(others)} or {last}."
            )
        return name


def _is_foreign(value: object) -> bool:
    is_theirs = type_name(type(value)).startswith(("mne.", "pandas.DataFrame"))
    return is_theirs and not isinstance(value, int | float)


def _alternatives(annotation: Any) -> list[Any]:
    is_union = get_origin(annotation) in (Union, UnionType)
    return list(get_args(annotation)) if is_union else [annotation]
