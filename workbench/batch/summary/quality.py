"""What a recording's study says of its quality."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from workbench.batch.summary.plots import SvgPlot, movement, response
from workbench.core.data import (
    Averages,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    HeadPositions,
    Recording,
)
from workbench.report.facts.cleaning import movement_facts
from workbench.study.graph import Item
from workbench.study.study import Study

COLUMNS = (
    *("duration_s", "sfreq_Hz", "n_bad_channels", "bad_channels", "trials", "trials_kept"),
    *("trials_by_condition", "largest_shift_mm", "largest_turn_deg", "coregistration_median_mm"),
    *("dipoles", "dipole_condition", "dipole_time_ms", "dipole_head_x_mm", "dipole_head_y_mm"),
    *("dipole_head_z_mm", "dipole_moment_nAm", "dipole_goodness_percent"),
)
_MOST_CONDITIONS = 6


@dataclass
class Quality:
    """The figures of one study's quality.

    `values` are by the names of `COLUMNS`, where known. `dipoles` has the best of each fit.
    """

    values: dict[str, Any] = field(default_factory=dict)
    plots: list[SvgPlot] = field(default_factory=list)
    dipoles: list[dict[str, Any]] = field(default_factory=list)


def present(study: Study, *kinds: type) -> list[Item]:
    """Return the results of these types as the window shows them: each with all its adjustments."""
    graph = study.graph
    return [graph.chain(item)[-1] for item in graph.holding(*kinds) if not item.adjusts]


def quality_of(folder: Path) -> Quality:
    """Return a study's figures of quality, from its stored results alone and no recording."""
    quality = Quality()
    with Study.open(folder, read_only=True) as study:

        def results(*kinds: type) -> list[Any]:
            return [study.result(e) for e in present(study, *kinds) if not study.is_stale(e)]

        recordings, averages = results(Recording), results(Averages)
        for recording in recordings[:1]:
            quality.values |= {"duration_s": recording.duration, "sfreq_Hz": recording.sfreq}
        if measured := recordings[:1] + averages[:1]:
            bads = sorted({name for each in measured for name in each.sensors.bads})
            quality.values |= {"n_bad_channels": len(bads), "bad_channels": ", ".join(bads)}
        for first in averages[:1]:
            _add_averages(quality, first)
        for positions in results(HeadPositions)[:1]:
            known = movement_facts(positions)
            quality.values |= {name: known[name] for name in known.keys() & set(COLUMNS)}
            quality.plots.append(movement(positions))
        for fit in results(Coregistration)[-1:]:
            if fit.used.any():
                quality.values["coregistration_median_mm"] = round(fit.median_distance * 1e3, 2)
        _add_dipoles(
            quality, [e for fit in results(Dipoles, DipoleModel, Findings) for e in _tables(fit)]
        )
    return quality


def _add_averages(quality: Quality, averages: Averages) -> None:
    counted = [each for each in averages.conditions if each.epochs is not None]
    # Companions such as the odd trials' average have no trials of their own.
    shown = counted or list(averages.conditions)
    counts = {e.name: (len(e.epochs.accepted), len(e.epochs)) for e in counted if e.epochs}
    if counts:
        quality.values |= {
            "trials": sum(total for _, total in counts.values()),
            "trials_kept": sum(kept for kept, _ in counts.values()),
            "trials_by_condition": "; ".join(f"{n}: {k} of {t}" for n, (k, t) in counts.items()),
        }
    quality.plots += filter(None, map(response, shown[:_MOST_CONDITIONS]))


def _tables(result: Dipoles | DipoleModel | Findings) -> list[Dipoles]:
    if isinstance(result, Findings):
        return [result.dipoles.pick([row]) for row in range(len(result.dipoles))]
    return [result.dipoles if isinstance(result, DipoleModel) else result]


def _add_dipoles(quality: Quality, tables: list[Dipoles]) -> None:
    for table in filter(len, tables):
        row = int(np.nan_to_num(table.g).argmax())
        numbers = {
            "time_ms": table.time[row] * 1e3,
            **{
                f"head_{axis}_mm": at * 1e3
                for axis, at in zip("xyz", table.position[row], strict=True)
            },
            "moment_nAm": table.amplitude[row] * 1e9,
            "goodness_percent": table.g[row] * 100,
        }
        rounded = {name: round(float(value), 2) for name, value in numbers.items()}
        quality.dipoles.append({"condition": table.condition, **rounded})
    if quality.dipoles:
        quality.values["dipoles"] = sum(map(len, tables))
        quality.values |= {f"dipole_{name}": value for name, value in quality.dipoles[0].items()}
