"""A recording without events, in the window. Its coupled parcels are known."""

import mne
import numpy as np
import pytest

from tests.guides.rest import simulated
from workbench import api
from workbench.demo.rest import BETA, ENVELOPES, PHASES

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def resting(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("rest"))


def seen_source(page, name):
    """A pixel well inside a region, on the cortex."""
    regions, scene = page.cortex.regions, page.cortex.scene
    points = [
        scene.screen_position(0, row) for row in regions.items[regions.names.index(name)].rows
    ]
    points = [each for each in points if each is not None]
    places = np.array([each.toTuple() for each in points])
    return points[np.linalg.norm(places[:, None] - places, axis=2).sum(axis=1).argmin()]


def saturation(user, page, name):
    at = seen_source(page, name)
    return np.ptp(user.pixels(page.cortex.scene)[at.y(), at.x()])


def test_no_events_lead_to_connectivity_and_a_click_on_either_picture_moves_the_seed(user, resting):
    user.open(resting)
    user.workspace("Average")
    empty = user.window.workspace
    assert "no events" in empty.explanation.text() and not empty.next_button.isVisible()
    user.click(empty.rest_buttons["connectivity"])
    assert user.panel.title == "Rhythms"
    page, found = user.panel.page, user.panel.page.result
    left, right = map(found.place, PHASES)
    at = page.matrix.point_of(right, left).toPoint()
    red, green, blue = user.pixels(page.matrix)[at.y(), at.x()]
    assert min(red, green) > 200 and blue < 80

    user.click(page.matrix, at)
    assert page.seed == right and page.cortex.values[left] == found.between(*PHASES)
    assert f"{PHASES[1]} with {PHASES[0]}: {found.values[left, right]:.3g}." in (
        page.verdict.text()
    )
    assert saturation(user, page, PHASES[0]) > 30 > saturation(user, page, ENVELOPES[0])
    user.click(page.cortex.scene.plotter, seen_source(page, ENVELOPES[0]))
    assert page.seeds.currentText() == ENVELOPES[0] == found.names[page.matrix.chosen]
    assert saturation(user, page, PHASES[0]) < 30

    user.choose(page.measures, "Envelope")
    user.choose(page.bands, "Beta")
    assert (page.result.measure, page.result.band) == ("envelope", (13, 30))
    assert page.verdict.text().startswith(f"{ENVELOPES[0]} with {ENVELOPES[1]}")
    count = len(user.desk.graph.holding(api.Connectivity))
    user.choose(page.bands, "Alpha")
    user.choose(page.measures, "Weighted PLI")
    assert len(user.desk.graph.holding(api.Connectivity)) == count

    user.choose(page.between, "Sensors")
    assert page.helmet.isVisible() and page.result.kind == "sensors"
    user.click(page.helmet, page.helmet.point_of(40))
    assert page.helmet.point_of(page.seed) == page.helmet.point_of(40)
    np.testing.assert_array_equal(np.nan_to_num(page.helmet.values), page.result.values[page.seed])
    user.choose(page.between, "Regions")
    np.testing.assert_array_equal(page.result.values, found.values)

    user.choose(page.seeds, PHASES[0])
    user.click(page.keep)
    kept = user.desk.current(api.SourceMap)
    assert user.panel.title == "Sources"
    assert kept.values[found.regions.items[right].rows[0]] == found.values[left, right]


def test_a_dragged_band_shows_on_the_cortex_and_leads_to_its_connectivity(user, resting):
    user.open(resting)
    user.workspace("Rhythms")
    assert user.form.step.name == "connectivity"
    user.click(user.window.workspace.rest_buttons["region-spectra"])
    page = user.panel.page
    names = page.result.names
    assert names[page.cortex.values.argmax()] in PHASES
    user.drag(page.plot.viewport(), [page.plot.point_of(each) for each in (16, 20, 24)])
    assert page.band == (16, 24) and page.bands.currentText() == "16–24 Hz"
    assert {*ENVELOPES} < {names[each] for each in np.argsort(page.cortex.values)[-5:]}
    user.click(page.cortex.scene.plotter, seen_source(page, ENVELOPES[0]))
    hertz, curve = page.plot.series[ENVELOPES[0]]
    np.testing.assert_allclose(curve, page.result.amplitudes()[names.index(ENVELOPES[0]), 1:])
    assert hertz[hertz > 14][curve[hertz > 14].argmax()] == pytest.approx(BETA, abs=3)
    user.click(page.couple)
    assert user.panel.page.result.band == (16, 24)


def test_regions_currents_are_browsed_and_have_spectra_and_coherence(user, resting):
    user.open(resting)
    user.click(user.step("Sources", "Region currents").run_button)
    assert user.panel.title == "Browse"
    assert user.desk.current(api.Recording).sensors.counts() == {"source": 68}
    traces = user.panel.traces
    assert len(traces.page.request.traces) == 24 and traces.look.scales["source"] < 5
    user.click(user.step("Rhythms", "Spectrum").run_button)
    page = user.panel.page
    user.choose(page.channels, PHASES[0])
    hertz, curve = page.plot.series[PHASES[0]]
    assert 9 < hertz[curve.argmax()] < 12


def test_without_a_head_the_sensors_are_compared(user, resting, tmp_path):
    raw = mne.io.read_raw_fif(resting, verbose="error").crop(0, 40).pick("mag")
    with raw.info._unlock():
        raw.info["dev_head_t"] = raw.info["dig"] = None
    raw.save(tmp_path / "bare_raw.fif", verbose="error")
    user.open(tmp_path / "bare_raw.fif")
    user.workspace("Rhythms")
    user.click(user.window.workspace.rest_buttons["connectivity"])
    assert user.panel, user.messages[-1]
    assert user.panel.page.result.values.shape == (102, 102)
    assert any("regions need a forward model" in each for each in user.messages)
