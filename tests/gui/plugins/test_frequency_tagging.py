import numpy as np
import pytest
from PySide6.QtCore import QPointF

from tests.support import simulate, tagging
from workbench import api


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return simulate.saved(tagging.raw(seconds=60), tmp_path_factory.mktemp("tags") / "x_raw.fif")


def submit(user, raw, title, *frequencies):
    user.open(raw)
    form = user.step("Plugins", title)
    user.fill("frequencies", *frequencies)
    user.click(form.run_button)
    assert not form.error.text
    return user.panel.page


def click_at(user, plot, x):
    box = plot.getViewBox()
    place = box.mapViewToScene(QPointF(x, box.viewRect().center().y()))
    user.click(plot.viewport(), plot.mapFromScene(place))


def peak_side(user, view):
    """From -1 to 1, where the yellow at the scale's top lies above the colour bar."""
    _, green, blue = user.pixels(view)[: round(view.height() / 2 + view.width() * 0.33)].T
    return np.argwhere((green > 190) & (blue < 90))[:, 0].mean() / view.width() * 2 - 1


def test_the_amplitudes_page(user, raw):
    page = submit(user, raw, "Tag amplitudes", "12, 15")
    truth = np.abs(tagging.patterns()[:, page.places]) * 1e13
    assert page.map.unit == "fT/cm" and page.map.chosen == truth[0].argmax()
    assert peak_side(user, page.map) < -0.1
    user.choose(page.tags, "15 Hz")
    assert peak_side(user, page.map) > 0.1
    assert page.amplitude.series["15 Hz"][1].mean() == pytest.approx(truth[1].max(), rel=0.1)

    user.click(page.map, page.map.point_of(truth[0].argmax()))
    assert page.channels.value != page.places[truth[1].argmax()]
    user.choose(page.measures, "At the cursor")
    click_at(user, page.amplitude, 30)
    assert user.desk.cursor.moment == pytest.approx(30, abs=0.3)
    at = np.abs(page.result.times - user.desk.cursor.moment).argmin()
    assert np.allclose(page.map.values, np.abs(page.result.values[1, page.places, at]) * 1e13)
    user.choose(page.kinds, "Magnetometers")
    assert page.map.unit == "fT" and len(page.map.values) == 102


@pytest.mark.slow
def test_the_balance_page(user, raw):
    page = submit(user, raw, "Tag balance", "12", "15")
    assert [np.sign(row[4]) for row in page.table.rows] == [1, -1]
    planted = (
        2 * tagging.SWING * np.abs(tagging.patterns()[:, page.places]).sum(axis=0).max() * 1e13
    )
    assert page.map.values.max() == pytest.approx(planted, rel=0.1)
    user.click_row(page.table, 1)
    assert page.percepts.currentText() == "To 2"
    assert page.map.values.min() == pytest.approx(-planted, rel=0.1)
    assert page.balance.getAxis("left").autoSIPrefixScale == 1
    first = page.amplitude.series["12 Hz"][1]
    assert first[15] / first[6] == pytest.approx(0.7 / 1.3, rel=0.1)
    click_at(user, page.balance, 1000)
    assert user.desk.cursor.latency == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_the_buttons_lead_to_the_cortex(user, raw):
    page = submit(user, raw, "Tag amplitudes", "12, 15")
    user.choose(page.tags, "15 Hz")
    user.choose(page.measures, "SNR")
    user.click(page.locate)
    found = user.desk.current(api.SourceMap)
    assert found.title == "Tag SNR at 15 Hz"
    assert found.sources.positions[found.values.argmax(), 0] > 0.01
    page = submit(user, raw, "Tag balance", "12", "15")
    user.click(page.locate)
    found = user.desk.current(api.SourceEstimate)
    assert found.title == "Tag at 12 Hz less 15 Hz, 1"
    assert found.sources.positions[found.at(0.5).argmax(), 0] < -0.01
