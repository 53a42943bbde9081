import mne
import numpy as np

from tests.support import oracle
from workbench import api
from workbench.core.dipoles.statistics import confidence


def test_xfits_covariance_gives_xfits_limits_and_volume(data, note_figure):
    xfit = api.read(data / "xfit/sample_audvis_trunc_xfit.bdip")
    limits, volume = confidence(xfit.covariance, xfit.position - xfit.origin, xfit.moment)
    note_figure("worst", np.abs(np.c_[limits / xfit.limits, volume / xfit.volume] - 1).max())
    np.testing.assert_allclose(limits, xfit.limits, rtol=1e-3)
    np.testing.assert_allclose(volume, xfit.volume, rtol=1e-3)


def test_statistics_equal_mnes(data, note_figure):
    path = data / "vectorview/left_auditory-ave.fif"
    theirs = oracle.fit(mne.read_evokeds(path, 0, (None, 0), verbose="error"), 0.08)
    ours = api.fit_dipole(api.set_baseline(path), 80, **oracle.AS_XFIT)
    limits = np.ravel([theirs.conf[name] for name in ("depth", "long", "trans", "qlong", "qtrans")])
    note_figure("limits", (ours.limits[0] / limits).tolist())
    note_figure("volume", ours.volume[0] / theirs.conf["vol"][0])
    np.testing.assert_allclose(ours.chi2, theirs.khi2, rtol=1e-4)
    np.testing.assert_allclose(ours.goodness * 100, theirs.gof, atol=0.01)
    np.testing.assert_array_equal(ours.free, theirs.nfree)
    np.testing.assert_allclose(ours.limits[0], limits, rtol=1e-3)
    np.testing.assert_allclose(ours.volume, theirs.conf["vol"], rtol=1e-3)
