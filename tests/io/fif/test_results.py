import mne
import numpy as np
import pytest

from tests.support import systems
from workbench import api


def test_our_averages_open_in_mne(simulated_raw, tmp_path):
    ours = api.average(simulated_raw, ["Töne=1", "左=2"], (-100, 200), lowpass=40, bad="MEG0113")
    api.write(ours, tmp_path / "x-ave.fif")
    theirs = mne.read_evokeds(tmp_path / "x-ave.fif", verbose="error")
    assert [(each.comment, each.nave) for each in theirs] == [("Töne", 10), ("左", 9)]
    for written, read in zip(ours.conditions, theirs, strict=True):
        np.testing.assert_allclose(read.data, written.data, rtol=1e-6)
        np.testing.assert_allclose(read.times, written.times, atol=1e-8)
        assert read.baseline == pytest.approx((-0.1, 0))
    info = theirs[0].info
    assert (info["lowpass"], info["bads"]) == (40, list(ours.sensors.bads))
    np.testing.assert_allclose(info["dev_head_t"]["trans"], ours.sensors.device_to_head.matrix)


def test_measured_averages_read_as_in_mne(data):
    path = data / "vectorview/test-ave.fif.gz"
    averages = api.read(path)
    for theirs in mne.read_evokeds(path, verbose="error")[:4]:
        ours = averages.condition(theirs.comment.upper())
        assert ours.trials == theirs.nave
        scale = np.abs(theirs.data).max(axis=1, keepdims=True) + 1e-30
        np.testing.assert_allclose(ours.data / scale, theirs.data / scale, atol=1e-6)


def test_compensation_survives_an_exported_average(data, tmp_path):
    ctf = api.read(data / systems.FILES["CTF"])
    trial = api.Evoked("first", ctf.sensors, ctf.read(0, 313), ctf.sfreq, -62 / ctf.sfreq, 1)
    api.write(trial, tmp_path / "ctf-ave.fif")
    before, after = (
        api.fit_dipole(each, 44, baseline=(-49, 0), sphere=(0, 0, 40), noise="fixed")
        for each in (trial, tmp_path / "ctf-ave.fif")
    )
    np.testing.assert_allclose(after.position, before.position, atol=1e-6)


@pytest.mark.parametrize(
    ("file", "read", "content"),
    [
        ("test-cov.fif", mne.read_cov, lambda cov: (cov.data, cov["nfree"], cov.ch_names)),
        ("sample_audvis_ecg-proj.fif", mne.read_proj, lambda all: [p["data"] for p in all]),
        ("sample_audvis_trunc-trans.fif", mne.read_trans, dict),
    ],
)
def test_other_contents_survive_a_round_trip(data, tmp_path, file, read, content):
    api.write(api.read(data / "vectorview" / file), tmp_path / file)
    original, copy = (
        read(each / file, verbose="error") for each in (data / "vectorview", tmp_path)
    )
    np.testing.assert_equal(content(copy), content(original))
