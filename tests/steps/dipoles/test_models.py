"""Multi-dipole models and MUSIC, on measured data and on sources simulated with mne."""

from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy

from tests.support import oracle, simulate
from tests.support.sources import POSITIONS, average, bumps, errors, helmet
from workbench import api
from workbench.cli.main import main

REFERENCE = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3
THREE = bumps(80, 105, 130)


@pytest.fixture(autouse=True)
def said():
    with api.collecting_warnings() as warnings:
        yield warnings


@pytest.fixture(scope="module")
def model():
    return api.propose_model(average(THREE))


def test_the_measured_auditory_response(data, note_figure):
    model = api.propose_model(data / "vectorview" / "left_auditory-ave.fif", **oracle.AS_XFIT)
    apart = errors(model.dipoles.position, REFERENCE)
    goodness = model.goodness[np.abs(model.times - 0.09).argmin()]
    note_figure("auditory mm, g, order", [*apart, goodness, len(model.dipoles)])
    assert apart.max() < 10 and goodness > 0.95


def test_a_broken_channel_that_hides_the_response_is_named(data):
    with pytest.raises(api.InputError, match="MEG 2443"):
        api.propose_model(
            data / "vectorview" / "test-ave.fif.gz",
            condition="Left visual",
            find_bad=False,
            **oracle.AS_XFIT,
        )


def test_three_overlapping_sources(model, note_figure):
    note_figure("three sources mm", errors(model.dipoles.position))
    assert np.linalg.norm(model.dipoles.position - POSITIONS, axis=1).max() < 0.005
    misfit = (model.waveforms - THREE).std(axis=1) / model.noise
    assert misfit == pytest.approx(1, abs=0.2)
    truth = helmet()[2] @ THREE
    assert np.linalg.norm(model.modelled() - truth) < 0.2 * np.linalg.norm(truth)


@pytest.mark.parametrize(("noise", "brain", "scale"), [(10, 0, 10), (0.01, 0, 1), (1, 2, 1)])
def test_the_order_does_not_rest_on_the_stated_noise(noise, brain, scale):
    found = api.propose_model(average(scale * THREE, noise, brain=brain))
    assert len(found.dipoles) == 3 and errors(found.dipoles.position).max() < 5


@pytest.mark.parametrize("brain", [0, 10])
def test_noise_alone_gives_no_source(brain):
    for seed in range(10):
        with pytest.raises(api.InputError, match="No source stands out"):
            api.propose_model(average(0 * THREE, 5, seed, brain))


@pytest.mark.parametrize("peaks", [(100, 100, None), (100, None, 100)])
def test_synchronous_sources_escape_music_but_not_the_fit(peaks, said, note_figure):
    data, truth = average(bumps(*peaks)), POSITIONS[[peak is not None for peak in peaks]]
    fitted, scanned = api.propose_model(data), api.music(data)
    note_figure("synchronous mm", errors(fitted.dipoles.position, truth))
    note_figure(
        "synchronous MUSIC", [*errors(scanned.dipoles.position, truth), *scanned.correlations]
    )
    assert len(fitted.dipoles) == 2 and errors(fitted.dipoles.position, truth).max() < 5
    assert scanned.subspace == len(scanned.dipoles) == 1
    assert any("synchronous" in text for text in said)


@pytest.mark.parametrize("method", ["rap", "classic"])
def test_music_finds_three_sources(method, note_figure):
    found = api.music(average(THREE, 0.3), method)
    note_figure(f"{method} mm", errors(found.dipoles.position))
    assert found.subspace == len(found.dipoles) == 3 and errors(found.dipoles.position).max() < 5


def test_one_dipole_at_one_sample_is_the_single_fit():
    data = average(bumps(100, None, None))
    single = api.fit_dipole(data, 100, noise="fixed")
    ours = api.dipole_model(data, edit=["add 100"], span=(100, 100), noise="fixed").dipoles
    for name in ("position", "moment", "goodness", "limits", "volume", "probability"):
        assert getattr(ours, name) == pytest.approx(getattr(single, name), rel=0.01, abs=0)


def test_building_by_hand_and_switching(said):
    data, edits = average(THREE), ["add 80", "add 105", "add 130", "refit"]
    whole = api.dipole_model(data, edit=edits)
    assert errors(whole.dipoles.position).max() < 5
    less = api.dipole_model(data, [whole], ["off 2"])
    assert not less.waveforms[1].any() and less.goodness.max() < whole.goodness.max()
    assert not any("told apart" in text for text in said)
    api.dipole_model(data, [whole, whole.dipoles.pick([0])])
    assert any("Dipoles 1 and 4 cannot be told apart" in text for text in said)


def test_a_sequence_of_fits_gives_one_dipole():
    data = average(bumps(100, None, None))
    assert len(api.dipole_model(data, [api.fit_dipole(data, 90, 110)]).dipoles) == 1


@pytest.mark.parametrize("edit", ["off 4", "add", "add x", "add 900", "refit 90 10", "", "on nan"])
def test_bad_edits_are_refused(model, edit):
    with pytest.raises(api.InputError):
        api.dipole_model(average(THREE), [model], [edit])


def test_applying_to_a_recording_equals_applying_to_its_samples(model, monkeypatch):
    other = average(THREE[::-1], seed=1)
    recording = simulate.recording_of(mne.io.RawArray(other.data, helmet()[0], verbose="error"))
    monkeypatch.setattr(type(recording), "block_length", lambda *_: 37)
    whole = api.apply_model(other, model, noise="fixed")
    cut = api.apply_model(recording, model, (100, 400), noise="fixed")
    assert (whole.waveforms - THREE[::-1]).std() < 1.5 * whole.noise.max()
    assert np.allclose(cut.waveforms, whole.waveforms[:, 50:201], rtol=0, atol=1e-15)


def test_a_fit_in_a_boundary_element_model(data):
    head = {
        "bem": next((data / "subjects" / "sample").rglob("*1280-bem.fif")),
        "trans": next((data / "vectorview").glob("sample_audvis*trans.fif")),
    }
    model = api.propose_model(data / "vectorview" / "left_auditory-ave.fif", **head)
    assert errors(model.dipoles.position, REFERENCE).max() < 15


@pytest.mark.parametrize("ending", ["dip", "bdip", "csv"])
def test_going_on_from_a_written_model(tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    api.write(api.Averages((average(THREE),)), "x-ave.fif")
    assert main(["propose-model", "x-ave.fif", "-o", f"m.{ending}"]) == 0
    line = ["dipole-model", "x-ave.fif", "--dipoles", f"m.{ending}", "--edit", "refit"]
    assert main([*line, "-o", "w.tsv"]) == 0
    table = np.genfromtxt("w.tsv", names=True)
    assert (table["q2_nAm"] - THREE[1] * 1e9).std() < 1.2 * table["noise2_nAm"][0]
    if ending != "csv":
        assert errors(mne.read_dipole(f"m.{ending}", verbose="error").pos).max() < 5


@pytest.mark.slow
@pytest.mark.parametrize("peaks", [(80, 105, 130), (100, 100)])
@pytest.mark.parametrize(("brain", "least"), [(0, 0.9), (1, 0.75)])
def test_sources_at_random_places(peaks, brain, least, note_figure):
    found = []
    for seed in range(60):
        places, moments = simulate.random_dipoles(len(peaks), seed, 0.045, 0.075)
        if scipy.spatial.distance.pdist(places).min() < 0.03:
            continue
        noise = average(0 * THREE, 1, seed, brain)
        signal = simulate.fields(helmet()[0], places, moments / 50e-9) @ bumps(*peaks)
        model = api.propose_model(replace(noise, data=noise.data + signal))
        right_order = len(model.dipoles) == len(peaks)
        found.append(right_order and errors(model.dipoles.position, places).max() < 5)
    note_figure("random places: right, of", [sum(found), len(found)])
    assert np.mean(found) > least
