"""The cortical map of a time-frequency box."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QStackedLayout, QWidget

from workbench import api
from workbench.core.data import Covariance, Evoked, Forward, SourceMap
from workbench.core.data.power_change import PERCENT, as_rises, is_change
from workbench.core.data.time_frequency import TimeFrequency
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.feedback import collecting_warnings
from workbench.core.imaging.estimates.geometry import has_mesh
from workbench.core.imaging.regions.labels import source_name
from workbench.core.spectral.cortex.maps import spectral_map
from workbench.core.spectral.cortex.measures import SEED_MEASURES
from workbench.core.spectral.pass_band import unfiltered_for
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.heads import structures_in
from workbench.gui.desk.preparing import forward_maker, switched_channels
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.imaging.scales import usual_scale
from workbench.gui.toolkit.widgets import Choice, button, column, holder, label, row, tooltip
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.threshold_bar import ThresholdBar
from workbench.gui.views.cortex.viewer import CORTEX_VIEWS, FOUR_VIEWS, CortexScene, prepare_cortex
from workbench.gui.views.export import Numbers
from workbench.gui.views.time_frequency.image import Box
from workbench.steps.parameters.imaging import trials_with_noise
from workbench.steps.parameters.noise import NoiseOptions
from workbench.steps.parameters.trials import trials_of
from workbench.study.graph import Item
from workbench.study.patient.supplying import forward_of

_MODES = [
    ("The image's measure", ""),
    ("Spectral dSPM", "dspm"),
    ("Phase locking to a seed", "plv"),
    ("Weighted PLI to a seed", "wpli"),
    ("Imaginary coherence to a seed", "imaginary"),
]
_TRIALS = ("data", "event", "condition", "window", "events", "reject", "limits")
Span = tuple[float, float]


@dataclass(frozen=True)
class _Request:
    """All that a map depends on; `keys` are those of the result, its models and the channels."""

    keys: tuple[str, ...]
    channels: tuple[str, ...]
    box: Box
    cycles: Span
    measure: str
    baseline: Span | None
    seed: int | None


def _prepared(
    values: list[Any], noise: Covariance | None, channels: tuple[str, ...]
) -> tuple[Evoked, ChosenNoise]:
    return trials_with_noise(trials_of(*values), NoiseOptions(noise or "auto"), True, channels)


def _mapped(
    trials: Callable[[], tuple[Evoked, ChosenNoise]], forward: Forward, asked: _Request
) -> tuple[_Request, SourceMap, list[str]]:
    """The request comes back with its seed settled: by default where the power is greatest."""
    evoked, (noise, title) = trials()
    compute = partial(
        spectral_map,
        evoked,
        forward,
        noise,
        asked.box[:2],
        asked.box[2:],
        asked.cycles,
        channels=asked.channels,
    )
    with collecting_warnings() as warnings:
        if asked.measure in SEED_MEASURES and asked.seed is None:
            asked = replace(asked, seed=int(compute("power").values.argmax()))
        found = compute(asked.measure, asked.seed, asked.baseline)
    if has_mesh(forward.sources):
        prepare_cortex(forward.sources)
    return asked, found, [f"Noise: {title}.", *dict.fromkeys(warnings)]


class BoxCortex(QWidget):
    """The seed is the source at the shared cursor's point. `tools` go in the inspector."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._worker = desk, Worker(self, "box-cortex")
        self.scene: CortexScene | None = None
        self.map: SourceMap | None = None
        self._subject: tuple[Item, str, Box] | None = None
        self._asked: _Request | None = None
        self._answered: _Request | None = None
        self._trials: tuple[tuple[str, ...], Callable[[], tuple[Evoked, ChosenNoise]]] | None = None
        self.notice = label(role="muted", wrap=True)
        self.notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.make = button("Make the forward model", self._make_forward, primary=True)
        self._waiting = holder(
            column(None, self.notice, row(None, self.make, None), None, margin=12, gap=10)
        )
        self._pages = QStackedLayout(self)
        self._pages.addWidget(self._waiting)
        self.mode = Choice("What the cortex shows", lambda _: self.refresh()).offer(_MODES)
        self.sides = Choice("Look from", self._look).offer((k, k) for k in CORTEX_VIEWS)
        self.threshold = ThresholdBar()
        self.threshold.changed.connect(self._colour)
        self.keep = button("Keep the map", self._keep)
        self.keep.setToolTip(tooltip("Add it to the study, for the Sources workspace and export"))
        self.notes = label(role="muted", wrap=True)
        heading, choices = label("On the cortex", "heading"), row(self.sides, self.keep)
        self.tools = holder(column(heading, self.mode, choices, self.threshold, self.notes, gap=5))

    def show_box(self, item: Item, measure: str, box: Box) -> None:
        self._subject = item, measure, box
        self.refresh()

    def forget(self, why: str) -> None:
        self._subject = self._asked = None
        self._say(why)

    def _models(self) -> tuple[Item | None, Item | None]:
        """The forward model and the noise of the measurement in view, if they are up to date."""
        desk, context = self._desk, self._desk.context
        found = (
            (forward_of(context, switched_channels(desk)), context.noise)
            if context
            else (None, None)
        )
        forward, noise = (None if each and desk.is_stale(each) else each for each in found)
        return forward, noise

    def _settings(self, item: Item) -> dict[str, Any]:
        usual = {name: each.default for name, each in api.tfr.parameters.items()}
        return usual | self._desk.graph.arguments(self._desk.graph.original(item), api.tfr)

    def refresh(self) -> None:
        if not self._subject:
            return
        desk, (item, measure, box), (forward, noise) = self._desk, self._subject, self._models()
        if forward is None:
            self._asked = None
            kinds = " with the EEG" if "eeg" in switched_channels(desk) else ""
            self._say(
                f"The cortical map needs a forward model{kinds}. Without an MRI it uses the "
                "template."
            )
            self.make.show()
            return
        model, result, settings = desk.result(forward), desk.result(item), self._settings(item)
        measure, point = self.mode.value or measure, desk.cursor.point_on(model.sources.anatomy)
        seed = None
        if measure in SEED_MEASURES and point is not None:
            seed = int(np.nanargmin(np.linalg.norm(model.sources.positions - point, axis=1)))
        channels, used = switched_channels(desk), (desk.graph.original(item), forward, noise)
        keys = *(each.key for each in used if each), *channels
        baseline = result.baseline if measure == "dspm" or result.is_relative(measure) else None
        asked = _Request(
            keys, channels, box, _cycles(result, settings, box), measure, baseline, seed
        )
        if asked == self._asked:
            return
        if self._asked is None or asked.keys != self._asked.keys or self.map is None:
            self._say("Imaging the box…")
        elif self.scene:
            self.scene.set_caption("Computing…")
        self._asked = asked
        self.keep.setEnabled(False)
        if not self._trials or self._trials[0] != keys:
            given = (settings[name] for name in _TRIALS)
            values = [desk.result(each) if isinstance(each, Item) else each for each in given]
            if not settings["as_filtered"]:
                cycles = settings["top_cycles"] or settings["cycles"]
                values[0] = unfiltered_for(values[0], settings["frequencies"], cycles)
            covariance = desk.result(noise) if noise else None
            self._trials = keys, cache(partial(_prepared, values, covariance, channels))
        work = partial(_mapped, self._trials[1], model, asked)
        self._worker.replace(work, self._arrived, self._say)

    def _say(self, text: str) -> None:
        self._worker.forget()
        self.map = None
        self.notice.setText(text)
        self.notes.setText("")
        self._pages.setCurrentWidget(self._waiting)
        for part in (self.make, self.threshold):
            part.hide()
        self.keep.setEnabled(False)

    def _arrived(self, outcome: tuple[_Request, SourceMap, list[str]]) -> None:
        asked, found, warnings = outcome
        if has_mesh(found.sources):
            self._show_on_cortex(asked, found)
        else:
            self._say("These sources fill a volume. Keep the map to see it in slices, in Sources.")
        self._answered, self.map = asked, found
        notes = [f"{found.title}."]
        if asked.seed is not None:
            notes.append(
                f"Seed: {source_name(found.sources, asked.seed)}. Click the cortex to move it."
            )
        caveat = found.sources.anatomy.caveat
        self.notes.setText("\n\n".join(filter(None, [*notes, *warnings, caveat])))
        self.keep.setEnabled(True)

    def _show_on_cortex(self, asked: _Request, found: SourceMap) -> None:
        values = np.nan_to_num(found.values)
        changes = found.unit == PERCENT and is_change(values, PERCENT)
        sizes = as_rises(values) if changes else np.abs(values)
        if self.scene is None:  # VTK is loaded only when it is needed.
            self.scene = CortexScene("Cortical map of the box", self._numbers)
            self.scene.picked.connect(self._picked)
            self._pages.addWidget(self.scene)
            self._look(self.sides.value)
        self._pages.setCurrentWidget(self.scene)
        self.scene.set_panes([(found.sources, found.title)])
        self.scene.set_lesions(0, structures_in(self._desk, found.sources.anatomy))
        self.scene.set_caption("")
        self.scene.set_marker(0, asked.seed, is_seed=True)
        scale = usual_scale(sizes, bool((values < 0).any()), changes)
        self.scene.set_values(0, found.values, scale, found.unit)
        self.threshold.set_scale(scale, found.unit)
        self.threshold.set_values(found.values)
        self.threshold.show()
        is_other = not (before := self._answered) or (before.keys, before.box) != (
            asked.keys,
            asked.box,
        )
        if is_other and self.sides.value != FOUR_VIEWS:
            self.sides.choose(self.scene.view_of(0, int(sizes.argmax())))
            self._look(self.sides.value)

    def _look(self, side: str) -> None:
        if self.scene:
            self.scene.look(side)

    def _colour(self, scale: ColourScale) -> None:
        if self.scene and self.map:
            self.threshold.set_scale(scale, self.map.unit)
            self.scene.set_values(0, self.map.values, scale, self.map.unit)

    def _picked(self, _pane: int, source: int) -> None:
        if self.scene and self.map:
            self.scene.set_marker(0, source)
            self._desk.cursor.set_point(
                self.map.sources.positions[source], self.map.sources.anatomy
            )

    def _make_forward(self) -> None:
        self._desk.edit(api.forward.title, forward_maker(self._desk, switched_channels(self._desk)))

    def _keep(self) -> None:
        assert self._subject and self._answered
        desk, asked, (forward, noise) = self._desk, self._answered, self._models()
        settings = self._settings(self._subject[0])
        arguments = {name: settings[name] for name in _TRIALS} | {
            "as_filtered": settings["as_filtered"],
            "forward": forward,
            "channels": asked.channels,
            "noise": noise or "auto",
            "span": _in_ms(asked.box[:2]),
            "band": asked.box[2:],
            "cycles": asked.cycles[0],
            "top_cycles": asked.cycles[1],
            "measure": asked.measure,
            "baseline": asked.baseline and _in_ms(asked.baseline),
            "seed_source": asked.seed,
        }
        desk.edit(
            api.spectral_map.title,
            lambda edit: edit.run(api.spectral_map, **arguments),
            lambda item: desk.message.emit("info", f"“{item.label}” is in the study."),
        )

    def _numbers(self) -> Numbers:
        titles = ["source", "MRI x (mm)", "MRI y (mm)", "MRI z (mm)"]
        if not (shown := self.map):
            return titles, []
        table = np.c_[shown.sources.positions * 1e3, shown.values].tolist()
        title = f"{shown.title} ({shown.unit or 'no unit'})"
        return [*titles, title], ([number, *each] for number, each in enumerate(table))

    def release(self) -> None:
        if self.scene:
            self.scene.release()


def _in_ms(span: Span) -> Span:
    return round(span[0] * 1e3, 6), round(span[1] * 1e3, 6)


def _cycles(result: TimeFrequency, settings: dict[str, Any], box: Box) -> Span:
    """At the box's lowest and highest frequency. A Hann window gets the wavelet as wide as it."""
    if settings["method"] == "stft":
        # A Hann window's standard deviation is 0.181 of its length; a wavelet's is 1 / (2 pi).
        turns = np.array(box[2:]) * settings["segment"] / 1e3 * 0.181 * 2 * np.pi
    else:
        ends = settings["cycles"], settings["top_cycles"] or settings["cycles"]
        each = np.linspace(*ends, len(result.frequencies))
        turns = np.interp(box[2:], result.frequencies, each)
    low, high = turns.clip(1).round(3).tolist()
    return low, high
