"""The numerics, against mne and against planted sources."""

import re
from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest

from tests.support import beamformers as b
from tests.support import coupling, imaging, oracle, simulate
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore:Template head")
plugin = api.load_plugin("beamformers")
BURST = {"band": (15, 25), "active": (0, 500)}


@pytest.fixture
def forward():
    return imaging.template_forward()


@pytest.fixture
def known():
    return {"noise": imaging.covariance(), "loading": 5}


@cache
def theirs(orientation="strongest"):
    if orientation == "strongest":
        return b.epochs_of(b.raw()), imaging.mne_forward(imaging.template_forward())
    epochs, free = theirs()
    return epochs, mne.convert_forward_solution(free, force_fixed=True, verbose="error")


@cache
def their_csd():
    return b.mne_csd(theirs()[0])


def places(forward):
    return forward.sources.positions[coupling.sources()] * 1e3


def agree(ours, expected, tolerance=1e-3):
    likeness, error = b.correlation(ours, expected), oracle.relative_error(ours, expected)
    print(f"1 - correlation {1 - likeness:.0e}, relative difference {error:.0e}")
    assert likeness > 0.999 and error < tolerance


@pytest.mark.parametrize(
    ("orientation", "normalisation"),
    [("strongest", "noise"), ("normal", "noise"), ("normal", "none")],
)
def test_lcmv_is_mnes(forward, known, orientation, normalisation):
    settings = {"orientation": orientation, "normalisation": normalisation} | known
    filters, covariance, expected = b.mne_lcmv(*theirs(orientation), orientation, normalisation)
    image = plugin.lcmv(b.averages(), forward, **settings)
    # mne leaves an average in units of one trial's noise.
    expected = expected * (np.sqrt(60) if normalisation == "noise" else 1)
    agree(image.read(), expected if image.signed else np.abs(expected))
    power = mne.beamformer.apply_lcmv_cov(covariance, filters, verbose="error").data[:, 0]
    scale = 1 if normalisation == "noise" else 1e18
    agree(plugin.lcmv_power(b.averages(), forward, **settings).values, power * scale)


@pytest.mark.parametrize(
    ("orientation", "normalisation"), [("strongest", "noise"), ("normal", "none")]
)
def test_dics_is_mnes(forward, known, orientation, normalisation):
    epochs, model = theirs(orientation)
    expected = b.mne_dics(epochs.info, model, their_csd(), orientation, normalisation)[1]
    settings = {"orientation": orientation, "normalisation": normalisation} | known | b.TAPERS
    power = plugin.dics(b.averages(), forward, **BURST, **settings)
    agree(power.values, expected * (coupling.SFREQ / 2 if normalisation == "noise" else 1e18))


def test_coherence_is_that_through_mnes_filters_and_finds_the_partner(forward, known):
    (epochs, model), (left, right, _) = theirs(), coupling.sources()
    filters = b.mne_dics(epochs.info, model, their_csd())[0]
    weights = filters["weights"][0] @ filters["whitener"]
    cross = weights @ their_csd().get_data() @ weights.conj().T
    coherency = cross[left] / np.sqrt(np.diag(cross).real * cross[left, left].real)
    settings = {"seed_point": places(forward)[0]} | BURST | known | b.TAPERS
    plain = plugin.dics_coherence(b.averages(), forward, measure="coherence", **settings)
    agree(plain.values, np.abs(coherency) ** 2)
    lagged = plugin.dics_coherence(b.averages(), forward, **settings)
    agree(lagged.values, np.abs(coherency.imag))
    assert (plain.values.argmax(), lagged.values.argmax()) == (left, right)


def finds_all_three(data, forward, **settings):
    left, right, back = coupling.sources()
    assert plugin.lcmv(data, forward, **settings).at(0.1).argmax() == back
    spans = {"active": (100, 400), "control": (-400, -100)}
    for change in (
        plugin.dics(data, forward, band=(15, 25), **spans, **settings),
        plugin.lcmv_power(data, forward, **(spans | {"active": (200, 500)}), **settings),
    ):
        assert change.unit == "%"
        assert set(api.source_peaks(change, most=2).column("source")) == {left, right}


def test_planted_sources_are_found(forward):
    with api.collecting_warnings() as said:
        finds_all_three(b.averages(), forward)
    assert "cancel" not in " ".join(said)


def test_sources_are_found_after_sss_whether_or_not_the_data_record_it(forward):
    cleaned = api.sss(simulate.recording_of(b.raw()), origin=(0, 0, 40))
    rank = cleaned.sensors.sss_rank
    stored = b.changed(simulate.recording_of(b.raw()), lambda _: cleaned.read()[:306])
    recorded = b.averaged(replace(stored, sensors=cleaned.sensors))
    finds_all_three(recorded, forward)
    assert f"306 MEG channels, rank {rank}" in plugin.lcmv(recorded, forward).notes
    with pytest.warns(api.WorkbenchWarning, match=f"fill only {rank} of their 306"):
        # Without the record, the lead field cannot go through the same SSS, so it fits less well.
        finds_all_three(b.averaged(stored), forward, noise="fixed", loading=50)


def test_a_strong_source_between_the_models_is_warned_of_and_found_with_the_advice():
    forward, info = imaging.template_forward("volume", 10), imaging.helmet()[0]
    place = simulate.SOURCE + 0.005  # 5 mm from the nearest source.
    wave = 0.3 * np.sin(0.25 * np.arange(6000))
    samples = simulate.fields(info, place[None], simulate.MOMENT[None]) * wave
    samples += simulate.fixed_deviations(info) * np.random.default_rng(0).normal(size=samples.shape)
    recording = simulate.recording_of(mne.io.RawArray(samples, info, verbose="error"))
    with api.collecting_warnings() as said:
        plugin.dics(recording, forward, loading=5)
    (advice,) = re.findall(r"filters cancel it.*about (\d+)%", " ".join(said))
    with api.collecting_warnings() as said:
        power = plugin.dics(recording, forward, loading=int(advice)).values
    assert "cancel" not in " ".join(said)
    assert np.linalg.norm(forward.positions[power.argmax()] - place) < 0.01


def test_bad_channels_and_projections_are_treated_as_by_mne(forward, known):
    measured = b.raw().copy()
    bad = measured.ch_names[4]
    measured.info["bads"] = [bad]
    measured.add_proj(mne.compute_proj_raw(measured, n_grad=2, n_mag=1, verbose="error"))
    # mne takes the mean power over the three empty dimensions too.
    expected = b.mne_lcmv(b.epochs_of(measured), theirs()[1], reg=0.05 * 305 / 302, rank=None)[2]
    image = plugin.lcmv(b.averaged(simulate.recording_of(measured)), forward, **known)
    assert "305 MEG channels, rank 302" in image.notes
    agree(image.read(), np.abs(expected) * np.sqrt(60))


def test_virtual_channels_are_mnes_single_trials(forward, known):
    filters = b.mne_lcmv(*theirs("normal"), "normal", "none")[0]
    each = mne.beamformer.apply_lcmv_epochs(theirs()[0], filters, verbose="error")
    points = places(forward).ravel()
    found = plugin.virtual_channels(
        b.averages(), forward, points=points, orientation="normal", **known
    )
    agree(found.trials, np.array([trial.data[coupling.sources()] for trial in each]))
    np.testing.assert_allclose(np.diag(found.leakage), 1, rtol=1e-5)


def test_a_virtual_channel_has_the_planted_moment_and_direction(forward):
    back = coupling.sources()[2]
    found = plugin.virtual_channels(b.averages(), forward)
    assert sorted(found.positions.tolist()) == sorted(
        forward.sources.positions[coupling.sources()].tolist()
    )
    row = int(np.abs(found.mean).max(axis=1).argmax())
    radial = forward.positions[back] - oracle.ORIGIN
    normal = forward.normals[back]
    visible = normal - radial * (normal @ radial) / (radial @ radial)
    planted = b.response(found.times)
    moment = found.mean[row] @ planted / (planted @ planted) * found.directions[row]
    print("moment off by", oracle.relative_error(moment, visible))
    assert oracle.relative_error(moment, visible) < 0.1
    image = plugin.lcmv(b.averages(), forward, noise="baseline", normalisation="none")
    vectors = image.activity.vectors(0, image.n_samples, np.array([back]))[0]
    np.testing.assert_allclose(
        vectors, np.outer(found.directions[row], found.mean[row]), atol=1e-13
    )


def test_directions_are_in_the_mri_frame(forward):
    turn = mne.transforms.rotation(z=0.7, x=0.3)
    sources = replace(
        forward.sources,
        positions=forward.sources.positions @ turn[:3, :3].T,
        normals=forward.sources.normals @ turn[:3, :3].T,
    )
    to_mri = api.Transform("head", "mri", turn @ forward.head_to_mri.matrix)
    turned = replace(forward, sources=sources, head_to_mri=to_mri)
    found = plugin.virtual_channels(b.averages(), turned, noise="fixed", orientation="normal")
    rows = [np.abs(sources.positions - xyz).sum(axis=1).argmin() for xyz in found.positions]
    np.testing.assert_allclose(found.directions, sources.normals[rows], atol=1e-6)


@pytest.mark.parametrize("kind", ["cortex", "volume"])
def test_noise_alone_has_unit_power_at_every_depth(known, kind):
    forward = imaging.template_forward(kind, 12 if kind == "cortex" else 20)
    quiet = b.changed(simulate.recording_of(b.raw()), lambda old: imaging.noise(old.shape[1], 7))
    settings = known | {"loading": 1000}  # With little loading, filters fit the sample's noise.
    for power in (
        plugin.lcmv_power(quiet, forward, **settings),
        plugin.dics(quiet, forward, band=(5, 95), **settings),
    ):
        np.testing.assert_allclose(power.values, 1, atol=0.06)
    image = plugin.lcmv(b.averaged(quiet), forward, **settings)
    assert np.sqrt(np.mean(image.read() ** 2)) == pytest.approx(1, abs=0.05)


def test_offsets_gaps_and_bad_spans_do_not_reach_a_recordings_filters(forward):
    whole = simulate.recording_of(b.raw())
    offsets = 1e4 * simulate.fixed_deviations(imaging.helmet()[0])

    def spoil(samples):
        samples[:, -400:-200] *= 1000
        samples[:, -200:] = np.nan
        return samples + offsets

    end = (whole.n_samples - 401) / whole.sfreq
    mark = api.Annotation(end + 1 / whole.sfreq, 1.0, "bad")
    spoilt = replace(b.changed(whole, spoil), annotations=(mark,))
    image, expected = (
        plugin.lcmv(spoilt, forward),
        plugin.lcmv(whole, forward, active=(0, end * 1e3)),
    )
    assert image.continuous and image.n_samples == whole.n_samples
    np.testing.assert_allclose(image.read(0, 300), expected.read(0, 300), atol=1e-6)
    assert not image.read(whole.n_samples - 10).any()
    assert np.isfinite(plugin.dics(spoilt, forward).values).all()


def test_a_given_covariance_serves_an_average_without_trials(forward, known):
    theirs_ = mne.compute_covariance(theirs()[0], tmin=0, verbose="error")
    given = api.Covariance(tuple(theirs_.ch_names[::-1]), theirs_.data[::-1, ::-1])
    alone = replace(b.averages().conditions[0], epochs=None)
    expected = plugin.lcmv(b.averages(), forward, **known).read()
    agree(plugin.lcmv(alone, forward, covariance=given, **known).read(), expected, 1e-6)
    with api.collecting_warnings() as said:
        plugin.lcmv(alone, forward, **known)
    assert any("without its trials" in each for each in said)


def test_a_forward_model_of_fixed_orientation_and_a_silent_source(forward):
    gain = forward.normal_gain()[:, None].copy()
    gain[0] = 0
    settings = {"noise": "fixed", "normalisation": "none", "loading": 5}
    fixed = plugin.lcmv(b.averages(), replace(forward, gain=gain), **settings).read()
    free = plugin.lcmv(b.averages(), forward, orientation="normal", **settings).read()
    assert not fixed[0].any() and oracle.relative_error(fixed[1:], free[1:]) < 1e-6
    blind = replace(forward, gain=forward.gain * (np.arange(len(gain)) > 0)[:, None, None])
    power = plugin.dics(b.averages(), blind, normalisation="none").values
    assert power[0] == 0 and (power[1:] > 0).all()
