"""The checks that a plugin's own tests run. They raise `AssertionError` with every fault found."""

import ast
import inspect
import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

import numpy as np

from workbench.core.data import Averages, Evoked
from workbench.core.errors import ContractError, InputError, PluginError
from workbench.core.imaging.declared import METHODS
from workbench.core.record import RECORD_TAGS, RECORD_TYPES
from workbench.io import formats, writers
from workbench.io.files.scratch import scratch_folder
from workbench.report.facts import facts
from workbench.report.sections import section_of
from workbench.study.plugins.catalogue import find_plugin
from workbench.study.plugins.declaring import belongs
from workbench.study.plugins.outline import source_files
from workbench.study.plugins.plugin import Plugin
from workbench.study.steps.step import STEPS, Step, find_step
from workbench.study.storage.codec import Codec

_PUBLIC = ("workbench.api", "workbench.api.gui", "workbench.api.testing")


def check_plugin(name: str) -> None:
    """Assert that a plugin loads, and keeps the rules that make it work everywhere.

    It imports nothing of ours but the api; its source shows all that it declares; its tags begin
    with its name; and its steps have help, return a result type, and explain their parameters.
    """
    plugin = find_plugin(name)
    try:
        plugin.load()
    except PluginError as error:
        raise AssertionError(str(error)) from error
    _refuse(f"The plugin {name}", [*_import_faults(plugin), *_declaration_faults(plugin)])


def check_step(step: Step[Any] | str, /, *positional: Any, **keywords: Any) -> Any:
    """Run a step twice, and return its result, having asserted what a study relies on.

    The step leaves its inputs as they were and gives the same result again. That has the declared
    type, a label, facts and a report section, is stored without loss, and each writer writes it.
    """
    step = find_step(step)
    arguments = step.checked(step.named(positional, keywords))
    with scratch_folder() as scratch:
        folder = Path(scratch).resolve()
        (folder / "arrays").mkdir()
        before = Codec(folder).dumps(arguments)
        try:
            result = step(**arguments)
        except ContractError as error:
            raise AssertionError(str(error)) from error
        if type(result) not in RECORD_TAGS or not isinstance(result, _returned(step)):
            _refuse(
                f"The step {step.name}",
                [f"It returns {type(result).__name__}, not the result type that it declares."],
            )
        faults = list(_result_faults(step, result, folder))
        if Codec(folder).dumps(arguments) != before:
            faults.append("It changes its inputs, which other steps share. Work on a copy.")
        elif not _same(result, step(**arguments)):
            faults.append("A second run gives another result. Make its seed a parameter.")
    _refuse(f"The step {step.name}", faults)
    return result


def _refuse(subject: str, faults: list[str]) -> None:
    if faults:
        raise AssertionError("\n- ".join([f"{subject} breaks the contract:", *faults]))


def _returned(step: Step[Any]) -> tuple[type, ...]:
    return tuple(each for each in get_args(step.returns) or [step.returns] if each in RECORD_TAGS)


def _import_faults(plugin: Plugin) -> Iterator[str]:
    assert plugin.location
    for path in source_files(plugin.location):
        for node in ast.walk(ast.parse(path.read_bytes())):
            modules = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom) and node.module and not node.level:
                whole = node.module in _PUBLIC
                modules = (
                    [node.module]
                    if whole
                    else [f"{node.module}.{each.name}" for each in node.names]
                )
            for module in modules:
                if module.partition(".")[0] == "workbench" and module not in _PUBLIC:
                    yield f"{path.name} imports {module}, which may change. Use workbench.api."


def _declaration_faults(plugin: Plugin) -> Iterator[str]:
    def own(table: dict[str, Any]) -> set[str]:
        return {key for key, each in table.items() if belongs(each, plugin.module_name)}

    outline = plugin.outline
    if not outline.title:
        yield "It has no docstring, whose first line is its title."
    written = {
        (kind.__name__, end) for kind, table in writers.WRITERS.items() for end in own(table)
    }
    pairs: list[tuple[str, set[Any], set[Any]]] = [
        ("step", own(STEPS), {step.name for step in outline.steps}),
        ("method", own(METHODS), {method.name for method in outline.methods}),
        ("tag", own(RECORD_TYPES), set(outline.tags)),
        ("reader", own(formats.PLUGIN_READERS), set(outline.readers)),
        ("writer", written, set(outline.writers)),
    ]
    for what, registered, seen in pairs:
        for name in sorted(registered - seen):
            yield f"The {what} {name} is not seen before loading. Use a literal decorator."
        for name in sorted(seen - registered):
            yield f"The {what} {name} is not registered. Import its module in __init__.py."
    for tag in sorted(own(RECORD_TYPES)):
        if not tag.startswith(f"{plugin.name}."):
            yield f"The tag {tag} does not begin with '{plugin.name}.', and so may clash."
    for seen_method in outline.methods:
        if (method := METHODS.get(seen_method.name)) and method.linear != seen_method.linear:
            yield f"The method {method.name} does not show whether it is linear. Use a literal."
    for name in sorted(own(STEPS)):
        step = STEPS[name]
        if not inspect.getdoc(step.function):
            yield f"The step {name} has no docstring, which is its help."
        if not _returned(step):
            yield f"The step {name} does not declare the result type that it returns."
        for parameter in step.parameters.values():
            if parameter.plain and not parameter.spec.help:
                yield f"The parameter {parameter.name} of {name} has no help. Give it a Param."


def _result_faults(step: Step[Any], result: Any, folder: Path) -> Iterator[str]:
    try:
        stored = Codec(folder).loads(Codec(folder).dumps(result))
    except (TypeError, ValueError) as error:
        yield f"Its result cannot be stored: {error}"
        return
    if not _same(result, stored):
        yield "Its result changes on being stored."
    if not isinstance(label := step.label(stored), str) or not label:
        yield "Its label is not text."
    try:
        json.dumps(facts(stored))
    except TypeError as error:
        yield f"Its facts are not plain values: {error}."
    for draw in section_of(stored).figures:
        from matplotlib.figure import Figure

        draw(Figure())
    written = Averages((stored,)) if isinstance(stored, Evoked) else stored
    for number, (ending, writer) in enumerate(writers.WRITERS.get(type(written), {}).items()):
        if belongs(writer, "workbench"):
            continue
        (output := folder / f"output {number}").mkdir()
        try:
            writers.write(written, output / f"result{ending}")
        except InputError:
            continue  # A format may not suit every result, and then says so.
        if not any(output.iterdir()):
            yield f"The writer of {ending} writes nothing."


def _same(first: Any, second: Any) -> bool:
    if type(first) in RECORD_TAGS:
        return type(first) is type(second) and all(
            _same(getattr(first, each.name), getattr(second, each.name)) for each in fields(first)
        )
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, Path):
        return first.resolve() == second.resolve()
    return np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind in "fc")
