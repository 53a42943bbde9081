import csv

import numpy as np
import pytest
from PySide6.QtCore import QPointF

from tests.support import coupling, imaging, simulate
from tests.support.window import where


@pytest.fixture(scope="module")
def coupled_raw(tmp_path_factory):
    return simulate.saved(coupling.raw("coupled"), tmp_path_factory.mktemp("locking") / "x_raw.fif")


def strongest_gradiometers():
    """Over the left, the right and the back source."""
    sensors, gain = imaging.helmet()[1], imaging.template_forward().normal_gain()
    grads = sensors.of_kind("grad")
    return sensors.names_of(grads[np.abs(gain[coupling.sources()][:, grads]).argmax(axis=1)])


def submit(user, form, **texts):
    user.fill("window", "-500", "800")
    user.fill("frequencies", "12", "32", "4")
    for name, text in texts.items():
        user.fill(name, text)
    form.set_values({"reject": False})
    user.click(form.run_button)
    assert not form.error.text
    return user.panel.page


@pytest.fixture
def page(user, coupled_raw):
    user.open(coupled_raw)
    form = user.step("Rhythms", "Phase locking…")
    return submit(user, form, channels=", ".join(strongest_gradiometers()))


def test_the_page_opens_on_the_coupling_and_follows_clicks(user, page):
    left, right, back = strongest_gradiometers()
    result, cursor = page.result, user.desk.cursor
    assert page.pair.value == result.pair(left, right)
    assert cursor.frequency == 20 and cursor.latency == pytest.approx(0.25, abs=0.04)
    assert page.verdict.text().startswith("Locked beyond the stimulus. PLS of PLV: p = 0.005")
    assert page.image.significant[page.image.cell] and page.polar.counts.sum() == 50

    # The wedges lie where the mean phase difference points.
    lag, (middle, radius) = result.lags[0, page.pair.value, *page.image.cell], page.polar.circle()
    offsets = where(user.pixels(page.polar), "blue") - middle.toTuple()
    x, y = offsets[np.linalg.norm(offsets, axis=1) < radius].mean(axis=0)
    assert np.cos(np.arctan2(-y, x) - lag) > 0.95

    points = dict(zip(result.names, page.links.points(), strict=True))
    assert points[left][0] < page.links.width() / 2 < points[right][0]
    assert points[back][1] > max(points[left][1], points[right][1])
    x, y = ((points[left] + points[right]) / 2).round().astype(int)
    _, green, blue = user.pixels(page.links)[y - 1 : y + 2, x].T
    assert ((green > 180) & (blue < 90)).any()  # The yellow of the scale's top.

    user.click(page.links, (points[back] + points[right]) / 2)
    assert page.pair.value == result.pair(back, right) and not page.image.significant.any()
    assert page.verdict.text().startswith("Not significant")
    user.click(page.image, page.image.point_of(-0.48, 12))
    assert (cursor.latency, cursor.frequency) == (pytest.approx(-0.48), 12)
    assert "edge zone" in page.verdict.text() and page.links.title == "−480 ms, 12 Hz"
    user.trigger(page.to_peak)
    assert page.pair.value == result.pair(left, right) and cursor.frequency == 20
    assert page.links.pair_at(QPointF(2, 2)) is None


@pytest.mark.slow
def test_outlines_belong_to_their_test_and_plots_export(user, page, tmp_path):
    result, pair, outlined = page.result, page.pair.value, user.pixels(page.image)
    user.choose(page.test, "Rayleigh")
    assert np.array_equal(page.image.significant, result.significant("rayleigh")[pair])
    user.choose(page.test, "No outlines")
    assert (user.pixels(page.image) != outlined).any(axis=2).sum() > 200
    user.choose(page.measure, "Imaginary")
    assert page.image.scale.signed and page.test.count() == 1
    assert np.array_equal(page.image.values, result.values["imaginary"][pair])
    user.choose(page.measure, "PLV")
    assert page.test.currentText() == "PLS"
    tables = []
    for view in (page.polar, page.links):
        for ending in ("png", "svg", "csv"):
            view.exporter.save(tmp_path / f"x.{ending}")
        assert (tmp_path / "x.svg").stat().st_size > 3000
        with (tmp_path / "x.csv").open(encoding="utf-8") as file:
            tables.append(list(csv.reader(file))[1:])
        for each in tmp_path.glob("x.*"):
            each.unlink()
    assert sum(int(row[1]) for row in tables[0]) == 50
    assert [row[3] for row in tables[1]] == ["01"[row == pair] for row in range(3)]


@pytest.mark.slow
def test_a_contrast_shows_both_conditions(user, simulated_raw):
    user.open(simulated_raw)
    form = user.step("Rhythms", "Phase-locking contrast…")
    for name, texts in {
        "event": ["1"],
        "versus": ["2"],
        "window": ["-100", "200"],
        "frequencies": ["30", "40", "5"],
        "cycles": ["3"],
    }.items():
        user.fill(name, *texts)
    user.click(form.run_button)
    page = user.panel.page
    assert page.polar.counts.sum(axis=1).tolist() == [10, 9] and page.image.unit == "ΔPLV²"
    assert len(where(user.pixels(page.polar), "red")) > 200
    assert any("trial counts differ (10 and 9)" in each for each in user.messages)
    signal = page.result.pairs[40, 1]
    user.click(page.links, page.links.points()[signal])
    assert page.pair.value == 40 and page.image.title.endswith(page.result.names[signal])
