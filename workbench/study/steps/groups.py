"""Parameters that several steps share, declared once as a class."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields
from functools import wraps
from typing import (
    Annotated,
    Any,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)
from weakref import WeakKeyDictionary

from workbench.study.steps.relevance import Ignored

T = TypeVar("T")
R = TypeVar("R")

_ORDERS: WeakKeyDictionary[type, Sequence[str]] = WeakKeyDictionary()


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def parameter_group(first: Sequence[str] = ()) -> Callable[[type[T]], type[T]]:
    """Make a class a frozen dataclass whose fields are parameters, annotated as a step's are.

    A step that takes the class gets one object, while its form, its command and its Python call
    show the fields one by one. They stand where the group does, those named in `first` ahead;
    keyword-only fields go to the step's end. A group may inherit from others, and then has
    their order.
    """

    def declare(cls: type[T]) -> type[T]:
        group = dataclass(frozen=True)(cls)
        _ORDERS[group] = first or next((_ORDERS[e] for e in cls.__mro__ if e in _ORDERS), ())
        return group

    return declare


def _unmarked(hint: Any) -> tuple[Any, list[Ignored]]:
    kind, *extras = get_args(hint) if get_origin(hint) is Annotated else [hint]
    return kind, [each for each in extras if isinstance(each, Ignored)]


def _members(group: Any, marks: list[Ignored]) -> list[inspect.Parameter]:
    hints, by_name = get_type_hints(group, include_extras=True), {f.name: f for f in fields(group)}
    for mark in marks:
        for name in mark.members or by_name:
            if name not in by_name:
                raise TypeError(f"The group {group.__name__} has no parameter {name!r}.")
            hints[name] = Annotated[hints[name], mark]
    return [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY if each.kw_only else inspect.Parameter.POSITIONAL_ONLY,
            default=inspect.Parameter.empty if each.default is MISSING else each.default,
            annotation=hints[name],
        )
        for name, each in ({name: by_name[name] for name in _ORDERS[group]} | by_name).items()
    ]


def flattened(function: Callable[..., R]) -> Callable[..., R]:
    """Return the function with the fields of each group that it takes in place of the group."""
    hints, signature = get_type_hints(function, include_extras=True), inspect.signature(function)
    kinds = {name: _unmarked(hints.get(name)) for name in signature.parameters}
    groups = {
        name: kind
        for name, (kind, _) in kinds.items()
        if isinstance(kind, type) and kind in _ORDERS
    }
    if not groups:
        return function
    members = {name: _members(group, kinds[name][1]) for name, group in groups.items()}
    in_place, at_end = list[inspect.Parameter](), list[inspect.Parameter]()
    for name, each in signature.parameters.items():
        if name not in groups:
            in_place.append(each.replace(annotation=hints.get(name, each.empty)))
        for member in members.get(name, ()):
            (at_end if member.kind is member.KEYWORD_ONLY else in_place).append(member)
    try:
        flat = signature.replace(
            parameters=[each.replace(kind=each.POSITIONAL_OR_KEYWORD) for each in in_place + at_end]
        )
    except ValueError as error:
        raise TypeError(f"The groups of {function.__name__} do not fit it: {error}.") from None

    @wraps(function)
    def call(*positional: Any, **keywords: Any) -> R:
        bound = flat.bind(*positional, **keywords)
        bound.apply_defaults()
        values = bound.arguments
        made = {
            name: group(**{each.name: values.pop(each.name) for each in members[name]})
            for name, group in groups.items()
        }
        return function(**values, **made)

    call.__signature__ = flat  # type: ignore[attr-defined]
    call.__annotations__ = {
        name: each.annotation
        for name, each in flat.parameters.items()
        if each.annotation is not each.empty
    } | {"return": hints.get("return")}
    return call
