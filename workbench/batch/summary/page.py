"""A batch's table and its page of quality figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench import __version__, places
from workbench.batch.summary import plots
from workbench.batch.summary.quality import COLUMNS, Quality, quality_of
from workbench.core.errors import WorkbenchError
from workbench.core.feedback import progress
from workbench.io.files.access import writing
from workbench.io.tables.writing import write_table

if TYPE_CHECKING:
    from workbench.batch.outcome import Outcome

TABLE, PAGE = "summary.csv", "summary.html"
_TITLES = ("name", "state", "cause", *COLUMNS, "warnings", "seconds", "study", "recording", "notes")


def write_summary(outcomes: "Sequence[Outcome]", out: Path) -> Path:
    """Write `summary.csv` and `summary.html` into `out`, and return the page."""
    from jinja2 import Environment, StrictUndefined

    entries = []
    for outcome in outcomes:
        progress(1)
        entries.append(_entry(outcome))
    with writing(out / TABLE) as scratch:
        write_table(scratch, _TITLES, ([e["row"][name] for name in _TITLES] for e in entries))
    jinja = Environment(autoescape=True, trim_blocks=True, undefined=StrictUndefined)
    layout = jinja.from_string(places.resource("batch", PAGE).read_text(encoding="utf-8"))
    page = layout.render(
        name=_printable(out.resolve().name),
        entries=entries,
        version=__version__,
        width=plots.WIDTH,
        height=plots.HEIGHT,
    )
    with writing(out / PAGE) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return out / PAGE


def _printable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode("utf-8", "replace").decode()


def _entry(outcome: "Outcome") -> dict[str, Any]:
    quality, warnings = Quality(), list(outcome.doubts)
    if outcome.state == "done":
        try:
            quality = quality_of(outcome.study)
        except WorkbenchError as error:
            warnings.append(f"No quality figures: {error}")
    warnings, notes = list(map(_printable, warnings)), list(map(_printable, outcome.notes))
    texts = {
        "name": outcome.case.name,
        "state": outcome.state,
        "cause": outcome.cause or "",
        "warnings": " ".join(warnings),
        "notes": " ".join(notes),
        "study": outcome.study.name if outcome.study.exists() else "",
        "recording": str(outcome.case.recording),
    }
    row = dict.fromkeys(COLUMNS) | quality.values | {"seconds": round(outcome.seconds, 2)}
    row |= {name: _printable(text) for name, text in texts.items()}
    messages = {"warnings": warnings, "notes": notes}
    return {"row": row, "plots": quality.plots, "dipoles": quality.dipoles, **messages}
