"""The choice of the condition whose trials a time-frequency result is of."""

from typing import Any

from workbench import api
from workbench.core.data import Averages, Events
from workbench.core.data.time_frequency import TimeFrequency
from workbench.gui.desk.desk import Desk
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, ignore
from workbench.study.edit import Edit
from workbench.study.graph import Item


class ConditionChoice(Choice):
    """Shows the same analysis of another condition or event code, and makes it if it is new."""

    def __init__(self, desk: Desk) -> None:
        super().__init__("The same analysis of another condition", self._turn_to, 18)
        self._desk = desk
        self._item: Item

    def show_for(self, item: Item) -> None:
        self._item = item
        settings = self._settings(item)
        data, events = settings.get("data"), settings.get("events")
        options: dict[str, dict[str, Any]] = {}
        present: dict[str, Any] = {}
        colours = []
        if data and data.holds(Averages) and not self._desk.is_stale(data):
            names = self._desk.result(data).names
            options = {name: {"condition": name} for name in names}
            present = {"condition": settings["condition"] or names[0]}
            colours = self._desk.colours_of(names)
        elif events and events.holds(Events) and not self._desk.is_stale(events):
            listed = self._desk.result(events)
            options = {listed.title_of(k): {"event": (str(k),)} for k in listed.histogram()}
            present = {"event": tuple(settings["event"])}
            colours = list(map(theme.series, self._desk.colours.of_codes(listed).values()))
        ignore(self, "There is no other condition." * (len(options) < 2))
        if options and present not in options.values():
            options = {"As given": present} | options
            colours.insert(0, theme.colour("base", 0))
        self.offer(options.items(), present).mark(colours)

    def _settings(self, item: Item) -> dict[str, Any]:
        original = self._desk.graph.original(item)
        if original.step != api.tfr.name:
            return {}
        return api.tfr.named((), self._desk.graph.arguments(original, api.tfr))

    def _turn_to(self, changes: dict[str, Any]) -> None:
        desk = self._desk
        wanted = self._settings(self._item) | changes
        for other in desk.graph.holding(TimeFrequency):
            if self._settings(other) == wanted:
                desk.select(other)
                return
        baseline = desk.graph.adjustment(self._item, api.tfr_baseline.name)

        def make(edit: Edit) -> Item:
            made = edit.run(api.tfr, **wanted)
            if baseline:
                edit.adjust(made, api.tfr_baseline, **baseline.parameters)
            return made

        self.show_for(self._item)  # It moves when the result is there.
        desk.edit(api.tfr.title, make, desk.select)
