"""A step: one typed function, from which the form, the command and the help text follow."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import IntEnum
from functools import update_wrapper
from pathlib import Path
from typing import Any, Generic, TypeVar, get_type_hints

from workbench.core.cleaning.origin import suited, with_origin
from workbench.core.data import Averages, Events, Evoked, Recording, Spikes
from workbench.core.data.magnitudes import unit_fault
from workbench.core.errors import ContractError, InputError, PluginError, unknown
from workbench.core.imaging.declared import find_method
from workbench.core.on_demand import request
from workbench.core.record import RECORD_TAGS, in_words
from workbench.io import formats
from workbench.io.files.guarding import note_files, noted_files
from workbench.io.results.spikes import read_spikes
from workbench.study.steps.describing import docstring
from workbench.study.steps.foreign import as_declared, taken
from workbench.study.steps.groups import flattened
from workbench.study.steps.menus import PLUGINS
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.runs import check_runs
from workbench.study.steps.times import refuse_seconds

R = TypeVar("R")
Carry = Callable[[Mapping[str, Any], Any, Any], dict[str, Any]]

STEPS: dict[str, "Step[Any]"] = {}


class Place(IntEnum):
    """The order of a recording's adjustments, whatever the order in which they were asked for."""

    CHANNEL_TYPES = 3
    ELECTRODES = 5
    BAD_CHANNELS = 10
    COIL_SIGNALS = 20
    REFERENCE_SENSORS = 25
    SSS = 30
    HOMOGENEOUS_FIELD = 35
    BAD_ELECTRODES = 37
    ANNOTATIONS = 40
    PROJECTIONS = 50
    COMPONENTS = 60
    REFERENCE = 70
    LAST = 100


class _Help:
    """A step's `__doc__`. It is written when asked for, since all of them would slow the start."""

    def __init__(self, of_class: str | None) -> None:
        self._of_class = of_class

    def __get__(self, step: "Step[Any] | None", _owner: type) -> str | None:
        if step is None:
            return self._of_class
        return docstring(step.description, step.parameters.values(), step.returns)


class Step(Generic[R]):
    """An analysis, as `step` declares it. Calling it checks the arguments and runs it.

    An input may be given as a file name or mne's object. `help(step)` explains each parameter.
    """

    __doc__ = _Help(__doc__)

    def __init__(
        self,
        function: Callable[..., R],
        name: str,
        title: str,
        menu: str,
        version: int,
        adjusts: bool,
        unadjusted_input: bool,
        label: Callable[[R], str] | None,
        place: int,
        presets: tuple[str, ...] = (),
        carry: Carry | None = None,
    ) -> None:
        function = flattened(function)
        update_wrapper(self, function)
        del self.__doc__  # The function's would hide that of `_Help`.
        self.function, self.name, self.title, self.menu = function, name, title, menu
        self.version, self.adjusts, self.unadjusted_input = version, adjusts, unadjusted_input
        self.place, self.has_label, self.presets = place, label is not None, presets
        self.carry = carry
        self.label = label or (lambda _result: title)
        self.description = inspect.getdoc(function) or title
        self.summary = " ".join(self.description.partition("\n\n")[0].split())
        hints = get_type_hints(function, include_extras=True)
        self.returns = hints.get("return")
        self.parameters: dict[str, Parameter] = {}
        for each in inspect.signature(function).parameters.values():
            if each.name not in hints:
                raise TypeError(f"The parameter {each.name!r} of the step {name!r} has no type.")
            self.parameters[each.name] = Parameter.declared(
                each.name, hints[each.name], each.default
            )

    def __repr__(self) -> str:
        return f"<step {self.name}>"

    def sees(self, adjustment: str) -> bool:
        """Return whether this step's first input includes the adjustment by the named step."""
        if self.unadjusted_input:  # What the channels are, and where, matters to every step.
            return place_of(adjustment) <= Place.ELECTRODES
        return self.adjusts or self.place == Place.LAST or place_of(adjustment) < self.place

    @property
    def subject(self) -> Parameter | None:
        """The first parameter, if it is the input that the step works on."""
        first = next(iter(self.parameters.values()), None)
        return first if first and first.inputs else None

    def given(self, positional: tuple[Any, ...], keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments of a call by name, in the order of the parameters."""
        given = dict(zip(self.parameters, positional, strict=False))
        if len(given) < len(positional) or given.keys() & keywords.keys():
            raise InputError(f"{self.name} was given too many arguments, or one of them twice.")
        for name in keywords.keys() - self.parameters.keys():
            raise unknown(f"parameter of {self.name}", name, self.parameters)
        given |= keywords
        return {name: given[name] for name in self.parameters if name in given}

    def named(self, positional: tuple[Any, ...], keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Return every argument by name, with the defaults filled in."""
        given = self.given(positional, keywords)
        for name, parameter in self.parameters.items():
            if parameter.required and name not in given:
                raise InputError(f"{self.name} needs {name}. {parameter.spec.help}".strip())
        return {name: given.get(name, each.default) for name, each in self.parameters.items()}

    def checked(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Return the named `arguments` in their declared types, with inputs read from files."""
        checked: dict[str, Any] = {}
        for name, value in arguments.items():
            parameter = self.parameters[name]
            if parameter.inputs and value is not None:
                value = taken(parameter, value, lambda: {**arguments, **checked}.values())
                members = [
                    _as_input(parameter, each, checked, place)
                    for place, each in enumerate(parameter.members(value))
                ]
                value = members[0] if parameter.count == 1 else members
            checked[name] = parameter.checked(value)
        return checked

    def run_checked(self, arguments: Mapping[str, Any]) -> R:
        """Run on what `checked` gave, and return the result.

        An input that belongs to another measurement is refused.
        """
        arguments = suited_arguments(self, arguments)
        subject = self.subject and arguments[self.subject.name]
        refuse_seconds(self.parameters, arguments, subject)
        result: R = with_origin(as_declared(self.function(**arguments), self.returns), subject)
        if not self.function.__module__.startswith("workbench."):
            _check_result(self, result, arguments)
        note_files(result, noted_files(arguments.values()))
        return result

    def __call__(self, *positional: Any, **keywords: Any) -> R:
        return self.run_checked(self.checked(self.named(positional, keywords)))


def _check_result(step: Step[Any], result: object, arguments: Mapping[str, Any]) -> None:
    if result is None and step.returns in RECORD_TAGS:
        raise ContractError(f"The step {step.name} returned NoneType, not a record.", step.function)
    if step.returns in RECORD_TAGS and type(result) not in RECORD_TAGS:
        fault = f"returns {type(result).__name__}, not the {step.returns.__name__} that it declares"
        raise ContractError(f"The step {step.name} {fault}.", step.function)
    # Inputs of made-up sizes give results of such sizes, by no fault of the step's.
    if (fault := unit_fault(result)) and not unit_fault(dict(arguments)):
        raise ContractError(f"The step {step.name} returned {fault}.", step.function)


def suited_arguments(step: Step[Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `checked` arguments, or refuse them if an input is of another measurement."""
    subject = step.subject and arguments[step.subject.name]
    if step.subject and step.subject.inputs == (Recording,) and step.subject.count is None:
        check_runs(subject or (), step.subject.spec.anyones)
    return {name: suited(value, subject) for name, value in arguments.items()}


def _as_input(parameter: Parameter, value: Any, earlier: Mapping[str, Any], place: int) -> Any:
    if isinstance(value, Evoked) and Averages in parameter.inputs:
        return Averages((value,))
    if not parameter.is_file_input(value):
        return value
    path = Path(value)
    if parameter.choices and not path.exists() and not path.suffix:
        raise InputError(
            f"{parameter.name} is {', '.join(parameter.choices)} or a file, not {value!r}."
        )
    recordings = [each for each in earlier.values() if isinstance(each, Recording)]
    first = next(iter(earlier.values()), None)
    if parameter.count is None and isinstance(first, tuple):  # Each run has its own list.
        recordings = [each for each in first[place:] if isinstance(each, Recording)]
    if Events in parameter.inputs and recordings:
        note_files(events := formats.read_events(path, recordings[0]), [path])
        return events
    if Spikes in parameter.inputs and isinstance(first, tuple) and isinstance(first[0], Recording):
        note_files(spikes := read_spikes(path, first), [path])
        return spikes
    note_files(content := formats.read(path), [path])
    if not isinstance(content, parameter.inputs):
        held, wanted = in_words(type(content)), in_words(*parameter.inputs)
        raise InputError(f"{path} holds {held} data, not {wanted} data.")
    return content


def step(
    title: str,
    *,
    menu: str = PLUGINS,
    name: str | None = None,
    version: int = 1,
    adjusts: bool = False,
    unadjusted_input: bool = False,
    label: Callable[[Any], str] | None = None,
    place: int = Place.LAST,
    presets: tuple[str, ...] = (),
    carry: Carry | None = None,
) -> Callable[[Callable[..., R]], Step[R]]:
    """Declare a function as a step. Its docstring is the help text.

    `name` is the command, by default the function's name with dashes. Raise `version` when the
    same arguments give another result. A step that `adjusts` its first input returns that type
    at almost no cost, as marking a channel bad does: a study keeps it up to date by itself.
    `unadjusted_input` says that adjustments do not matter to the result, which so stays fresh.
    `label` names a result in the study's tree. `place` is where an adjustment stands among the
    others; any other step sees its first input as it is just before that place. `presets` are
    the kinds of site presets that the step reads, so that a run after an edit is computed anew.
    `carry` is for an adjustment whose parameters point into its input, as row numbers do. From
    them, its former result and its new input, it returns those that must change.
    """

    def declare(function: Callable[..., R]) -> Step[R]:
        command = name or function.__name__.replace("_", "-")
        declared = Step(
            function,
            command,
            title,
            menu,
            version,
            adjusts,
            unadjusted_input,
            label,
            place,
            presets,
            carry,
        )
        if command in STEPS and STEPS[command].function.__module__ != function.__module__:
            raise TypeError(f"There is a step named {command!r} already.")
        STEPS[command] = declared
        return declared

    return declare


def find_step(which: "str | Step[Any]") -> Step[Any]:
    """Return the step with this command name. If a plugin has it, that is loaded."""
    if isinstance(which, Step):
        return which
    if which not in STEPS:
        request("step", which)
    if which not in STEPS:
        raise unknown("step", which, STEPS)
    return STEPS[which]


def known_step(name: str) -> Step[Any] | None:
    """Return the step of that name, or None if its plugin is missing, disabled or broken."""
    if name not in STEPS:
        with suppress(PluginError):
            request("step", name)
    return STEPS.get(name)


def methods_in(step: str, arguments: Mapping[str, Any]) -> list[str]:
    """Return the names of the plugins' inverse methods among a step's arguments."""
    parameters = STEPS[step].parameters.values() if step in STEPS else ()
    given = (each for each in parameters if each.spec.methods and each.name in arguments)
    names = (e.method_in(value) for e in given for value in e.members(arguments[e.name]))
    return list(filter(None, names))


def lacks_plugin(step: str, arguments: Mapping[str, Any]) -> bool:
    """Return whether the step, or its inverse method, is of a plugin that cannot be used."""
    if not known_step(step):
        return True
    try:
        for name in methods_in(step, arguments):
            find_method(name)
    except InputError:
        return True
    return False


def place_of(name: str) -> int:
    return known.place if (known := known_step(name)) else Place.LAST
