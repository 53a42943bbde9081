"""What the Model page does to the study."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from workbench import api
from workbench.core.data import Averages, DipoleModel, Dipoles, Recording
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError
from workbench.gui.desk.desk import Desk
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.steps.step import find_step

_SETUP = tuple(each.name for each in fields(api.ModelOptions))


class ModelActions:
    """A new model is set up as the fit form says, on all channels. Changes keep that set-up."""

    def __init__(self, desk: Desk, form_values: Callable[[], dict[str, Any]]) -> None:
        self._desk, self._form_values = desk, form_values

    def _item(self) -> Item | None:
        item = self._desk.fit_in_hand()
        return item if item and item.holds(DipoleModel) else None

    def model(self) -> DipoleModel | None:
        item = self._item()
        return self._desk.result(item) if item else None

    def is_editable(self) -> bool:
        item = self._item()
        return bool(item and self._desk.is_fitted_to(item, Averages))

    def _form(self) -> dict[str, Any] | None:
        try:
            return self._form_values()
        except InputError as error:
            self._desk.complain(str(error))
            return None

    def _run(self, step: api.Step[Any], data: Item | None, arguments: dict[str, Any]) -> None:
        self._desk.edit(step.title, lambda edit: edit.run(step, data, **arguments), self._show)

    def _show(self, item: Item) -> None:
        """Take a model in hand, and leave the cursor where the user put it."""
        latency = self._desk.cursor.latency
        self._desk.select(item)
        self._desk.cursor.set_latency(latency)

    def _start(self, step: api.Step[Any], **arguments: Any) -> None:
        if (form := self._form()) and (evoked := self._desk.evoked):
            setup = {name: form[name] for name in _SETUP if name in form} | {
                "condition": evoked.name
            }
            # A single fit's channels lie around one pattern, and a model has several. A choice of
            # sensor type still holds.
            setup["channels"] = self._desk.modelled_channels(
                evoked.sensors, [term for term in form["channels"] if term.lower() in MEG]
            )
            self._run(step, self._desk.item(Averages), setup | arguments)

    def propose(self) -> None:
        self._start(api.propose_model)

    def music(self, method: str, subspace: int | None) -> None:
        model = self.model() if self.is_editable() else None
        span = model and model.span and [round(time * 1e3, 3) for time in model.span]
        self._start(api.music, method=method, subspace=subspace, span=span)

    def single_fits(self) -> list[Item]:
        desk, graph = self._desk, self._desk.graph
        data, evoked = desk.item(Averages), desk.evoked
        if not (data and evoked):
            return []
        items = (graph.chain(each)[-1] for each in graph.holding(Dipoles) if not each.adjusts)
        return [
            item
            for item in items
            if desk.data_of(item) == graph.original(data)
            and not desk.is_stale(item)
            and desk.result(item).condition == evoked.name
        ]

    def from_fits(self) -> None:
        self._start(api.dipole_model, dipoles=self.single_fits())

    def add(self) -> None:
        text, model = f"add {self._desk.cursor.latency * 1e3:.2f}", self.model()
        evoked = self._desk.evoked
        if model and evoked and self.is_editable() and model.dipoles.condition == evoked.name:
            self.change(text)
        else:
            self._start(api.dipole_model, edit=[text])

    def refit_range(self) -> None:
        if form := self._form():
            if form["until"] is None:
                self._desk.complain("The fit form has no range. Give Time and Until there.")
            else:
                self.change(f"refit {form['time']:g} {form['until']:g}")

    def change(self, text: str) -> None:
        """Add an edit to those of the model in hand."""
        desk = self._desk
        if not (item := self._item()):
            return
        original = desk.graph.original(item)

        def revise(edit: Edit) -> None:
            earlier = edit.graph[original].parameters.get("edit", ())
            edit.revise(original, edit=[*earlier, text])

        def refused(reason: str) -> None:
            desk.complain(reason)
            desk.changed.emit()  # Puts a switch back.

        desk.edit(f"Model: {text}", revise, failed=refused)

    def other_conditions(self) -> list[str]:
        averages, model = self._desk.current(Averages), self.model()
        names = averages.names if averages else ()
        return [name for name in names if model and name != model.dipoles.condition]

    def recording(self) -> Item | None:
        return self._desk.item(Recording)

    def _own_setup(self) -> dict[str, Any]:
        item, graph = self._item(), self._desk.graph
        assert item
        original = graph.original(item)
        arguments = graph.arguments(original, find_step(original.step))
        return {name: arguments[name] for name in _SETUP if name in arguments} | {"model": item}

    def apply(self, condition: str) -> None:
        arguments = self._own_setup() | {"condition": condition}
        self._run(api.apply_model, self._desk.item(Averages), arguments)

    def apply_to_recording(self) -> None:
        # An average's baseline means nothing on the recording's time axis.
        arguments = self._own_setup() | {"baseline": None}
        if arguments.get("noise") == "baseline":
            arguments["noise"] = "auto"
        self._run(api.apply_model, self.recording(), arguments)
