"""Cleaning steps as switches on a recording in a study."""

from contextlib import suppress
from typing import Any

from workbench import api
from workbench.core.cleaning.head_tracking.removal import is_coil_free
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.data.operators import projection_keys
from workbench.core.feedback import stage
from workbench.steps.cleaning.chain import TSSS_WINDOW
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item
from workbench.study.steps.step import Step

SWITCHES = {
    "coils": ("Coils", "Remove the signals of the head-position coils"),
    "sss": ("SSS", "Remove outside fields, and find and rebuild bad channels"),
    "tsss": ("tSSS", "With SSS, also remove interference from near the sensors"),
    "movement": ("Movement", "With SSS, compensate for the head's movement"),
    "hfc": ("HFC", "Find bad channels, and project out the room's uniform field"),
    "gradients": ("Gradients", "With HFC, also project out the field's gradients"),
    "electrodes": ("Electrodes", "Find bad EEG electrodes, and rebuild them from the others"),
    "heartbeats": ("Heart SSP", "Project out the heartbeats"),
    "blinks": ("Blink SSP", "Project out the blinks"),
    "ica": ("ICA", "Remove the independent components of the heart and the eyes"),
}
"""In the order in which they apply: titles and what they do."""
_PROJECTED = ("heartbeats", "blinks")


def offered(sensors: api.Sensors) -> set[str]:
    """The switches that suit a system. On-scalp arrays have no head coils, and bear no SSS."""
    of_helmets, of_arrays = {"coils", "sss", "tsss", "movement"}, {"hfc", "gradients"}
    if not set(MEG) & set(sensors.kinds):
        return SWITCHES.keys() - of_helmets - of_arrays
    unsuited = of_helmets if is_on_scalp(sensors) else of_arrays
    return SWITCHES.keys() - unsuited - (set() if "eeg" in sensors.kinds else {"electrodes"})


def _arguments(graph: Graph, recording: Item, step: Step[Any]) -> dict[str, Any] | None:
    """Those of the recording's adjustment by `step`, without the recording; None if it has none."""
    if not (present := graph.adjustment(recording, step.name)):
        return None
    assert step.subject
    return {k: v for k, v in graph.arguments(present, step).items() if k != step.subject.name}


def switched_on(graph: Graph, recording: Item, result: api.Recording) -> set[str]:
    """SSS deals with running coils unasked, which only its `result` shows."""
    done = result.sensors.sss
    separation = _arguments(graph, recording, api.sss)
    correction = _arguments(graph, recording, api.hfc)
    added = (_arguments(graph, recording, api.set_projections) or {}).get("add") or ()
    states = {
        "coils": _arguments(graph, recording, api.remove_coil_signals) is not None
        or is_coil_free(result),
        "sss": separation is not None,
        "tsss": separation and separation.get("temporal"),
        "movement": separation and done and done.movement_compensated,
        "hfc": correction is not None,
        "gradients": correction and correction.get("order", 1) > 1,
        "electrodes": _arguments(graph, recording, api.rebuild_electrodes) is not None,
        "ica": _arguments(graph, recording, api.remove_components) is not None,
    }
    sources = {each.parameters.get("source") for each in added}
    return {name for name, on in states.items() if on} | sources.intersection(_PROJECTED)


class Switcher:
    """`earlier` keeps the settings of steps that were switched off, for when they go on again."""

    def __init__(self, edit: Edit, recording: Item, earlier: dict[str, dict[str, Any]]) -> None:
        self._edit, self._recording, self._earlier = edit, recording, earlier

    def switch(self, name: str, on: bool) -> None:
        match name:
            case "coils":
                self._set(api.remove_coil_signals, on)
                if not on and self._present(api.sss):
                    self._separate(True, remove_coils=False)
            case "sss":
                self._separate(on)
            case "tsss":
                self._separate(True, temporal=TSSS_WINDOW if on else None)
            case "movement":
                positions = self._found(api.head_positions) if on else None
                self._separate(True, positions=positions, movement=on)
            case "hfc":
                self._set(api.hfc, on)
            case "gradients":
                self._set(api.hfc, True, order=2 if on else 1)
            case "electrodes":
                self._set(api.rebuild_electrodes, on)
            case "ica":
                self._set(
                    api.remove_components,
                    on,
                    **({"components": self._found(api.ica)} if on else {}),
                )
            case _:
                self._project(name, on)
        # What was learnt from the recording further down the chain is learnt again.
        self._edit.recompute(self._last)

    def follow(self, ticks: dict[str, bool]) -> None:
        """Carry out a proposal. SSS must not do by itself what was left unticked."""
        names = [name for name, on in ticks.items() if on]
        if "sss" in names:
            with stage(0, 0.3):
                refused = {"movement": "movement", "coils": "remove_coils"}
                changes: dict[str, Any] = {
                    option: ticks[name] for name, option in refused.items() if name in ticks
                }
                if ticks.get("movement"):
                    with suppress(api.InputError):  # SSS then does its best, and says what.
                        changes["positions"] = self._found(api.head_positions)
            with stage(0.3, 0.6):
                if ticks.get("coils"):
                    self._set(api.remove_coil_signals, True)
                self._separate(True, **changes)
                self._edit.recompute(self._last)
            names = [name for name in names if name not in ("coils", "sss", "movement")]
        if "gradients" in names:  # It brings HFC with it.
            names = [name for name in names if name != "hfc"]
        for done, name in enumerate(names):
            with stage(0.6 + 0.4 * done / len(names), 0.6 + 0.4 * (done + 1) / len(names)):
                self.switch(name, True)

    @property
    def _last(self) -> Item:
        return self._edit.graph.chain(self._recording)[-1]

    def _present(self, step: Step[Any]) -> dict[str, Any] | None:
        return _arguments(self._edit.graph, self._recording, step)

    def _set(self, step: Step[Any], on: bool, **changes: Any) -> None:
        edit, present = self._edit, self._present(step)
        if on:
            earlier = self._earlier.get(step.name, {}) if present is None else {}
            still_there = {
                name: value
                for name, value in earlier.items()
                if not isinstance(value, Item) or edit.graph.get(value.number)
            }
            edit.adjust(self._recording, step, **still_there | changes)
        elif item := edit.graph.adjustment(self._recording, step.name):
            self._earlier[step.name] = present or {}
            edit.remove(item)

    def _found(self, step: Step[Any], **settings: Any) -> Item:
        """The newest such result of this recording, up to date; it is made if there is none."""
        edit = self._edit
        chain = edit.graph.chain(self._recording)
        for item in reversed(list(edit.graph)):
            is_own = item.step == step.name and edit.graph[item.sources[0]] in chain
            if is_own and settings.items() <= item.parameters.items():
                return edit.recompute(item)
        return edit.run(step, self._last, **settings)

    def _separate(self, on: bool, **changes: Any) -> None:
        is_new = self._present(api.sss) is None
        if on and is_new and (self._present(api.set_projections) or {}).get("off"):
            self._set(api.set_projections, True, off=())  # SSS drops the file's projections.
        self._set(api.sss, on, **changes)

    def _project(self, source: str, on: bool) -> None:
        edit, present = self._edit, self._present(api.set_projections) or {}
        added = present.get("add") or []
        dropped = [each for each in added if each.parameters.get("source") == source]
        gone = {key for each in dropped for key in projection_keys(edit.result(each).items)}
        kept = [each for each in added if each not in dropped]
        kept += [self._found(api.make_projections, source=source)] if on else []
        off = [key for key in present.get("off", ()) if key not in gone]
        self._set(api.set_projections, True, add=kept or None, off=off)
