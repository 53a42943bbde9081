"""The dipole-fitting form, which can also lead through its settings a page at a time."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtWidgets import QFormLayout, QLineEdit, QWidget

from workbench import api
from workbench.core.data import Dipoles, Recording
from workbench.core.data.modalities import modality_selected
from workbench.core.dipoles.review import acceptance, failures
from workbench.core.errors import WorkbenchError, listing
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.reviewing import (
    chosen_criteria,
    criteria_name,
    described,
    refit_without,
    review,
)
from workbench.gui.forms.form import StepForm
from workbench.gui.toolkit.widgets import Notice, button, holder, label
from workbench.report.dipole_table import volume_text
from workbench.report.region import region_sentence
from workbench.steps.dipoles.fit import SETUP_PARAMETERS, fit_setup
from workbench.study.graph import Item


class _WizardPage(NamedTuple):
    title: str
    advice: str
    fields: tuple[str, ...] = ()


PAGES = (
    _WizardPage(
        "Data and noise",
        "The noise is measured in the data, and channels that look broken are left out.",
        ("data", "condition", "baseline", "noise", "bad"),
    ),
    _WizardPage(
        "Conductor",
        "Left alone, it is the patient's own skull if an MRI is coregistered, and else the "
        "template's, scaled to the head points.",
        ("sphere", "head", "trans"),
    ),
    _WizardPage(
        "Time",
        "Move the cursor to a peak, or give a range and how to choose within it.",
        ("time", "until", "pick"),
    ),
    _WizardPage(
        "Channels",
        "Cover both extrema of one field pattern, with 20 channels at least: draw around them "
        "on the map, or choose a region. EEG needs all of its electrodes.",
        ("channels",),
    ),
    _WizardPage(
        "Fit",
        "The dipole is free unless you fix its position or its orientation.",
        ("position", "orientation"),
    ),
    _WizardPage("Review", "Compare the measured and the modelled field, and read the warnings."),
    _WizardPage("Accept", "An acceptance lapses if the dipole moves when it is recomputed."),
)
_CONDUCTOR, _TIME, _CHANNELS, _FIT, _REVIEW, _ACCEPT = range(1, 7)


class DipoleWizard(StepForm):
    """`page` is None while the plain form shows. Both have the same fields, so nothing is lost
    in going back and forth. The live dipole takes its settings from them too, so they stay
    after a fit, for as long as the form shows and the run is the same."""

    def __init__(self, desk: Desk) -> None:
        self.page: int | None = None
        self._fitted: Item | None = None
        self._was_live = False
        super().__init__(desk, api.fit_dipole)
        desk.live.changed.connect(self._show_preview)
        desk.live.checked.connect(self._show_preview)
        desk.live.switched.connect(self.lead_live_fit)
        for field in self.fields.values():
            field.edited.connect(self.lead_live_fit)
        self.turn_to(None)

    def below_fields(self) -> list[QWidget]:
        self.helpers = {
            _CONDUCTOR: button(
                "Make a head model…", partial(self.desk.step_wanted.emit, api.head_model, None)
            ),
            _TIME: button("Go to the strongest peak", self._go_to_peak),
            _CHANNELS: button("Around the strongest pattern", self._select_pattern),
        }
        self.preview, self.warnings = label(wrap=True), Notice("warning")
        self.refit_button = button("", self._refit)
        self.labels, texts = (
            {name: QLineEdit() for name in ("name", "group", "note")},
            QFormLayout(),
        )
        for name, box in self.labels.items():
            texts.addRow(name.capitalize(), box)
        self._labels = holder(texts)
        return [
            *self.helpers.values(),
            self.preview,
            self.refit_button,
            self._labels,
            self.warnings,
        ]

    def buttons(self) -> list[QWidget]:
        self.guide_button = button("Wizard", partial(self.turn_to, 0))
        self.back_button = button("Back", self._back)
        self.reject_button = button("Reject", partial(self._decide, False))
        self.next_button = button("Next", self._next, primary=True)
        return [
            self.guide_button,
            self.back_button,
            self.reject_button,
            self.next_button,
            self.run_button,
        ]

    def turn_to(self, page: int | None) -> None:
        if (self.page is None) != (page is None):  # The wizard previews by the live dipole.
            self._was_live = self.desk.live.is_on if page is not None else self._was_live
            self._fitted, self.page = None, page
            self.desk.live.switch(page is not None or self._was_live)
        self.page = page
        if page is None:
            self.show_only(None, self.step.title, self.step.summary)
        else:
            title, advice, names = PAGES[page]
            self.show_only(names, f"{page + 1} of {len(PAGES)}: {title}", advice)
        for number, helper in self.helpers.items():
            helper.setVisible(page == number)
        for part in (self.guide_button, self.run_button):
            part.setVisible(page is None)
        for part in (self.back_button, self.next_button):
            part.setVisible(page is not None)
        self.back_button.setText("Back" if page else "Leave")
        self.next_button.setText({_FIT: "Fit", _ACCEPT: "Accept"}.get(page or 0, "Next"))
        self.reject_button.setVisible(page == _ACCEPT)
        self._labels.setVisible(page == _ACCEPT)
        self._show_preview()

    def _back(self) -> None:
        self.turn_to(self.page - 1 if self.page else None)

    def _next(self) -> None:
        assert self.page is not None
        try:
            if names := PAGES[self.page].fields:
                self.values(names)
        except WorkbenchError as error:
            self.error.say(str(error))
            return
        if self.page == _FIT:
            self.run()
        elif self.page == _ACCEPT:
            self._decide(True)
        else:
            self.turn_to(self.page + 1)

    def submit(self) -> None:
        self.run() if self.page is None else self._next()

    def to_revise(self) -> Item | None:
        """Fitting again within one walk through the wizard replaces its fit."""
        return self._fitted and self.desk.graph.get(self._fitted.number)

    def done(self, item: Item) -> None:
        if self.page is not None:
            self._fitted = item
            self.turn_to(_REVIEW)

    def refresh(self) -> None:
        super().refresh()
        if (self.page or 0) >= _REVIEW and not self.to_revise():  # It was undone.
            self.turn_to(_FIT)
        self._show_preview()

    def leave_run(self) -> None:
        self.reset(but=["data"])

    def takes_selection(self) -> bool:
        return True

    def _lead_views(self, name: str, value: Any) -> None:
        """The channels that are typed here show on the maps, beside the live dipole."""
        if name == "channels":
            self.desk.cursor.select(value)
            self._followed[name] = value
            if (sensors := self._modelled_sensors()) and (
                modality := modality_selected(sensors, value)
            ):
                self.desk.set_modality(modality)
        super()._lead_views(name, value)

    def follow_time(self) -> None:
        super().follow_time()
        self.lead_live_fit()

    def _setup_arguments(self) -> dict[str, Any]:
        values = self.values(SETUP_PARAMETERS)
        if any(isinstance(value, Path) for value in values.values()):
            raise api.InputError("Open the chosen file in the study first.")
        return {
            name: self.desk.result(value) if isinstance(value, Item) else value
            for name, value in values.items()
        }

    def _cursor_time(self, arguments: dict[str, Any]) -> float:
        return (
            self.desk.cursor.moment
            if isinstance(arguments["data"], Recording)
            else self.desk.cursor.latency
        )

    def lead_live_fit(self) -> None:
        if self.desk.live.is_on:
            try:
                arguments = self._setup_arguments()
                self.desk.live.request(arguments, self._cursor_time(arguments))
            except WorkbenchError as error:
                self.desk.live.refuse(str(error))

    def _fit_in_review(self) -> tuple[Item, Dipoles, int] | None:
        """The wizard's fit, and the row in hand or else the best."""
        if not (item := self.to_revise()):
            return None
        dipoles = self.desk.result(item)
        return (
            item,
            dipoles,
            self.desk.focus.row if self.desk.focus.row else int(np.argmax(dipoles.g)),
        )

    def _show_preview(self) -> None:
        live, fit = self.desk.live, self._fit_in_review() if (self.page or 0) >= _REVIEW else None
        if fit and (count := len(fit[0].doubts)):
            self.warnings.say(f"Read the warnings above the workspace: this fit has {count}.")
        else:
            self.warnings.list_warnings([] if fit else live.warnings)
        self.refit_button.setVisible(bool(fit and self.page == _REVIEW and fit[1].suspects))
        if fit:
            dipole = fit[1].pick([fit[2]])
            [unmet] = failures(dipole, chosen_criteria(self.desk))
            depth, long, trans = dipole.limits[0, :3] * 1e3
            self.refit_button.setText(f"Refit without {listing(dipole.suspects, 1)}")
            self.preview.setText(
                f"{described(dipole)}.\n\n{region_sentence(dipole)}\n\n"
                f"Head model: {dipole.head_model}.\nNoise: {dipole.noise_model}.\n\n"
                f"95% limits from noise alone: depth ±{depth:.1f}, long ±{long:.1f}, "
                f"trans ±{trans:.1f} mm; "
                f"volume {volume_text(dipole.volume[0] * 1e9)} mm³.\n\nCriteria "
                f"“{criteria_name(self.desk)}”: {'; '.join(unmet) or 'met'}."
            )
        else:
            self.preview.setText(
                f"Live at {described(live.dipole)}\n\n{live.dipole.head_model}."
                if live.dipole
                else live.trouble
            )

    def _go_to_peak(self) -> None:
        with suppress(WorkbenchError):
            self.desk.go_to_peak()

    def _select_pattern(self) -> None:
        try:
            arguments: dict[str, Any] = self._setup_arguments()
            arguments["channels"] = self.desk.modelled_channels(arguments["data"].sensors)
        except WorkbenchError as error:
            self.error.say(str(error))
            return
        time = self._cursor_time(arguments)
        self.desk.worker.submit(
            "Select channels",
            lambda: fit_setup(**arguments).pattern_channels(time),
            self.desk.cursor.select,
            self.error.say,
        )

    def _refit(self) -> None:
        if fit := self._fit_in_review():
            self.set_values({"bad": [*self.fields["bad"].value(), *fit[1].suspects]})
            refit_without(self.desk, fit[0], fit[1].suspects)

    def _decide(self, accept: bool) -> None:
        if fit := self._fit_in_review():
            item, dipoles, row_in_hand = fit
            edits = [
                f"{name} {row_in_hand + 1} {box.text()}"
                for name, box in self.labels.items()
                if box.text()
            ]
            edits.append(
                acceptance(dipoles, row_in_hand) if accept else f"reject {row_in_hand + 1}"
            )
            review(
                self.desk,
                "Accept the dipole" if accept else "Reject the dipole",
                [(item, each) for each in edits],
            )
            self.labels["name"].clear()
            self.labels["note"].clear()
            self.turn_to(None)
