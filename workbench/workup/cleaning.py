"""Cleaning a run for the search for spikes.

Heartbeats and blinks stay in: a projection or a component takes part of any spike with it, and
the detector learns them itself.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from workbench.core.cleaning.proposal import against_interference
from workbench.core.data import Averages, Findings, Recording
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage
from workbench.steps.cleaning.chain import TSSS_WINDOW
from workbench.steps.cleaning.head_movement import remove_coil_signals
from workbench.steps.cleaning.homogeneous_field import hfc
from workbench.steps.cleaning.sss import sss
from workbench.steps.forward.field_maps import rebuild_electrodes
from workbench.steps.signal.adjustments import mark_bad
from workbench.steps.signal.quality import suggest_bads
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.study import Study

_TITLE = "Work-up: clean"
_SHORTEST_FOR_TSSS = 4.0


class Device(NamedTuple):
    """The files with the device's corrections for SSS."""

    calibration: Path | None = None
    cross_talk: Path | None = None


def clean_run(study: Study, run: Item, device: Device) -> None:
    """Give a run the cleaning that it lacks. What a person has set or taken back since stays so."""
    files = {name: path for name, path in device._asdict().items() if path}
    with study.edit(f"{_TITLE} {run.label}") as edit:
        edit.recompute(edit.graph.chain(run)[-1])
        separation = edit.graph.adjustment(run, sss.name)
        if separation and not files.items() <= separation.parameters.items():
            edit.revise(separation, **files)
        if not _was_cleaned(study, run):
            with stage(0, 0.9):
                _clean_meg(edit, run, files)
            with stage(0.9, 1):
                _clean_eeg(edit, run)


def clean_like(study: Study, runs: Sequence[Item], model: Item) -> None:
    """Clean further `runs` as a work-up has cleaned the run `model`, if one has.

    A run that has been averaged is left alone, since its findings would go stale.
    """
    graph = study.graph
    if _was_cleaned(study, model := graph.original(model)):
        separation = graph.adjustment(model, sss.name)
        given = separation.parameters if separation else {}
        device = Device(*map(given.get, Device._fields))
        for run in map(graph.original, runs):
            if not any(each.holds(Averages, Findings) for each in graph.descendants(run)):
                clean_run(study, run, device)


def _was_cleaned(study: Study, run: Item) -> bool:
    """By the history, so that Undo takes this back too."""
    own = {run.number}
    for change in (each for each in study.history if each.state == "done"):
        for number, item in change.items.items():
            if item and own.intersection(item.sources[:1]):
                if change.title.startswith(_TITLE):
                    return True
                own.add(number)
    return False


def _last(edit: Edit, run: Item) -> Recording:
    recording: Recording = edit.result(edit.graph.chain(run)[-1])
    return recording


def _clean_meg(edit: Edit, run: Item, files: dict[str, Path]) -> None:
    recording = _last(edit, run)
    if not len(recording.sensors.of_kind(*MEG)):
        return
    with stage(0, 0.02), collecting_warnings():
        plan = dict(against_interference(recording))
    if "sss" in plan:  # It deals with the coils, and tracks the head, in its own order.
        window = TSSS_WINDOW if recording.duration >= _SHORTEST_FOR_TSSS else None
        with stage(0.02, 1):
            edit.adjust(run, sss, temporal=window, seamless=True, spare_brain=True, **files)
        return
    if "coils" in plan:
        edit.adjust(run, remove_coil_signals)
    with stage(0.02, 1):
        if "hfc" in plan:
            edit.adjust(run, hfc, order=2 if "gradients" in plan else 1)
        elif not edit.graph.adjustment(run, sss.name):
            _mark_broken(edit, run)


def _mark_broken(edit: Edit, run: Item) -> None:
    sensors, marks = _last(edit, run).sensors, edit.graph.adjustment(run, mark_bad.name)
    earlier = marks.parameters if marks else {"bad": (), "good": ()}
    suspects = edit.result(edit.run(suggest_bads, run)).column("channel")
    broken = [e for e in suspects if sensors.kinds[sensors.index(e)] in MEG]
    if broken := [each for each in broken if each not in (*earlier["bad"], *earlier["good"])]:
        edit.adjust(run, mark_bad, bad=[*earlier["bad"], *broken])


def _clean_eeg(edit: Edit, run: Item) -> None:
    has_eeg = len(_last(edit, run).sensors.of_kind("eeg"))
    if has_eeg and not edit.graph.adjustment(run, rebuild_electrodes.name):
        with suppress(InputError):  # The detector then says what the EEG lacks.
            edit.adjust(run, rebuild_electrodes)
