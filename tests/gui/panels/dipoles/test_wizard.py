"""The wizard, the live dipole and the table of dipoles."""

import numpy as np
import pytest

from tests.support.window import where
from workbench import api

REFERENCE = {"Left": (-53.9, 16.1, 60.7), "Right": (50.2, 13.7, 71.1)}


def cell(user, row, title):
    model = user.panel.table.model()
    titles = [each.title.replace("\n", " ") for each in model.headings]
    return model.index(row, titles.index(title)).data()


def position(user, row):
    return np.array([float(cell(user, row, f"{axis} mm")) for axis in "xyz"])


@pytest.fixture
def auditory(user, data):
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    user.workspace("Dipoles")
    return user


def test_both_auditory_dipoles_through_the_wizard(auditory):
    user = auditory
    for row, side in enumerate(REFERENCE):
        user.trigger(user.panel.wizard)
        form = user.form
        assert (
            form.heading.text() == "1 of 7: Data and noise" and not form.fields["time"].isVisible()
        )
        user.choose(form.fields["noise"].choice, "Fixed")
        user.click(form.next_button)
        user.fill("sphere", "0", "0", "40")
        user.click(form.next_button)
        user.fill("time", "90")
        user.click(form.next_button)
        user.choose(user.panel.selection, side)
        assert form.preview.text().startswith("Live at 89.9 ms")
        user.click(form.next_button)
        user.click(form.next_button)
        assert "Review" in form.heading.text() and "“Usual”: met" in form.preview.text()
        user.click(form.next_button)
        user.type(form.labels["name"], f"{side} <b>AC</b>")
        user.click(form.next_button)
        assert (cell(user, row, "Name"), cell(user, row, "Verdict")) == (
            f"{row + 1}. {side} <b>AC</b>",
            "accepted",
        )
        assert np.linalg.norm(position(user, row) - REFERENCE[side]) < 2
        assert float(cell(user, row, "g %")) > 95
    assert not user.desk.live.is_on and user.form.run_button.isVisible()


@pytest.mark.slow
def test_going_back_loses_nothing_and_replaces_the_fit(auditory):
    user, form = auditory, auditory.form
    user.click(form.guide_button)
    user.choose(form.fields["noise"].choice, "From the baseline")
    user.click(form.next_button)
    user.click(form.next_button)
    user.fill("time", "90")
    user.press("Return")
    user.click(form.helpers[3])
    assert 20 <= len(user.desk.cursor.channels) < 60
    user.click(form.next_button)
    user.click(form.next_button)
    fitted = user.desk.current(api.Dipoles).position[0] * 1e3
    assert min(np.linalg.norm(fitted - each) for each in REFERENCE.values()) < 10
    for _ in range(3):
        user.click(form.back_button)
    user.fill("time", "80")
    for _ in range(3):
        user.click(form.next_button)
    [fit] = user.desk.graph.holding(api.Dipoles)
    assert (fit.parameters["time"], fit.parameters["noise"]) == (80, "baseline")


def test_the_live_dipole_follows_the_cursor_and_saves_nothing(auditory):
    user, panel = auditory, auditory.panel
    history = len(user.desk.study.history)
    user.trigger(panel.live_action)
    user.choose(panel.selection, "Left")
    user.drag(
        panel.butterfly, [(panel.butterfly.x_of(time), 60) for time in np.linspace(0.3, 0.09, 40)]
    )
    expected = api.fit_dipole(user.desk.evoked, user.desk.cursor.latency * 1e3, channels="Left")
    assert cell(user, 0, "Name") == "Live"
    np.testing.assert_allclose(position(user, 0), expected.position[0] * 1e3, atol=0.06)
    assert where(user.pixels(panel.flat), "green")[:, 0].max() < panel.flat.width() / 2

    user.choose(panel.compared, "Residual")
    left = np.s_[:, : panel.flat.values.shape[1] // 3]
    inside = panel.map.inside[left]
    assert panel.comparison.values[left][inside].std() < 0.4 * panel.flat.values[left][inside].std()
    assert len(user.desk.study.history) == history
    user.press("L")
    assert panel.table.model().rowCount() == 0


def test_the_preview_has_the_dipole_and_the_warnings_of_the_step(auditory):
    user, form, live = auditory, auditory.form, auditory.desk.live
    user.fit_as_xfit()
    user.fill("time", "90")
    user.click(form.guide_button)
    previewed, warnings = live.dipole, live.warnings
    assert "still looks dipolar" in form.warnings.text
    user.click(form.back_button)
    user.click(form.run_button)
    [item] = user.desk.graph.holding(api.Dipoles)
    np.testing.assert_array_equal(previewed.position, user.desk.result(item).position)
    assert warnings == list(item.warnings)
    assert form.warnings.text == ""


def test_a_broken_channel_is_left_out_and_named(user, data):
    user.open(data / "vectorview" / "test-ave.fif.gz")
    user.choose(user.workspace("Dipoles").conditions, "Right visual")
    user.fit_as_xfit()
    user.fill("time", "90")
    user.click(user.form.run_button)
    assert np.linalg.norm(position(user, 0) - (-21.6, -54.8, 71.7)) < 2
    assert "MEG 2443" in user.window.workspace.notice.text
    assert "MEG 2443" not in user.desk.current(api.Dipoles).channels


def test_a_broken_channel_that_was_kept_is_named_and_refitted_without(user, data):
    user.open(data / "vectorview" / "test-ave.fif.gz")
    user.choose(user.workspace("Dipoles").conditions, "Right visual")
    user.fit_as_xfit()
    user.click(user.form.more)
    switch = user.form.fields["find_bad"].box
    user.click(switch, (6, switch.height() / 2))
    user.trigger(user.panel.live_action)
    user.fill("time", "90")
    assert cell(user, 0, "Name") == "⚠ Live: check MEG 2443"
    user.trigger(user.panel.live_action)
    user.click(user.form.run_button)
    notice = user.window.workspace.notice
    assert (
        cell(user, 0, "Name").startswith("⚠") and notice.button.text() == "Refit without MEG 2443"
    )
    user.click(notice.button)
    assert (
        np.linalg.norm(position(user, 0) - (-21.6, -54.8, 71.7)) < 2 and "2443" not in notice.text
    )


def test_a_sequence_is_drawn_with_g_and_q_and_its_rows_sort_and_are_labelled(auditory, answer):
    user, panel = auditory, auditory.panel
    user.choose(panel.selection, "Right")
    user.fill("time", "70")
    user.fill("until", "110")
    user.press("Return")
    assert [pane.title for pane in panel.butterfly.panes[1:]] == ["Q", "g"]
    header = panel.table.horizontalHeader()
    for _ in range(2):
        user.click(header.viewport(), (header.sectionViewportPosition(7) + 12, 10))
    goodness = [float(cell(user, row, "g %")) for row in range(25)]
    assert goodness == sorted(goodness, reverse=True)
    user.click_row(panel.table, 0)
    assert user.desk.cursor.latency * 1e3 == pytest.approx(
        float(cell(user, 0, "Time ms")), abs=0.06
    )
    answer("#ff0000", "Auditory", "=1+1", "g >= 99", "Mine")
    for command in ("accept", "colour", "group", "note"):
        user.trigger(panel.listing.commands[command])
    assert [cell(user, 0, title) for title in ("Verdict", "Group", "Note")] == [
        "accepted",
        "Auditory",
        "=1+1",
    ]
    assert cell(user, 1, "Verdict") == "" and len(where(user.pixels(panel.table), "red")) > 50
    assert cell(user, 0, "Criteria") == "met"
    user.choose(panel.listing.criteria, "Edit")
    assert cell(user, 0, "Criteria").endswith("< 99 %")


@pytest.mark.slow
def test_dipoles_show_on_the_slices_with_mni_coordinates_and_the_caveat(demo):
    panel = demo.workspace("Dipoles")
    demo.tab(panel.tabs, "On the head")
    for row, side in [(0, -1), (1, 1)]:
        demo.click_row(panel.table, row)
        view = panel.on_the_head.views.coronal
        assert np.sign(where(demo.pixels(view), "green")[:, 0].mean() - view.width() / 2) == side
        assert side * float(cell(demo, row, "MNI x mm")) > 45
    assert panel.on_the_head.views.head.markers[-1].spread.shape == (3, 3)
    caption = panel.on_the_head.views.caption.text()
    assert float(caption.split()[3]) > 3 and "head model" in caption and "shrink" in caption
    assert "not the patient's own" in demo.window.workspace.notice.text


def test_dipoles_from_a_file_are_not_put_on_anyones_head(demo, data):
    demo.open(data / "xfit" / "sequential.dip")
    assert demo.window.workspace.kind.title == "Dipoles"
    assert cell(demo, 5, "x mm") == "-34.3" and cell(demo, 5, "MNI x mm") == ""


@pytest.mark.slow
def test_the_dipole_follows_the_cursor_in_a_recording(demo):
    browse = demo.workspace("Browse")
    events = demo.desk.current(api.Events)
    demo.choose(browse.selection, "Left-parietal")
    demo.trigger(browse.live)
    moment = events.onsets[events.codes == 2][3] + 0.035
    browse.go_to(moment)
    demo.wait()
    live = demo.desk.live.dipole
    assert live.time[0] == pytest.approx(moment, abs=1e-3) and "nAm" in browse.fit_line.text()
    assert len(where(demo.pixels(browse.map), "green")) > 30
    demo.press("F")
    assert demo.window.workspace.kind.title == "Browse"
    np.testing.assert_allclose(
        demo.desk.result(demo.desk.fit_in_hand()).position, live.position, atol=1e-4
    )
