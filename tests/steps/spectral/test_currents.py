"""Regions' currents and other waveforms as signals: against mne, and against closed forms."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest

from tests.support import imaging
from workbench import api
from workbench.cli.main import main
from workbench.core.data import Annotation, ArraySource

RATE = 250.0
PARCELS = ["superiortemporal-lh", "superiortemporal-rh"]


@cache
def measured():
    samples = imaging.noise(6000)
    return api.Recording(imaging.helmet()[1], RATE, samples.shape[1], ArraySource(samples))


def currents(recording, **options):
    forward = imaging.template_forward()
    given = {"noise": imaging.covariance(), "find_bad": False} | options
    with api.collecting_warnings():
        regions = [api.region(forward, labels=PARCELS)]
        return api.region_currents(recording, forward, regions, **given)


@pytest.mark.slow
def test_currents_are_those_of_mne_and_keep_their_names_in_a_file(quiet_mne, note_figure, tmp_path):
    forward, info = imaging.template_forward(), imaging.helmet()[0]
    found = currents(measured(), mode="aligned", depth=0, loose=0)
    noise = mne.Covariance(imaging.covariance().matrix, info.ch_names, [], [], 10**6)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, imaging.mne_forward(forward), noise, loose=0, depth=None, use_cps=False
    )
    raw = mne.io.RawArray(measured().read(0, 200), info)
    estimate = mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, "MNE")
    vertices = np.concatenate(forward.sources.vertices)
    labels = [
        mne.Label(vertices[each.rows], hemi=each.name[-2:], subject="Template")
        for each in found.source.regions.items
    ]
    wanted = estimate.extract_label_time_course(labels, inverse["src"], "mean_flip")
    error = np.abs(found.read(0, 200) - wanted).max() / np.abs(wanted).max()
    note_figure("relative difference", error)
    assert error < 1e-3
    with api.collecting_warnings() as warnings:
        api.write(found, tmp_path / "currents_raw.fif")
        again = api.read(tmp_path / "currents_raw.fif")
    assert (again.sensors.names, warnings) == (tuple(PARCELS), [])
    np.testing.assert_allclose(api.spectrum(again).density, api.spectrum(found).density, 1e-4)


def test_the_usual_current_follows_a_small_source_in_a_large_region_with_its_sign():
    forward, wave = imaging.template_forward(), np.sin(np.arange(6000) / 4)
    mean = currents(measured(), mode="aligned").source
    rows = mean.regions.items[0].rows
    fields = forward.normal_gain()[rows].T
    field = fields[:, np.abs(mean.weights[0] @ fields).argmax()]
    samples = measured().read(0, 6000) + 2e-8 * np.outer(field, wave)
    active = replace(measured(), source=ArraySource(samples))
    usual, aligned = (
        np.corrcoef(currents(active, **given).read(0, 6000)[0], wave)[0, 1]
        for given in ({}, {"mode": "aligned"})
    )
    assert usual / aligned > 1 and abs(usual) > 0.8


def test_currents_lose_the_segments_that_the_sensors_lose():
    samples = measured().read(0, 6000).copy()
    samples[:40, 3010:3030] *= 300
    marks = (Annotation(2.1, 0.2, "BAD_move"),)
    spoilt = replace(measured(), source=ArraySource(samples), annotations=marks)
    with api.collecting_warnings():
        ours, theirs = api.spectrum(currents(spoilt, mode="aligned")), api.spectrum(spoilt)
    whole = api.spectrum(currents(measured(), mode="aligned"))
    assert ours.segments == theirs.segments == whole.segments - 4
    np.testing.assert_allclose(ours.band_power((5, 100)), whole.band_power((5, 100)), rtol=0.1)


def sines(**changes):
    times = np.arange(5000) / RATE
    values = np.array([20 * np.sin(2 * np.pi * 10 * times), 5 * np.sin(2 * np.pi * 24 * times)])
    return replace(api.Waveforms("Two", ("a", "b"), values, RATE, -1.0, "nAm"), **changes)


def test_the_power_of_waveforms_is_in_their_own_unit_and_time():
    found = api.spectrum(sines())
    assert found.units == ["nAm", "nAm"]
    np.testing.assert_allclose(found.band_power((8, 30)), [20e-9**2 / 2, 5e-9**2 / 2], rtol=1e-3)
    burst = sines(values=sines().values * np.exp(-((sines().times - 3) ** 2)))
    planes = api.tfr(burst, frequencies=(6, 30, 1))
    power = planes.read("power", [0])[0]
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert (planes.frequencies[row], planes.times[column]) == pytest.approx((10, 3), abs=0.02)


def test_the_coherence_of_waveforms_gives_their_delay():
    first, other = np.random.default_rng(0).standard_normal((2, 20000))
    pair = sines(values=np.array([first, np.roll(first, 3) + other]))
    with api.collecting_warnings():
        found = api.coherence(pair, reference="b", band=(10, 60))
    assert found.names == ("a",)
    assert found.in_band((10, 60), "coherence")[0] == pytest.approx(0.5, abs=0.03)
    assert found.delay(0, (10, 60)).seconds == pytest.approx(3 / RATE, abs=5e-4)


def test_a_command_takes_waveforms_from_their_file(tmp_path, capsys):
    api.write(sines(signed=True), signed := tmp_path / "signed.npz")
    api.write(sines(signed=False), sizes := tmp_path / "sizes.npz")
    assert (api.read(signed).start, api.read(signed).unit) == (-1, "nAm")
    assert main(["spectrum", str(signed), "-o", str(tmp_path / "spectra.npz")]) == 0
    with np.load(tmp_path / "spectra.npz") as file:
        np.testing.assert_allclose(file["density"], api.spectrum(sines()).density, atol=1e-30)
    assert main(["spectrum", str(sizes)]) != 0
    assert "holds magnitudes" in capsys.readouterr().err


@pytest.mark.parametrize("signed", [None, False])
def test_magnitudes_are_refused_since_they_double_a_frequency(signed):
    with pytest.raises(api.InputError, match="holds magnitudes"):
        api.spectrum(sines(values=np.abs(sines().values), signed=signed))
