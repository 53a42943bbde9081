"""Dipole waveforms from a file, which come without their measurement."""

import numpy as np

from workbench.gui.toolkit.theme import theme


def test_the_waveforms_of_xfit_are_listed_and_drawn(user, data):
    user.open(data / "xfit" / "sequential.fif")
    page = user.panel.model
    assert page.switches.count() == 6 and page.switches.item(0).text().startswith("1: left")
    assert not page.propose.isEnabled()
    pixels = user.pixels(page.waveforms)
    for row in range(6):
        apart = np.abs(pixels[..., :3].astype(int) - theme.series(row).getRgb()[:3]).max(axis=2)
        assert (apart < 40).sum() > 20
