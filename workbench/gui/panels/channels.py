"""Selecting channels and marking them bad, from any panel."""

from collections.abc import Sequence
from typing import Any

from workbench import api
from workbench.core.data import Sensors
from workbench.gui.desk.desk import Desk
from workbench.gui.forms.suggestions import selections
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import Choice
from workbench.io.presets import own_presets, save_preset
from workbench.study.edit import Edit
from workbench.study.graph import Graph, Item

_SAVE, _FORGET = object(), object()


class SelectionChoice(Choice):
    """Offers the ready-made selections and the user's own, and shows the cursor's."""

    def __init__(self, desk: Desk) -> None:
        tip = "The channels in hand. Click a triplet on a map, or draw around sensors, for others."
        super().__init__(tip, self._chosen, 11)
        self._desk = desk

    def show_for(self, sensors: Sensors) -> None:
        self._sensors, terms = sensors, self._desk.cursor.channels
        options: dict[str, object] = {"All channels": ()}
        options |= {title: (term,) for title, term in selections(sensors).items()}
        own = {name: tuple(lines) for name, lines in own_presets("selections").items()}
        self._own_name = next((name for name in own if own[name] == terms), None)
        options |= own
        if terms not in options.values():
            rows = self._desk.selected_rows(sensors)
            options[f"{0 if rows is None else len(rows)} channels"] = terms
            options["Save this selection…"] = _SAVE
        if self._own_name:
            options[f"Forget {self._own_name}"] = _FORGET
        self.offer(options.items(), terms)

    def _chosen(self, choice: Any) -> None:
        if choice is _SAVE:
            if name := dialogs.ask_text(self, "Save the selection", "Its name:"):
                save_preset("selections", name, list(self._desk.cursor.channels))
        elif choice is _FORGET and self._own_name:
            save_preset("selections", self._own_name, None)
        else:
            self._desk.cursor.select(choice)
        self.show_for(self._sensors)


def pick_rows(desk: Desk, sensors: Sensors, rows: Sequence[int]) -> None:
    desk.cursor.select(sensors.names_of(rows))


def marked(graph: Graph, item: Item) -> Item:
    """The link of the item's chain that holds the marks. SSS later rebuilds those channels."""
    return graph.adjustment(item, api.mark_bad.name) or graph.original(item)


def toggle_bad(desk: Desk, kind: type, *names: str) -> None:
    """Mark good channels bad and bad ones good, in the recording or the averages in view."""
    item = desk.item(kind)
    assert item

    def change(edit: Edit) -> None:
        before = edit.result(edit.graph.original(item)).sensors.bads
        wanted = set(edit.result(marked(edit.graph, item)).sensors.bads) ^ set(names)
        edit.adjust(
            item, api.mark_bad, bad=sorted(wanted - set(before)), good=sorted(set(before) - wanted)
        )

    desk.edit(f"Mark {', '.join(names[:3])}", change)
