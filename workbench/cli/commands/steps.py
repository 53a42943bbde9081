"""A command for each step, generated from its declaration."""

import argparse
from pathlib import Path
from typing import Any, get_args

from workbench.core.data import Recording, SourceEstimate, SourceMap
from workbench.core.errors import FileError, InputError
from workbench.core.record import RECORD_TAGS, in_words
from workbench.io import writers
from workbench.io.deidentify.gate import Gate
from workbench.io.fif.kinds import check_name
from workbench.io.files.guarding import refuse_replacing
from workbench.report.plots.registry import has_figure, no_figure
from workbench.report.plots.writing import FIGURE_ENDINGS, names_figure, write_result
from workbench.report.terminal.summary import summary
from workbench.steps.imaging.estimates import place_estimate
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.step import Step


def add_parameter(parser: argparse.ArgumentParser, parameter: Parameter) -> None:
    """Add a parameter's flag. It is absent from the options unless it is given."""
    text = _help(parameter).replace("%", "%%")
    parser.add_argument(parameter.flag, help=text, default=argparse.SUPPRESS, **_shape(parameter))


def is_positional(step: Step[Any], parameter: Parameter) -> bool:
    """Return whether the parameter needs no flag: it is the first, and a required file."""
    is_first = parameter.name == next(iter(step.parameters))
    return is_first and parameter.required and bool(parameter.inputs or parameter.plain is Path)


def output_endings(step: Step[Any]) -> list[str]:
    """Return the endings that the step's result can be written with; "" is a folder."""
    return list(dict.fromkeys(e for kind in _kinds(step) for e in writers.WRITERS.get(kind, ())))


def add_arguments(parser: argparse.ArgumentParser, step: Step[Any]) -> None:
    for parameter in step.parameters.values():
        if is_positional(step, parameter):
            several: dict[str, Any] = {"nargs": "+"} if parameter.count is None else {}
            text = _help(parameter).replace("%", "%%")
            parser.add_argument(
                parameter.name, metavar=parameter.name.upper(), help=text, **several
            )
        else:
            add_parameter(parser, parameter)
    for parameter in _placing(step):
        add_parameter(parser, parameter)
    own = output_endings(step)
    is_drawn = any(kind is Any or has_figure(kind) for kind in _kinds(step))
    drawn = [each for each in FIGURE_ENDINGS if is_drawn and each not in own]
    parts = [", ".join(ending or "none for a folder" for ending in own)]
    parts += [f"{', '.join(drawn)} for its figure"] * bool(drawn)
    endings = "; ".join(filter(None, parts))
    text = f"Write the result; the name's ending picks the format{endings and f' ({endings})'}."
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=text)
    parser.add_argument("--overwrite", action="store_true", help="Replace an existing output.")
    if "deidentify" not in step.parameters:
        add_deidentify(parser)


def _placing(step: Step[Any]) -> list[Parameter]:
    """An estimate's file holds no anatomy, which a plugin's step takes for granted."""
    taken = {kind for each in step.parameters.values() for kind in each.inputs}
    if step.function.__module__.startswith("workbench.") or not taken & {SourceEstimate, SourceMap}:
        return []
    names = (name for name in ("subject", "forward") if name not in step.parameters)
    return [place_estimate.parameters[name] for name in names]


def _placed(value: Any, placing: dict[str, Any]) -> Any:
    if isinstance(value, tuple):
        return tuple(_placed(each, placing) for each in value)
    is_image = isinstance(value, SourceEstimate | SourceMap)
    return place_estimate(value, **placing) if is_image else value


def add_deidentify(parser: argparse.ArgumentParser) -> None:
    text = "Write only numbers and the program's own words: no name, date, path, label or face."
    parser.add_argument("--deidentify", action="store_true", help=text)
    parser.add_argument(
        "--keep-text",
        nargs="+",
        action="extend",
        default=[],
        metavar="TEXT",
        help="Free text that --deidentify spares. It prints what it has replaced.",
    )


def is_deidentified(options: argparse.Namespace) -> bool:
    """Return whether the flags of `add_deidentify` ask for it, if they make sense."""
    if options.keep_text and not options.deidentify:
        raise InputError("--keep-text says what --deidentify spares. Give that too.")
    if options.deidentify and not options.output:
        raise InputError("--deidentify acts on the file that is written. Name one with -o.")
    return bool(options.deidentify)


def _kinds(step: Step[Any]) -> tuple[type, ...]:
    """What the step returns; several, if that depends on its input."""
    return get_args(step.returns) or (step.returns,)


def _suited_kind(step: Step[Any], output: Path, deidentify: bool) -> type:
    """The first type of result that can be written to `output`; else the first one's refusal."""
    refusals = []
    for kind in _kinds(step):
        try:
            if kind not in RECORD_TAGS:
                return kind
            if not names_figure(kind, output):
                (writers.check_declared if deidentify else writers.writer_for)(kind, output)
            elif not has_figure(kind):
                raise no_figure(kind)
            return kind
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _shape(parameter: Parameter) -> dict[str, Any]:
    if parameter.plain is bool:
        return {"action": argparse.BooleanOptionalAction}
    words = [*parameter.choices, *(["FILE"] if parameter.inputs or parameter.plain is Path else [])]
    named = "selection" if parameter.spec.suggest == "modelled" else parameter.spec.suggest
    metavar = "|".join(words) or (named or parameter.spec.unit or "value").upper()
    shape: dict[str, Any] = {"required": parameter.required, "metavar": metavar}
    if parameter.count is None:
        return shape | {"nargs": "+", "action": "extend"}
    if parameter.count > 1:
        parts = tuple(part.upper() for part in parameter.spec.parts)
        return shape | {"nargs": parameter.count, "metavar": parts or metavar}
    return shape


def _help(parameter: Parameter) -> str:
    kinds = in_words(*parameter.inputs)
    parts = [parameter.spec.help or (kinds and f"The file with the {kinds}.")]
    if parameter.spec.unit:
        parts.append(f"In {parameter.spec.unit}.")
    if isinstance(parameter.default, bool):
        parts.append(f"Default: {'yes' if parameter.default else 'no'}.")
    elif not parameter.required and parameter.default not in (None, ()):
        parts.append(f"Default: {' '.join(map(str, parameter.members(parameter.default)))}.")
    elif parameter.spec.blank != "none" and "default" not in parts[0]:
        parts.append(f"Default: {parameter.spec.blank}.")
    return " ".join(parts)


def run(step: Step[Any], options: argparse.Namespace) -> str:
    """Run the step, write its output and return what to print."""
    arguments = {name: value for name, value in vars(options).items() if name in step.parameters}
    placing = {e.name: getattr(options, e.name) for e in _placing(step) if e.name in options}
    output, files = options.output, [Path(each) for each in placing.values() if each != "template"]
    deidentify = "deidentify" not in step.parameters and is_deidentified(options)
    if output:  # Refuse before the work, not after it.
        kind = _suited_kind(step, output, deidentify)
        writers.check_output(kind, output, options.overwrite)
        for name, value in arguments.items():
            parameter = step.parameters[name]
            for member in parameter.members(value):
                if parameter.is_file_input(member) or parameter.plain is Path:
                    files.append(Path(member))
                    _refuse_to_write_into(files[-1], writers.outputs(kind, output))
        refuse_replacing(writers.outputs(kind, output), files, kind in (Recording, Any))
        if kind is step.returns:
            check_name(kind, output, writers.WRITERS.get(kind, ()))
    inputs = step.checked(step.named((), arguments))
    if placing := place_estimate.checked(placing):
        inputs = {name: _placed(value, placing) for name, value in inputs.items()}
    result = step.run_checked(inputs)
    if output:
        gate = Gate([inputs, files], options.keep_text) if deidentify else None
        write_result(result, output, options.overwrite, files, gate)
    return summary(result)


def _refuse_to_write_into(source: Path, outputs: list[Path]) -> None:
    """`outputs` are as `writers.outputs` gives them. An input folder's files are inputs too."""
    for output in outputs if outputs[1:] else ():
        if output.is_file() and source.resolve() in output.resolve().parents:
            raise FileError(
                f"{output} is an input, and inputs are never written. Choose another name."
            )
