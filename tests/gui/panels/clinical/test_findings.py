"""Mapping a function, and reviewing findings, in the Report workspace."""

import numpy as np
import pytest
from PySide6.QtWidgets import QComboBox

from tests.support import protocols as sim
from tests.support.reports import text_of
from tests.support.simulate import saved
from tests.support.window import where
from workbench import api
from workbench.gui.desk.heads import head_in_view, shown_dipole_markers
from workbench.io.presets import own_presets


@pytest.fixture(scope="module")
def tones(tmp_path_factory):
    waves = [(sim.LEFT_EAR_AREA, 100, 20, 50), (sim.RIGHT_EAR_AREA, 92, 20, 40)]
    return saved(sim.session_raw(waves, 20, 0.6, 250), tmp_path_factory.mktemp("x") / "x_raw.fif")


def mapped(user, protocol):
    form = user.step("Clinic", "Map function")
    user.choose(form.fields["protocol"].findChild(QComboBox) or form.fields["protocol"], protocol)
    user.press("Ctrl+Return")
    return user.workspace("Report").findings


def verdicts(page):
    return [row[1] for row in page.table.rows]


def test_mapping_accepting_naming_and_undoing(user, tones, answer):
    user.open(tones)
    page = mapped(user, "auditory")
    assert verdicts(page) == ["proposed"] * 2 and page.bar.sizeHint().width() <= page.bar.width()
    for row, latency in enumerate([100, 92]):
        user.click_row(page.table, row)
        assert page.evidence.butterfly.time * 1e3 == pytest.approx(latency, abs=8)
        assert dict(page.details.rows)["Hemisphere"] == ("left", "right")[row]
        pixels = user.pixels(page.evidence.modelled)
        arrow = where(pixels, "green")[:, 0].mean()
        assert (arrow > pixels.shape[1] / 2) == bool(row)
    source = page.evidence.butterfly.panes[-1]
    assert source.names == ["Odd", "Even", "All"]
    assert source.values.max(axis=1) == pytest.approx([40] * 3, rel=0.25)
    user.press("A")
    user.click_row(page.table, 0)
    user.trigger(page.commands["reject"])
    assert verdicts(page) == ["rejected", "accepted"]
    answer("<b>Heschl</b>")
    user.trigger(page.commands["name"])
    assert page.table.rows[0][0].endswith("<b>Heschl</b>")
    user.press("Ctrl+Z", "Ctrl+Z")
    assert verdicts(page) == ["proposed", "accepted"]
    peak = np.abs(page.evidence.modelled.values).max()
    user.click(page.evidence.butterfly, (float(page.evidence.butterfly.x_of(-0.1)), 60))
    assert np.abs(page.evidence.modelled.values).max() < peak / 5


@pytest.mark.slow
def test_no_response_and_an_edited_protocol(user, tones, answer):
    user.open(tones)
    page = mapped(user, "auditory")
    answer("search = 300", "search = 300 380", "auditory")
    user.pick(user.panel.protocols.menu(), "Edit Auditory")
    assert own_presets("protocols") == {"auditory": ["search = 300 380"]}
    page = mapped(user, "auditory")
    assert page.nothing.isVisible() and "from 300 to 380 ms" in page.nothing.text()
    assert not page.table.rows and not page.commands["accept"].isEnabled()
    user.pick(user.panel.protocols.menu(), "Restore Auditory")
    assert own_presets("protocols") == {}


@pytest.mark.slow
def test_the_laterality_stands_with_its_interval_on_the_page_and_in_the_report(user, tmp_path):
    waves = [(sim.WERNICKE, 400, 90, 30), (sim.mirrored(sim.WERNICKE), 400, 90, 10)]
    user.open(saved(sim.session_raw(waves, 30, 1.0, 125), tmp_path / "x_raw.fif"))
    page = mapped(user, "language")
    summary = user.desk.result(user.desk.item(api.Findings)).summary
    low, high = sim.interval_of(summary)
    assert 0.1 < low < 0.5 < high
    assert page.summary.text().startswith("Stronger in the left hemisphere (index +0.")
    assert f"{low:+.2f} to {high:+.2f}" in page.summary.text()
    assert "left hemisphere responds more strongly" in page.remarks.text()
    for row, on_the_right in enumerate((False, True)):
        user.click_row(page.table, row)
        pixels = user.pixels(page.evidence.measured)
        fitted = np.argwhere((pixels == (255, 214, 0)).all(axis=2))[:, 1] / pixels.shape[1]
        assert fitted.min() > 0.45 if on_the_right else fitted.max() < 0.55
    user.tab(page.tabs, "Laterality")
    currents, index = page.laterality.panes
    assert page.laterality.isVisible() and page.tabs.width() >= page.tabs.sizeHint().width()
    assert currents.values.max(axis=1) == pytest.approx([30, 10], rel=0.3)
    assert np.nanmedian(index.values[0]) == pytest.approx(0.5, abs=0.15)
    user.press("A")
    api.report(user.desk.study, tmp_path / "x.html")
    assert f"95% interval {low:+.2f} to {high:+.2f}" in text_of(tmp_path / "x.html")


@pytest.mark.slow
def test_a_key_in_dipoles_decides_on_no_dipole_while_a_function_is_in_hand(demo):
    desk, table = demo.desk, demo.workspace("Dipoles").table
    assert table.chosen()
    recording = desk.item(api.Recording)
    desk.command("Map", lambda s: s.run(api.map_function, recording, event=["2"]), desk.select)
    demo.wait()
    demo.press("R")
    assert not table.chosen() and "No dipole is selected" in demo.window.error.text
    assert "rejected" not in [each.verdict for each in desk.findings]


@pytest.mark.slow
def test_only_accepted_findings_mark_the_head(demo):
    desk = demo.desk

    def named():
        markers = shown_dipole_markers(desk, head_in_view(desk))
        return [each for each in markers if "Hand N20m" in each.text]

    recording = desk.item(api.Recording)
    desk.command("Map", lambda s: s.run(api.map_function, recording, event=["2"]), desk.reveal)
    demo.wait()
    page = demo.workspace("Report").findings
    assert (
        named() == [] and dict(page.details.rows)["Latency (ms)"] == "20"
    )  # Not filtered at 40 Hz.
    demo.tab(page.tabs, "On the head")
    assert len(where(demo.pixels(page.on_the_head.views.axial), "blue")) > 20
    demo.trigger(page.commands["accept"])
    [marker] = named()
    assert marker.position[0] < -0.02 and np.allclose(desk.cursor.point, marker.position)
