"""Results as text for a terminal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.core.data import (
    DipoleModel,
    Dipoles,
    Table,
)
from workbench.report.dipole_table import volume_text
from workbench.report.facts import Facts, facts
from workbench.report.region import region_sentence

_MOST_PRINTED_COLUMNS, _MOST_PRINTED_ROWS = 13, 400


def spelt(value: Any) -> str:
    """Return a plain value, or a list or dict of them, as people read it."""
    match value:
        case None | [] | "":
            return "none"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:g}"
        case list():
            return ", ".join(map(spelt, value))
        case dict():
            parts = (
                f"{key} ({spelt(v)})" if isinstance(v, dict) else f"{key}: {spelt(v)}"
                for key, v in value.items()
            )
            return ", ".join(parts) or "none"
    return str(value)


def fact_texts(known: Facts) -> dict[str, str]:
    return {name: spelt(value) for name, value in known.items()}


def fact_lines(known: Facts) -> list[str]:
    width = max(map(len, known))
    return [f"{name:<{width}}  {text}" for name, text in fact_texts(known).items()]


def columns_of(titles: Sequence[str], rows: Sequence[Sequence[Any]], empty: str = "none") -> str:
    """Return a table as text in columns. `empty` stands for an empty text."""
    cells = [titles, *([empty if c == "" else spelt(c) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def summary(result: object) -> str:
    """Return a result as text for a terminal."""
    if (
        isinstance(result, Table)
        and len(result.titles) <= _MOST_PRINTED_COLUMNS
        and len(result) <= _MOST_PRINTED_ROWS
    ):
        return columns_of(result.titles, result.rows)
    if isinstance(result, DipoleModel):
        return "\n".join([*fact_lines(facts(result)), summary(result.dipoles)])
    if not isinstance(result, Dipoles):
        return "\n".join(fact_lines(facts(result)))
    titles = ["time/ms", "x/mm", "y/mm", "z/mm", "Q/nAm", "g/%", "vol/mm^3", "95%/mm"]
    columns = [result.time * 1e3, *result.position.T * 1e3, result.amplitude * 1e9]
    rows = np.column_stack([*columns, result.g * 100])
    by_kind = np.zeros((len(result), 0))
    if result.has_eeg and result.kind_goodness is not None and result.kind_residuals is not None:
        titles += ["g MEG/%", "g EEG/%", "resid MEG", "resid EEG", "fitted to"]
        by_kind = np.hstack([result.kind_goodness * 100, result.kind_residuals])
    lines = ["".join(f"{title:>10}" for title in titles) + "   (head frame)"]
    for at, (row, volume, reach) in enumerate(
        zip(rows, result.volume * 1e9, result.reach * 1e3, strict=True)
    ):
        numbers = "".join(f" {value:9.1f}" for value in row)
        kinds = "".join(f" {value:9.1f}".replace("nan", "  -") for value in by_kind[at])
        kinds += kinds and f" {result.sensors_title(at)}"
        lines.append(f"{numbers} {volume_text(volume):>9} {reach:9.1f}{kinds}")
    if result.are_alternatives and len(result) > 1:
        gap = np.linalg.norm(result.position[0] - result.position[1]) * 1e3
        lines.append(
            f"{result.sensors_title(0)} and {result.sensors_title(1)} lie {gap:.1f} mm apart."
        )
    models = {"Head model": result.head_model, "Noise": result.noise_model}
    lines += [f"{title}: {text}" for title, text in models.items() if text]
    lines += [region_sentence(result)] if len(result) == 1 and result.errors is not None else []
    return "\n".join(lines)
