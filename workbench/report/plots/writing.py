"""Writing a result as its figure, or in its own format, as the name's ending says."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from workbench.core.errors import InputError
from workbench.io import writers
from workbench.io.deidentify.gate import Gate
from workbench.io.deidentify.results import deidentified
from workbench.io.files.access import check_writable, writing
from workbench.io.files.guarding import files_behind, refuse_replacing
from workbench.report.plots.options import PlotOptions

_NO_STAMPS: dict[str, dict[str, Any]] = {
    ".png": {"Software": None},
    ".svg": {"Creator": None, "Date": None},
    ".pdf": {"Creator": None, "Producer": None, "CreationDate": None},
}
FIGURE_ENDINGS = tuple(_NO_STAMPS)
_OTHER_PICTURES = (".jpg", ".jpeg", ".tif", ".tiff", ".eps")


def names_figure(kind: type, path: Path) -> bool:
    """Return whether `path` asks for a figure. A type's own writer of that ending goes first."""
    if (ending := path.suffix.lower()) not in (*FIGURE_ENDINGS, *_OTHER_PICTURES):
        return False
    with suppress(InputError):
        return writers.writer_for(kind, path) is writers.WRITERS[kind].get(writers.FOLDER)
    if ending in _OTHER_PICTURES:
        raise InputError(f"A figure's name must end in one of: {', '.join(FIGURE_ENDINGS)}.")
    return True


def write_result(
    result: object,
    path: Path,
    overwrite: bool = False,
    inputs: Iterable[Path] = (),
    gate: Gate | None = None,
    options: PlotOptions | None = None,
) -> None:
    """As `writers.write`, which this is for any other ending than a figure's."""
    options = options or PlotOptions()
    if names_figure(type(result), path):
        _write_figure(result, path, overwrite, inputs, gate, options)
    elif given := options.given():
        raise InputError(f"{given[0]} is for figures, and {path.name} would not be one.")
    else:
        writers.write(result, path, overwrite, inputs, gate)


def _write_figure(
    result: object,
    path: Path,
    overwrite: bool,
    inputs: Iterable[Path],
    gate: Gate | None,
    options: PlotOptions,
) -> None:
    from workbench.report.plots.making import figure_of
    from workbench.report.plots.paper import paper_style

    check_writable(path, overwrite)
    heads = [each for each in (options.subject, options.trans) if each is not None]
    behind = (file for each in (result, *heads) for file in files_behind(each))
    refuse_replacing([path], {*inputs, *behind}, False)
    if gate:
        gate = gate.including((result, *heads))
        result, options = deidentified(result, gate), _cleaned(options, gate)
    figure = figure_of(result, options, gate.prose if gate else None)
    with writing(path, overwrite) as scratch, paper_style(options.font_size):
        ending = path.suffix.lower()
        figure.savefig(scratch, format=ending[1:], metadata=_NO_STAMPS[ending])
    if gate:
        gate.tell()


def _cleaned(options: PlotOptions, gate: Gate) -> PlotOptions:
    """Names that choose among the result's must follow them to their neutral ones."""
    neutral = {old.casefold(): new for old, new in gate.replaced.items()} | gate.replaced

    def renamed(name: str) -> str:
        new = gate.label(name) if name in gate.replaced else neutral.get(name.casefold())
        return new or name

    subject, trans = deidentified((options.subject, options.trans), gate)
    return replace(
        options,
        title=options.title and gate.label(options.title, "title"),
        condition=tuple(map(renamed, options.condition)),
        channels=tuple(map(renamed, options.channels)),
        columns=tuple(map(renamed, options.columns)),
        seed=options.seed and renamed(options.seed),
        subject=subject,
        trans=trans,
    )
