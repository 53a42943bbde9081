"""The Average workspace."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF

from tests.support.window import where
from workbench import api


@pytest.fixture
def average(demo):
    return demo.workspace("Average")


def test_the_empty_workspace_offers_to_average_and_the_stored_categories_are_offered(user, data):
    user.open(data / "vectorview" / "test_elekta_3ch_raw.fif")
    user.workspace("Average")
    assert user.window.workspace.next_button.text() == "Average"
    user.pick(user.form.fields["category"].chooser.menu(), "All of them")
    user.click(user.window.workspace.next_button)
    vendor = api.read(data / "vectorview" / "test_elekta-ave.fif")
    ours = user.desk.current(api.Averages)
    assert [(e.name, e.trials) for e in ours.conditions] == [
        (e.name, e.trials) for e in vendor.conditions
    ]
    assert user.panel.conditions.currentText() == "Event 1 (simple) (26)"


def test_all_trials_rejected_says_what_to_change(demo, average):
    demo.fill("event", "Tone=1")
    demo.click(demo.form.more)
    demo.form.fields["reject_grad"].set_value(10)
    demo.click(demo.form.run_button)
    assert "All 111 trials of 'Tone' were rejected" in demo.form.error.text
    assert "raise the limits" in demo.form.error.text


def test_the_layout_has_102_triplets_with_hover_enlarge_and_lasso(demo, average):
    page, evoked = average.layout_page, demo.desk.evoked
    helmet, sensors = page.helmet, evoked.sensors
    points = helmet.site_points()
    assert [len(site) for site in helmet.sites] == [3] * 102
    is_left = np.array(
        [sensors.names[site[0]] in sensors.regions["Left-temporal"] for site in helmet.sites]
    )
    assert points[is_left, 0].max() < helmet.width() * 0.4
    pixels = demo.pixels(helmet)
    assert min(len(where(pixels, "blue")), len(where(pixels, "red"))) > 300

    site = int(np.flatnonzero(is_left)[5])
    demo.click(helmet, points[site])
    rows = helmet.sites[site]
    assert [pane.title.split(" ±")[0] for pane in page.enlarged.panes] == list(
        sensors.names_of(rows)
    )
    np.testing.assert_allclose(page.enlarged.panes[2].values[-1], evoked.data[rows[2]] * 1e15)
    value = evoked.data[rows[2], evoked.sample_at(0.15)] * 1e15
    assert helmet.values_at(QPointF(*points[site])).endswith(f", {value:.1f} fT")

    demo.choose(page.kinds, "Gradiometer-pair")
    [pane] = page.enlarged.panes
    np.testing.assert_allclose(pane.values[-1], np.hypot(*evoked.data[rows[:2]]) * 1e13)
    demo.choose(page.extras, "Odd and even")
    assert [each.name.rpartition(" ")[2] for each in helmet.overlays] == ["(odd)", "(even)"]

    x, y = points[site]
    demo.drag(helmet, [(x - 9, y - 9), (x + 9, y - 9), (x + 9, y + 9), (x - 9, y + 9)])
    assert set(demo.desk.cursor.channels) == set(sensors.names_of(rows))


def test_a_peak_moves_the_cursor(demo, average):
    demo.tab(average.tabs, "Waveforms")
    demo.choose(average.conditions, "Tone")
    peaks = average.waveforms.peaks
    demo.click_row(peaks, int(np.argmax([row[1] for row in peaks.rows])))
    assert demo.desk.cursor.latency == pytest.approx(0.098, abs=0.006)
    assert average.butterfly.panes[-1].title == "Field power"


@pytest.mark.slow
def test_a_click_rejects_a_trial_and_undo_brings_it_back(demo, average):
    demo.tab(average.tabs, "Trials")
    page, before = average.trials, demo.desk.evoked
    assert page.causes.rows[0][0] == "EOG 061"
    trial, row = int(before.epochs.accepted[20]), average.channel_in_hand()
    single = page.image.values[trial] / 1e13
    demo.click(page.image, page.image.row_box(trial).center())
    after = demo.desk.evoked
    assert after.trials == before.trials - 1 and ("rejected by hand", 1) in page.causes.rows
    np.testing.assert_allclose(
        before.trials * before.data[row] - after.trials * after.data[row], single, atol=2e-15
    )
    assert "rejected by hand" in page.status.text() and page.trial.panes[0].values.shape == (
        203,
        301,
    )
    demo.press("Ctrl+Z")
    assert demo.desk.evoked.trials == before.trials


def test_the_whitened_baseline_shows_whether_the_covariance_fits(demo, average):
    demo.desk.command("Remove", lambda study: study.remove(*study.graph.holding(api.Covariance)))
    demo.tab(average.tabs, "Noise")
    page = average.noise
    assert "no noise covariance" in page.whitened.message
    demo.click(page.estimate)
    power = page.whitened.panes[1].values[0]
    assert power[page.whitened.times < 0].mean() == pytest.approx(1, abs=0.1) and power.max() > 2.5
    assert "rank 368 of 369" in page.status.text()
    assert [len(x) for x, _ in page.spectrum.series.values()] == [203, 102, 64]


def test_a_difference_is_made_from_the_menu(demo, average):
    tone, nerve = demo.desk.current(api.Averages).conditions
    demo.step("Average", "Combine")
    demo.fill("weights", "1 -1")
    demo.press("Return")
    np.testing.assert_allclose(demo.desk.evoked.data, tone.data - nerve.data, atol=1e-25)
    assert average.conditions.currentText().startswith("Tone - Right median nerve (52")
