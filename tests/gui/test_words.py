"""Forms speak the reader's language, and show which of their settings count."""

import re
from typing import Annotated, Literal

import pytest
from PySide6.QtCore import QPoint, QRect
from PySide6.QtWidgets import (
    QCheckBox,
    QLabel,
    QScrollArea,
    QStyle,
    QStyleOptionButton,
)

from workbench import api
from workbench.gui.forms.fields import field_for
from workbench.gui.forms.form import StepForm
from workbench.gui.forms.wording import explained, titles_beside
from workbench.gui.history.texts import settings
from workbench.gui.views.table import Heading
from workbench.study.steps.groups import flattened
from workbench.study.steps.parameter import Parameter
from workbench.study.steps.wording import column_title

HYPHENATED = {
    *("Cluster-forming", "Cross-talk", "cross-validation", "Empty-room", "Family-wise"),
    *("High-pass", "L-curve", "Low-pass", "Phase-locking", "RAP-MUSIC", "Short-time"),
    "Time-frequency",
}


@pytest.fixture(scope="module")
def steps():
    for plugin in api.plugins():
        plugin.load()
    return list(api.STEPS.values())


def newest(user):
    return list(user.desk.graph)[-1]


def form_of(user, step):
    user.desk.step_wanted.emit(step, None)
    user.wait()
    return user.form


def test_no_form_shows_an_identifier(steps):
    assert {"lcmv", "tomography", "group-test"} <= {step.name for step in steps}
    for step in steps:
        parameters = step.parameters.values()
        assert len({each.label for each in parameters}) == len(parameters), step.name
        for each in parameters:
            where = step.name, each.name
            titles = [each.titles[choice] for choice in each.choices]
            assert len(set(titles)) == len(titles), where
            assert set(each.spec.titles) <= set(each.choices) or not each.choices, where
            texts = [each.label, *titles]
            if each.optional or (not each.required and each.default == ()):
                texts.append(each.blank_title)
                assert each.blank_title != "Not set", where
            for text in texts:
                assert "_" not in text and text.lower() not in ("none", "auto"), where
                assert not re.match("[a-z]{2,}( |$)", text), where
                assert set(re.findall(r"[^\W\d]+(?:-\w+)+", text)) <= HYPHENATED, where
            words = set(re.findall(r"[\w-]+", explained(each, titles_beside(parameters))))
            assert not words & {"auto", "mce", "dspm", "wpli", "local-sphere", "bem-3"}, where


def test_each_mark_asks_about_parameters_that_exist(steps):
    class Asked(dict):
        def __contains__(self, name):
            self[name] = None
            return True

    fits = {}
    for step in steps:
        for mark in (mark for each in step.parameters.values() for mark in each.ignored):
            mark.when(asked := Asked())
            fits[mark] = fits.get(mark) or asked.keys() <= step.parameters.keys()
    assert len(fits) > 50 and all(fits.values()), [k for k, v in fits.items() if not v]


def test_a_plugin_gives_its_own_words_and_marks():
    @api.parameter_group()
    class Group:
        first: int = 1
        second: int = 2

    def function(
        way: Annotated[Literal["a-b", "rms"], api.Param(titles={"rms": "Its power"})],
        group: Annotated[Group, api.only_with("Power only.", way="rms").of("second")],
    ): ...

    hints = flattened(function).__annotations__
    way, first, second = (Parameter.declared(k, hints[k], 1) for k in ("way", "first", "second"))
    assert way.titles == {"a-b": "A b", "rms": "Its power"}
    assert second.why_ignored({"way": "a-b"}) == "Power only."
    assert not any((second.why_ignored({"way": "rms"}), second.why_ignored({})))
    assert not first.why_ignored({"way": "a-b"})


def test_a_list_shows_titles_and_takes_either_spelling(qapp):
    field = field_for(api.average.parameters["also"], dict)
    field.set_value(("plus-minus", "odd"))
    assert field.boxes[0].text() == "Plus–minus average; Odd trials"
    field.boxes[0].setText("Odd trials; standard-error")
    assert field.value() == ("odd", "standard-error")


def test_no_zero_has_a_sign_and_columns_have_titles(qapp):
    assert [Heading("", ".1f").text(each) for each in (-0.04, -0.06)] == ["0.0", "-0.1"]
    field = field_for(api.fit_dipole.parameters["time"], dict)
    field.set_value(-0.0)
    assert field.boxes[0].text() == "0"
    names = "mri_x_mm", "g_meg_percent", "peak_nAm", "noise_fT_cm", "My own_title"
    titles = ["MRI x (mm)", "g MEG (%)", "Peak (nAm)", "Noise (fT/cm)", "My own_title"]
    assert list(map(column_title, names)) == titles


@pytest.mark.slow
def test_an_ignored_setting_is_disabled_says_why_and_is_not_passed(demo):
    form = form_of(demo, api.image)
    snr, patterns = form.fields["snr"], form.fields["singular_values"]
    demo.fill("snr", "7")
    assert snr.isEnabled() and not patterns.isEnabled()
    demo.choose(form.fields["method"].choice, "MCE")
    assert patterns.isEnabled() and not (snr.isEnabled() or snr.title.isEnabled())
    assert "MCE does not use this" in snr.toolTip() and form.values()["snr"] == 3
    demo.choose(form.fields["method"].choice, "dSPM")
    assert form.values()["snr"] == 7 and "MCE does not use this" not in snr.toolTip()

    demo.desk.edit("Head", lambda e: e.run(api.head_model, demo.desk.item(api.Averages), "sphere"))
    demo.wait()
    assert "Model: Sphere at a given origin" in settings(newest(demo))
    form = form_of(demo, api.fit_dipole)
    sphere, head = form.fields["sphere"], form.fields["head"]
    assert head.value() and not sphere.isEnabled()
    demo.choose(head.choice, "Own skull")
    demo.fill("sphere", "0", "0", "45")
    assert not head.isEnabled()
    demo.click(form.run_button)
    assert newest(demo).parameters["sphere"] == (0, 0, 45)


def _gap(first, second):
    across = max(first.left() - second.right(), second.left() - first.right(), 0)
    down = max(first.top() - second.bottom(), second.top() - first.bottom(), 0)
    return (across**2 + down**2) ** 0.5


def _box_and_text(widget, root):
    """Where a widget paints its tick box, if it has one, and its text."""
    corner, box, area = widget.mapTo(root, QPoint()), None, widget.contentsRect()
    if isinstance(widget, QCheckBox):
        widget.initStyleOption(option := QStyleOptionButton())
        parts = QStyle.SubElement.SE_CheckBoxIndicator, QStyle.SubElement.SE_CheckBoxContents
        box, area = (widget.style().subElementRect(each, option, widget) for each in parts)
        size = widget.fontMetrics().size(0, widget.text())
        area = QRect(area.left(), area.center().y() - 5, size.width(), 10)
        box = box.translated(corner)
    return box, area.translated(corner)


def check_tick_boxes(root):
    """Return how many there are."""
    kinds = QLabel, QCheckBox
    shown = [e for kind in kinds for e in root.findChildren(kind) if e.isVisibleTo(root)]
    places = {each: _box_and_text(each, root) for each in shown}
    ticks = [each for each in shown if isinstance(each, QCheckBox)]
    for tick in ticks:
        box, own = places[tick]
        others = [
            _gap(box, text)
            for each, (_, text) in places.items()
            if each is not tick and each.text()
        ]
        assert tick.text() and _gap(box, own) < min(others, default=99), tick.text()
        beside = [t for e, (_, t) in places.items() if e is not tick and t.top() < box.center().y()]
        left = [_gap(box, t) for t in beside if t.bottom() > box.center().y()]
        assert 2 * _gap(box, own) < min(left, default=99), tick.text()
    return len(ticks)


@pytest.mark.slow
def test_a_tick_box_is_nearest_to_its_own_label_and_no_form_is_too_wide(demo, steps):
    assert check_tick_boxes(demo.workspace("Browse")) >= 6
    assert demo.panel.projections.button.isVisible()  # The last in their bar still has room.
    assert check_tick_boxes(demo.workspace("Report")) == 1
    width, count = form_of(demo, api.average).width(), 0
    for step in steps:
        form = StepForm(demo.desk, step)
        form.more.setChecked(True)
        form.refresh()
        form.setFixedSize(width, 2000)
        form.grab()
        count += check_tick_boxes(form)
        scroll = form.findChild(QScrollArea)
        room = width - scroll.verticalScrollBar().sizeHint().width()
        assert scroll.widget().minimumSizeHint().width() <= room, step.name
        form.deleteLater()
    assert count > 150
