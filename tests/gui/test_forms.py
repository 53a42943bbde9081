"""What the generated forms take by themselves, and what they leave alone."""

import mne
import numpy as np
import pytest
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QWidget

from tests.support import simulate
from workbench import api
from workbench.api import testing
from workbench.demo import patient
from workbench.gui.forms.fields import TextField
from workbench.gui.shell.details import Details


def newest(user):
    return list(user.desk.graph)[-1]


def form_of(user, step):
    user.desk.step_wanted.emit(step, None)
    return user.form


def test_changing_a_parameter_keeps_an_input_that_was_taken_before_its_adjustments(demo):
    desk = demo.desk
    unfiltered = desk.graph.original(desk.item(api.Recording))
    assert unfiltered != desk.item(api.Recording)
    desk.edit("Run", lambda edit: edit.run(api.spectrum, unfiltered, span=(0, 4000)))
    demo.wait()
    made = newest(demo)
    desk.step_wanted.emit(api.spectrum, made)
    for segment in ("500", "2000"):
        demo.fill("segment", segment)
        demo.click(demo.form.run_button)
        assert desk.graph[made].parameters["segment"] == float(segment)
        assert desk.graph[made].inputs == made.inputs
    demo.press("Ctrl+Z")
    assert demo.form.values()["segment"] == 500


@pytest.mark.slow
def test_forms_take_the_inputs_that_suit_their_step(demo):
    assert form_of(demo, api.make_projections).values()["events"] is None
    assert form_of(demo, api.average).values()["events"].holds(api.Events)
    values = form_of(demo, api.contrast).values()
    assert values["first"] != values["second"]
    form = form_of(demo, api.annotate_movement)
    demo.click(form.run_button)
    assert "use Clean > Head positions" in form.error.text

    form = form_of(demo, api.coherence)
    assert form.fields["event"].isVisible() and not form.fields["condition"].isVisible()
    demo.click(form.run_button)
    found = demo.desk.result(newest(demo))
    delay = found.delay(found.strongest(found.band), found.band)
    assert abs(delay.seconds - patient.MUSCLE_DELAY) < 0.002
    assert demo.window.workspace.kind.title == "Rhythms" and demo.form.step is api.coherence

    demo.fill("event", "2")
    demo.choose(form.fields["data"].choice, "Average")
    assert not form.fields["event"].isVisible() and form.values()["event"] == ()


@pytest.mark.slow
def test_an_optional_forward_model_is_filled_in_only_for_regions(demo):
    desk, forward = demo.desk, demo.desk.item(api.Forward)
    for x in (-40, 40):
        desk.edit("Region", lambda edit, x=x: edit.run(api.region, forward, centre=(x, -20, 55)))
    demo.wait()
    form = form_of(demo, api.phase_locking)
    form.set_values({"frequencies": (38, 38, 1), "window": (-100, 300)})
    form.set_values({"channels": ["MEG 0432", "MEG 0243"]})
    demo.click(form.run_button)
    assert newest(demo).sources == (desk.item(api.Averages).number,)
    form.set_values({"channels": (), "regions": desk.graph.holding(api.Regions)})
    demo.click(form.run_button)
    assert newest(demo).inputs["forward"] == (forward.number,)
    assert "noise" not in newest(demo).inputs


def test_of_many_waveforms_the_chosen_one_stands_out(user):
    values = np.outer(np.arange(20.0), np.hanning(50))
    many = api.Waveforms("TSE", tuple(f"c{k}" for k in range(20)), values, 100.0, 0.0, "fT")
    details = Details(user.window, "TSE", many)
    details.show()
    assert details.plot.panes[0].title == "TSE, c19"
    user.choose(details.waveforms.names, "c7")
    [pane] = details.plot.panes
    assert pane.names[-1] == "c7" and np.array_equal(pane.values[-1], values[7])
    assert pane.colours[-1] != pane.colours[0] == pane.colours[-2]
    details.close()


def test_no_key_has_two_meanings_in_the_browser(demo):
    demo.workspace("Browse")
    keys = [
        key.toString()
        for action in demo.window.findChildren(QAction)
        if isinstance(owner := action.parent(), QWidget) and owner.isVisible()
        if action.shortcutContext().name == "WindowShortcut"
        for key in action.shortcuts()
    ]
    assert "B" in keys and {key for key in keys if keys.count(key) > 1} == set()


@pytest.mark.slow
def test_a_form_makes_the_forward_model_that_the_study_lacks(user, tmp_path):
    source = testing.Source(position=(-50, 10, 60))
    api.write(testing.averages([source]), tmp_path / "simulated-ave.fif")
    user.open(tmp_path / "simulated-ave.fif")
    user.click(user.step("Sources", "Source image").run_button)
    assert newest(user).holds(api.SourceEstimate), user.messages
    assert newest(user).parameters["noise"] == "auto"
    notes = user.desk.result(newest(user)).notes
    assert "Head model: Template BEM scaled to the head points" in notes
    assert "Noise: Scatter of the trials" in notes
    assert user.panel.display.point[0] < -0.02
    user.press("Ctrl+Z")
    assert not user.desk.graph.holding(api.Forward, api.SourceEstimate)


@pytest.mark.slow
def test_the_average_form_offers_both_ports_and_the_annotations(user, tmp_path):
    info = simulate.helmet_info(STI101="stim", STI102="stim")
    samples = np.random.default_rng(0).normal(size=(len(info["chs"]), 3000)) * 1e-13
    samples[-2:] = 0
    samples[-2, [500, 1000, 1500]] = samples[-1, [750, 1250]] = 4
    raw = mne.io.RawArray(samples, info, verbose="error")
    raw.set_annotations(mne.Annotations([1.2, 2.2, 5], 0, ["tone", "tone", "BAD_x"]))
    user.open(simulate.saved(raw, tmp_path / "ports_raw.fif"))
    form = form_of(user, api.average)
    [field] = [each for each in form.findChildren(TextField) if each.parameter.name == "event"]
    menu = field.chooser.menu()
    menu.aboutToShow.emit()
    titles = ["4 (3 events)", "STI102:4 (2 events)", "tone (2 annotations)"]
    assert [each.text() for each in menu.actions()] == titles
    for each in menu.actions():
        each.trigger()
    user.click(form.run_button)
    made = {each.name: each.trials for each in user.desk.result(newest(user)).conditions}
    assert made == {"4": 3, "STI102:4": 2, "tone": 2}
