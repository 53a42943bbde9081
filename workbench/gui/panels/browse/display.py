"""The controls for how traces are shown."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtWidgets import QDoubleSpinBox, QFormLayout, QMenu, QWidget, QWidgetAction

from workbench.core.data import Recording
from workbench.core.data.kinds import KINDS
from workbench.core.signal.montage import AVERAGE, REFERENTIAL, montage_traces
from workbench.gui.panels.browse.arrangement import MODES, Settings
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.widgets import Choice, action, holder, ignore, menu_button
from workbench.io.presets import own_presets, presets, save_preset

_LENGTHS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600)
_COUNTS = (6, 12, 24, 40, 60, 102, 153, 306)
_ALL_CHANNELS = 10_000
_NEW, _FORGET = object(), object()


class DisplayControls:
    """`change` is called with the fields of `Settings` that the user altered."""

    def __init__(self, owner: QWidget, change: Callable[..., None]) -> None:
        self._owner, self._change = owner, change
        self._settings = Settings()
        self._recording: Recording
        self.mode = Choice("The view (B)", self._setter("mode"), 7).offer(MODES.items())
        self.montage = Choice("An EEG montage to show below the MEG", self._choose_montage, 9)
        self.length = Choice("The length of a page (Home, End)", self._setter("length"), 4)
        self.count = Choice("Channels on a page", self._setter("count"), 5)
        self.scales = menu_button("Scales (+, −)", "arrow-expand-vertical", self._fill_scales)
        self.dc = action(
            owner,
            "Remove each trace's mean",
            partial(self._toggle, "remove_dc"),
            "D",
            "format-vertical-align-center",
            True,
        )
        self.clip = action(
            owner, "Clip large traces", partial(self._toggle, "clip"), "C", "content-cut", False
        )
        action(owner, "Next view", self._next_mode, "B")
        for keys, steps in [(["+", "="], 1), (["-"], -1)]:
            action(owner, "Scale", partial(self.magnify, steps), keys)
        for key, steps in [("Home", -1), ("End", 1)]:
            action(owner, "Page length", partial(self.lengthen, steps), key)

    def _setter(self, name: str) -> Callable[[Any], None]:
        return lambda value: self._change(**{name: value})

    def _toggle(self, name: str) -> None:
        self._change(**{name: not getattr(self._settings, name)})

    def _lengths(self) -> list[float]:
        duration = self._recording.duration
        return [*(length for length in _LENGTHS if length < duration), duration]

    def refresh(self, recording: Recording, settings: Settings) -> None:
        self._recording, self._settings = recording, settings
        self.mode.choose(settings.mode)
        *lengths, whole = self._lengths()
        self.length.offer(
            [*((f"{each:g} s", each) for each in lengths), ("All", whole)],
            min(settings.length, whole),
        )
        counts = [(f"{count} ch", count) for count in _COUNTS if count < len(recording.sensors)]
        self.count.offer(
            [*counts, ("All ch", _ALL_CHANNELS)],
            settings.count if settings.count < len(recording.sensors) else _ALL_CHANNELS,
        )
        ignore(self.count, "This view shows all channels at once." * (settings.mode != "stacked"))
        names = [REFERENTIAL, AVERAGE, *presets("montages")]
        options: list[tuple[str, object]] = [
            ("No montage", ""),
            *((name, name) for name in names),
            ("New montage…", _NEW),
        ]
        options += [(f"Forget {settings.montage}", _FORGET)] * (
            settings.montage in own_presets("montages")
        )
        self.montage.offer(options, settings.montage)
        ignore(self.montage, "This recording has no EEG." * ("eeg" not in recording.sensors.kinds))
        self.dc.setChecked(settings.remove_dc)
        self.clip.setChecked(settings.clip)

    def _next_mode(self) -> None:
        modes = list(MODES.values())
        self._change(mode=modes[(modes.index(self._settings.mode) + 1) % len(modes)])

    def lengthen(self, steps: int) -> None:
        lengths = self._lengths()
        at = next(
            (k for k, length in enumerate(lengths) if length >= self._settings.length),
            len(lengths) - 1,
        )
        self._change(length=lengths[min(max(at + steps, 0), len(lengths) - 1)])

    def magnify(self, steps: float) -> None:
        scales = self._settings.scales
        self._change(
            scales={
                kind: min(max(scale / 2 ** (steps / 2), 0.01), 1e9)
                for kind, scale in scales.items()
            }
        )

    def _fill_scales(self, menu: QMenu) -> None:
        sensors, form = self._recording.sensors, QFormLayout()
        for kind in (kind for kind in sensors.counts() if kind in self._settings.scales):
            box = QDoubleSpinBox(minimum=0.01, maximum=1e9, decimals=1)
            box.setKeyboardTracking(False)
            box.setSuffix(f" {KINDS[kind].unit} a lane")
            box.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
            box.setValue(self._settings.scales[kind])
            box.valueChanged.connect(partial(self._set_scale, kind))
            form.addRow(sensors.title(kind), box)
        part = QWidgetAction(menu)
        part.setDefaultWidget(holder(form))
        menu.addAction(part)

    def _set_scale(self, kind: str, scale: float) -> None:
        self._change(scales=self._settings.scales | {kind: scale})

    def _choose_montage(self, choice: object) -> None:
        if choice is _FORGET:
            save_preset("montages", self._settings.montage, None)
            choice = ""
        elif choice is _NEW:
            self.montage.choose(self._settings.montage)
            choice = self._ask_montage() or self._settings.montage
        self._change(montage=choice)

    def _ask_montage(self) -> str | None:
        prompt = "One trace a line, as 10-20 sites or channel names:"
        text = dialogs.ask_lines(self._owner, "New montage", prompt, "Fp1 - F7\nF7 - T7")
        lines = [line.strip() for line in (text or "").splitlines() if line.strip()]
        if not lines:
            return None
        montage_traces(self._recording.sensors, lines)  # Refuses what cannot be shown.
        if name := dialogs.ask_text(self._owner, "New montage", "Its name:"):
            save_preset("montages", name, lines)
        return name
