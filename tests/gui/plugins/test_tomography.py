import numpy as np
import pytest

from tests.support.window import where
from workbench import api
from workbench.api import testing


def form_of(user, title):
    menu = next(each for each in user.window.menuBar().actions() if each.text() == "Plugins").menu()
    user.pick(menu, "Magnetic field tomography")
    user.pick(menu.activeAction().menu(), title)
    menu.close()
    user.window.activateWindow()
    return user.form


@pytest.mark.slow
def test_a_trained_weight_leads_to_an_estimate_on_the_left(user, tmp_path):
    api.write(testing.averages(window=(-10, 120), noise=0.3), tmp_path / "a-ave.fif")
    api.write(testing.forward("volume", 15), tmp_path / "a-fwd.fif")
    user.open(tmp_path / "a-ave.fif")
    user.open(tmp_path / "a-fwd.fif")
    form = form_of(user, "Train MFT depth weight")
    user.fill("sources", "12")
    user.click(form.run_button)
    page = user.panel.page
    training = user.desk.result(user.panel.subject(user.desk))
    np.testing.assert_allclose(page.errors.series["All"][1], training.errors.mean(axis=1) * 1e3)
    assert len(where(user.pixels(page.biases), "red")) > 50  # The dots of the middle layer.
    row = (training.best + 1) % len(training.exponents)
    user.click_row(page.table, row)
    np.testing.assert_allclose(page.biases.series["Deep"][1], training.biases[row, 8:] * 1e3)
    user.click(page.estimate)
    assert user.panel.title == "Sources"
    estimate = user.desk.current(api.SourceEstimate)
    assert f"Depth {training.exponents[row]:g}" in estimate.notes
    assert estimate.sources.positions[estimate.at(0.1).argmax(), 0] < -0.03
    user.press("Ctrl+Z")
    assert user.desk.current(api.SourceEstimate) is None
