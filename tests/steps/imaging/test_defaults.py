"""What imaging and the bundled plugins do with no option given. tests/truth has their accuracy."""

from dataclasses import replace

import numpy as np
import pytest

from tests.truth.imaging import AUDITORY, N100M
from workbench import api
from workbench.api import testing
from workbench.core.data.recording import ArraySource
from workbench.core.errors import WorkbenchWarning

pytestmark = pytest.mark.filterwarnings("ignore:Template head")

PLACE, BROKEN = np.array([-50, 10, 60]), 200


@pytest.fixture(scope="module")
def forward():
    return testing.forward("volume", 12)


@pytest.fixture(scope="module")
def recording():
    response = testing.Source(tuple(PLACE), waveform=testing.bump(moment=80))
    rhythm = testing.Source(
        tuple(PLACE), waveform=lambda ms: 40 * np.sin(0.04 * np.pi * ms), code=None
    )
    return testing.recording([response, rhythm], [1] * 30, interval=620, sfreq=200)


@pytest.fixture(scope="module")
def averages(recording):
    return api.average(recording, window=(-150, 300))


@pytest.fixture(scope="module")
def broken(recording):
    samples = recording.read(0, recording.n_samples)
    samples[BROKEN] *= 30
    return replace(recording, source=ArraySource(samples))


def step_of(name):
    plugin, _, step = name.rpartition(".")
    return getattr(api.load_plugin(plugin) if plugin else api, step)


def miss(result):
    [row] = api.source_peaks(result, most=1).column("source")
    return np.linalg.norm(testing.forward("volume", 12).positions[row] * 1e3 - PLACE)


def test_the_default_is_sloreta_with_the_trials_noise(averages, forward):
    estimate = api.image(averages, forward)
    assert estimate.method == "sLORETA" and miss(estimate) < 12
    assert {f"Head model: {forward.model}", "Noise: Scatter of the trials"} <= set(estimate.notes)
    assert estimate.activity.data.noise is None and estimate.activity.data.epochs is None
    region = api.region(forward, centre=tuple(forward.sources.positions[0] * 1e3))
    for made in (
        api.source_map(estimate),
        api.region_waveforms(estimate, [region]),
        api.resolution(averages, source=0, forward=forward),
    ):
        assert api.info(made)["notes"] == list(estimate.notes)
    assert "Noise: Baselines of the trials" in api.image(averages, forward, trial=2).notes


def test_a_forward_file_names_its_head_model(forward, tmp_path):
    api.write(forward, tmp_path / "x-fwd.fif")
    assert api.read(tmp_path / "x-fwd.fif").model == forward.model != ""


def test_only_the_subjects_own_cortex_binds_the_orientations(averages):
    borrowed = testing.forward("cortex", 20)
    sources = replace(borrowed.sources, anatomy=replace(borrowed.sources.anatomy, caveat=""))
    assert "Free orientations" in api.image(averages, borrowed).notes
    assert "Loose 0.2" in api.image(averages, replace(borrowed, sources=sources)).notes


@pytest.mark.parametrize(
    ("name", "on_averages", "options"),
    [
        ("image", True, {}),
        ("image", False, {"span": (590, 610)}),
        ("tomography.tomography", True, {"span": (100, 100), "depth": 0.9}),
        ("beamformers.lcmv", True, {}),
        ("beamformers.lcmv_power", False, {}),
        ("beamformers.dics", False, {}),
        ("beamformers.dics", True, {}),
        ("frequency_tagging.tag_map", False, {"frequencies": [20]}),
    ],
)
def test_a_broken_channel_is_left_out_and_named(broken, forward, name, on_averages, options):
    data = api.average(broken, window=(-150, 300), reject=False) if on_averages else broken
    channel = broken.sensors.names[BROKEN]
    with api.collecting_warnings() as said:
        result = step_of(name)(data, forward, **options)
    assert sum(each.startswith("Left out as") and channel in each for each in said) == 1
    assert {f"Left out as bad: {channel}", f"Head model: {forward.model}"} <= set(result.notes)
    assert any(note.startswith("305 MEG channels") for note in result.notes)
    assert any(note.startswith("Noise: ") for note in result.notes)
    expected = step_of(name)(api.mark_bad(data, [channel]), forward, **options, find_bad=False)
    found, expected = (
        e.values if isinstance(e, api.SourceMap) else e.read() for e in (result, expected)
    )
    np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())


def test_a_broken_channel_is_not_among_the_strongest(broken):
    with pytest.warns(WorkbenchWarning, match="Left out as broken"):
        trials = step_of("single_trials.trial_waveforms")(broken, window=(-100, 200))
    assert broken.sensors.names[BROKEN] not in trials.names


def test_offsets_are_removed(averages, forward):
    evoked = averages.condition()
    offsets = 5 * np.abs(evoked.data).max(axis=1, keepdims=True)
    shifted = replace(evoked, data=evoked.data + offsets, baseline=None, epochs=None, noise=None)
    found, expected = (
        api.image(api.Averages((each,)), forward, noise="fixed").read()
        for each in (shifted, evoked)
    )
    np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())


def test_a_baseline_alone_gives_no_p_value(averages, forward):
    foreign = api.Averages((replace(averages.condition(), epochs=None, noise=None),))
    with pytest.raises(api.InputError, match="baseline alone"):
        api.corrected_threshold(foreign, forward=forward)


def test_fixed_noise_goes_through_sss_and_is_not_taken_for_measured(forward):
    with api.collecting_warnings():
        cleaned = api.sss(testing.recording((), [1] * 8, sfreq=200))
    averages = api.average(cleaned, window=(0, 400), remove_baseline=False, reject=False)
    with api.collecting_warnings():
        noise = testing.covariance()
        given = [
            api.imaging_input(averages, forward, noise=noise, through_sss=on)
            for on in (True, False)
        ]
    levels = [each.white().var() for each in given]
    assert levels[0] == pytest.approx(1, abs=0.1) and levels[1] > 2
    with pytest.raises(api.InputError, match="taken as uncorrelated"):
        api.corrected_threshold(averages, forward=forward, noise="fixed")
    with pytest.warns(WorkbenchWarning, match="correlated background"):
        api.image(averages, forward, method="mce", noise="fixed")


def test_mce_drops_the_currents_of_noise_and_keeps_the_moment(forward):
    averages = testing.averages([testing.Source(tuple(PLACE), waveform=testing.bump(moment=60))])
    pruned, exact = (
        api.image(averages, forward, method="mce", singular_values=n) for n in (None, 30)
    )
    assert np.count_nonzero(exact.read(0, 50)) == 30 * 50
    assert np.count_nonzero(pruned.read(0, 50)) < 50
    total = pruned.activity.vectors(100, 101).sum(axis=0)
    assert np.linalg.norm(total) == pytest.approx(60e-9, rel=0.25)


def test_the_loading_follows_a_source_but_not_interference(forward):
    def strong(ms):
        return 500 * np.sin(0.04 * np.pi * ms)

    recording = testing.recording(
        [testing.Source(tuple(PLACE), waveform=strong, code=None)], sfreq=200
    )
    dics = step_of("beamformers.dics")
    with pytest.warns(WorkbenchWarning, match="filters cancel it"):
        cancelled = dics(recording, forward, loading=5)
    found = dics(recording, forward)
    assert miss(found) < 12 and found.values.max() > 20 * cancelled.values.max()
    quiet = testing.recording((), sfreq=200)
    samples = quiet.read(0, quiet.n_samples)
    pattern = np.random.default_rng(0).standard_normal(306) * samples[:306].std(axis=1)
    samples[:306] += np.outer(pattern, strong(np.arange(quiet.n_samples) * 5.0) / 50)
    disturbed = dics(replace(quiet, source=ArraySource(samples)), forward)
    assert "Loading 5% (from the data)" in disturbed.notes


def test_lcmv_power_finds_a_source_that_is_as_strong_in_the_baselines(forward):
    steady = testing.Source(tuple(PLACE), waveform=lambda ms: 60 * np.sin(ms / 7), code=None)
    averages = api.average(testing.recording([steady], sfreq=200))
    with pytest.warns(WorkbenchWarning, match="steady power"):
        assert miss(step_of("beamformers.lcmv_power")(averages, forward)) < 12


@pytest.mark.slow
def test_tracking_finds_two_sources_in_the_measured_average(data):
    tracks = step_of("tracking.track_dipoles")(data / AUDITORY, (60, 120), particles=3000)
    assert len(tracks) == 2
    assert np.linalg.norm(tracks.positions[:, None] - N100M, axis=2).min(axis=0).max() < 0.015
    assert "Head model: Template BEM scaled to the head points" in api.info(tracks)["notes"]
    assert api.tracked_dipoles(tracks).noise_model == tracks.noise_model != ""


def test_items_of_release_1_keep_their_settings(averages, tmp_path):
    forward = testing.forward("cortex", 20)
    api.write(averages, tmp_path / "x-ave.fif")
    api.write(forward, tmp_path / "x-fwd.fif")
    lcmv = step_of("beamformers.lcmv")
    with api.Study.create(tmp_path / "x.study") as study, api.collecting_warnings():
        inputs = [study.run(api.read, tmp_path / name) for name in ("x-ave.fif", "x-fwd.fif")]
        items = [study.run(each, *inputs) for each in (api.image, lcmv)]
    old = [replace(item, release=1) for item in items]
    assert old[0].settings(api.image)["loose"] == 0.2
    assert old[1].settings(lcmv)["noise"] == "baseline"
