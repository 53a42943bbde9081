"""The results as files."""

import json
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from workbench import api

from .measures import titled
from .records import BehaviourComparison, SingleTrials
from .report import level_table, outcome_table

_PLAIN = ("title", "unit", "sfreq", "start", "presented", "level", "notes")


@api.writer(SingleTrials, ".trials", text=("title", "names", "columns", "level"))
@api.writer(SingleTrials, ".npz", text=("title", "names", "columns", "level"))
def write_arrays(trials: SingleTrials, path: Path) -> None:
    about = {name: getattr(trials, name) for name in _PLAIN} | {"columns": list(trials.columns)}
    arrays = {name: getattr(trials, name) for name in ("values", "times", "numbers", "onsets")}
    arrays |= {f"column_{k}": cells for k, cells in enumerate(trials.columns.values())}
    arrays |= {} if trials.hits is None else {"hits": trials.hits}
    with path.open("wb") as file:
        np.savez(file, names=trials.names, about=json.dumps(about), **arrays)


@api.reader(".trials")
def read_trials(path: Path) -> SingleTrials:
    try:
        with path.open("rb") as opened, np.load(opened, allow_pickle=False) as file:
            about = json.loads(str(file["about"]))
            trials = SingleTrials(
                names=tuple(file["names"].tolist()),
                columns={title: file[f"column_{k}"] for k, title in enumerate(about["columns"])},
                hits=file.get("hits"),
                notes=tuple(about["notes"]),
                **{name: file[name] for name in ("values", "numbers", "onsets")},
                **{name: about[name] for name in _PLAIN if name != "notes"},
            )
        each_trial = [trials.numbers, trials.onsets, trials.hits, *trials.columns.values()]
        if trials.values.shape[1:-1] != (len(trials.names),) or any(
            each is not None and each.shape != (len(trials),) for each in each_trial
        ):
            raise ValueError("the arrays do not match")
    except (ValueError, TypeError, KeyError, EOFError, BadZipFile) as error:
        raise api.FileError(f"{path} is damaged, or holds no trials. Write it again.") from error
    return trials


@api.writer(SingleTrials, ".csv", text=("title", "names", "columns", "level"))
@api.writer(SingleTrials, ".tsv", text=("title", "names", "columns", "level"))
def write_trials(trials: SingleTrials, path: Path) -> None:
    """A row for each signal and trial, and a column for each time."""
    cells = [each.tolist() for each in (trials.numbers, trials.onsets, *trials.columns.values())]
    rows = tuple(
        (name, trials.unit, *row, *values.tolist())
        for signal, name in enumerate(trials.names)
        for values, *row in zip(trials.values[:, signal], *cells, strict=True)
    )
    own = ("signal", "unit", "trial", "onset_s")
    theirs = (f"table_{title}" if title in own else title for title in trials.columns)
    times = (titled(f"{time:.7g}", "ms") for time in (trials.times * 1e3).round(6) + 0.0)
    api.write(api.Table((*own, *theirs, *times), rows), path, overwrite=True)


@api.writer(BehaviourComparison, ".csv", text=("title", "names", "level"))
@api.writer(BehaviourComparison, ".tsv", text=("title", "names", "level"))
def write_comparison(result: BehaviourComparison, path: Path) -> None:
    """A row for each signal and level, followed by that signal's hit against miss."""
    outcomes, levels = outcome_table(result), level_table(result)
    of_signal = {row[0]: row[1:] for row in outcomes.rows}
    rows = tuple((*row, *of_signal[row[0]]) for row in levels.rows)
    table = api.Table((*levels.titles, *outcomes.titles[1:]), rows) if rows else outcomes
    api.write(table, path, overwrite=True)
