from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import oracle, simulate
from tests.support.components import SAMPLES, SFREQ, left_over, scene, with_samples
from workbench import api
from workbench.cli import main
from workbench.core.cleaning.ica.removal import mixing
from workbench.core.data import ArraySource
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.core.noise.subspaces import as_measured
from workbench.report.facts import facts
from workbench.study.storage.codec import Codec

NOISE = simulate.fixed_deviations(simulate.helmet_info())


@pytest.fixture(scope="module")
def truth():
    return scene()


@pytest.fixture(scope="module")
def found(truth):
    return api.ica(truth.recording)


@pytest.fixture(scope="module")
def cleaned(truth, found):
    return api.remove_components(truth.recording, found)


def likeness(patterns, field):
    """The cosine between each of the patterns and a field."""
    patterns, field = patterns / NOISE, field / NOISE[:, 0]
    return np.abs(field @ patterns) / np.linalg.norm(patterns, axis=0) / np.linalg.norm(field)


def peak_field(samples):
    return samples[:306, np.abs(samples[:306]).max(axis=0).argmax()]


def suggested_kinds(components):
    return sorted(filter(None, components.artefacts))


def with_projection(recording, seed=0):
    rows = recording.sensors.of_kind("mag")
    vectors = np.linalg.qr(np.random.default_rng(seed).standard_normal((102, 3)))[0].T
    projection = api.Projection("three", recording.sensors.names_of(rows), vectors)
    return replace(recording, sensors=replace(recording.sensors, projections=(projection,)))


def test_the_heart_and_the_eyes_are_found_and_removed(truth, found, cleaned, note_figure):
    assert suggested_kinds(found) == ["eye", "heart"]
    for kind, samples, channel in [("heart", truth.heart, "ECG063"), ("eye", truth.eyes, "EOG061")]:
        place = found.artefacts.index(kind)
        cosine = likeness(found.patterns, peak_field(samples))[place]
        note_figure(kind, cosine)
        assert cosine > 0.99 and channel in found.reasons[place]
    note_figure("left over", left_over(cleaned.read(), truth))
    assert left_over(cleaned.read(), truth) < 0.25
    np.testing.assert_array_equal(cleaned.read()[306:], truth.recording.read()[306:])


def test_it_cleans_as_well_as_mne(truth, found, cleaned, note_figure):
    theirs = mne.preprocessing.ICA(30, random_state=0, max_iter=200, verbose="error")
    with pytest.warns(match="converge"):  # Most of the simulated sources are Gaussian.
        theirs.fit(truth.raw.copy().filter(1, 40, verbose="error"), "meg", verbose="error")
    patterns = theirs.get_components() * theirs.pre_whitener_
    cosines = [likeness(patterns, found.patterns[:, number - 1]) for number in found.suggested]
    same = [int(each.argmax()) for each in cosines]
    peer = left_over(
        theirs.apply(truth.raw.copy(), exclude=same, verbose="error").get_data(), truth
    )
    note_figure("cosines, mne's left over", [*np.max(cosines, axis=1), peer])
    assert np.max(cosines, axis=1).min() > 0.99
    assert left_over(cleaned.read(), truth) < 1.1 * peer


def test_without_electrodes_the_same_are_suggested_and_no_brain_source(truth, found):
    flat = truth.recording.read()
    flat[306:308] = 0
    blind = api.ica(with_samples(truth.recording, flat))
    assert blind.artefacts == found.artefacts
    assert "times a minute" in blind.reasons[blind.artefacts.index("heart")]
    for source in truth.sources.T:  # Both have components of their own, which could mislead.
        assert likeness(blind.patterns, source).max() > 0.98


def test_a_heart_component_unlike_the_ecg_is_told_by_its_timing(truth):
    samples = truth.recording.read()
    samples[:306] += np.outer(
        simulate.fields(simulate.helmet_info(), *simulate.random_dipoles(1, 5, 0.05))[:, 0],
        3 * np.roll(truth.heart[307], 30) / truth.heart[307].max(),
    )
    found = api.ica(with_samples(truth.recording, samples), 20)
    assert suggested_kinds(found) == ["eye", "heart", "heart"]
    assert sum("repeats with the heartbeats" in each for each in found.reasons) == 1


def test_none_is_invented(truth):
    quiet = with_samples(truth.recording, truth.brain)
    with pytest.warns(api.WorkbenchWarning, match="none is removed"):
        assert api.remove_components(quiet) is quiet


def test_measured_fields_of_the_heart_and_the_eyes_are_recognised(truth, data):
    measured = api.read(data / "vectorview" / "sample_audvis_raw.fif").sensors
    vectors = {
        each.name[:3]: each
        for path in (data / "vectorview").glob("sample_audvis*proj.fif")
        for each in api.read(path).items
        if "planar" in each.name and each.name.endswith("01")
    }
    samples = np.zeros((len(measured), SAMPLES))
    samples[:306] = truth.brain[:306]
    for name, course in [("ECG", truth.heart[307]), ("EOG", truth.eyes[306])]:
        rows = [measured.index(each) for each in vectors[name].channels]
        samples[rows] += 2e-10 * np.outer(vectors[name].vectors[0], course / np.abs(course).max())
    sensors = replace(measured, projections=()).with_bads(
        measured.names_of(measured.of_kind("mag"))
    )
    found = api.ica(replace(truth.recording, sensors=sensors, source=ArraySource(samples)), 20)
    assert suggested_kinds(found) == ["eye", "heart"]


@pytest.mark.parametrize("electrodes", [(), ("ECG063", "EOG061")])
def test_after_sss(truth, electrodes):
    short = with_samples(truth.recording, truth.recording.read(0, 8000))
    recording = api.sss(api.mark_bad(short, electrodes))
    found = api.ica(recording, 20)
    assert found.rank == recording.sensors.sss_rank
    assert suggested_kinds(found) == ["eye", "heart"]


@pytest.mark.parametrize(
    "name", ["ctf/somMDYO-18av.ds", "kit/test.sqd", "bti", "neuromag122_test_file-raw.fif"]
)
def test_other_helmets(truth, data, name):
    with api.collecting_warnings():
        sensors = api.read(data / "other-systems" / name).sensors
    random, rows = np.random.default_rng(0), sensors.of_kind("mag", "grad")
    samples = 1e-13 * random.standard_normal((len(sensors), 6000))
    samples[rows] += 1e-13 * np.outer(random.standard_normal(len(rows)), random.laplace(size=6000))
    recording = replace(
        truth.recording, sensors=sensors, source=ArraySource(samples), n_samples=6000
    )
    found = api.ica(recording, 5)
    assert found.suggested == ()
    after = api.remove_components(recording, found, [1]).read(channels=rows)
    assert after.std() == pytest.approx(1e-13, rel=0.05, abs=0)


@pytest.mark.slow
def test_suggestions_over_many_simulations(note_figure):
    """With electrodes all must be found; without them most; and nothing in clean data."""
    hits = np.zeros((3, 2), int)
    for seed in range(1, 9):
        truth = scene.__wrapped__(seed)
        blind = api.mark_bad(truth.recording, ["ECG063", "EOG061"])
        for row, recording in enumerate([truth.recording, blind, api.sss(blind)]):
            kinds = suggested_kinds(api.ica(recording))
            hits[row] += ["heart" in kinds, "eye" in kinds]
        quiet = with_samples(blind, truth.brain)
        assert api.ica(quiet).suggested == api.ica(api.sss(quiet)).suggested == ()
    note_figure("hearts and eyes: electrodes, none, none after SSS", hits)
    assert (hits[0] == 8).all() and (hits >= 6).all()


def test_a_seed_repeats(truth):
    first, again, other = (api.ica(truth.recording, 8, seed) for seed in (3, 3, 4))
    assert first.identity == again.identity != other.identity


def test_courses_are_white_and_spectra_hold_their_variance(truth, found):
    mix = mixing(found, truth.recording.sensors)
    courses = mix.unmixing @ truth.raw.copy().filter(1, 40, verbose="error").get_data()[:306]
    np.testing.assert_allclose(np.cov(courses), np.eye(30), atol=0.01)
    power = found.spectra.sum(axis=1) * np.diff(found.frequencies)[0]
    assert np.median(power) == pytest.approx(1, abs=0.1)
    assert (np.diff(found.variance) <= 0).all() and found.variance.sum() < 1


@given(st.integers(0, SAMPLES - 300), st.integers(1, 300), st.permutations([0, 5, 301, 306, 308]))
def test_any_part_equals_the_whole(truth, cleaned, start, length, rows):
    whole = cleaned.read(max(start - 7, 0), start + length)[rows[:3], -length:]
    np.testing.assert_allclose(cleaned.read(start, start + length, rows[:3]), whole, atol=1e-24)


def test_bad_spans_bad_channels_and_skips_are_left_out(truth):
    samples = truth.recording.read()
    samples[:306, 2000:2200] += 1e5 * NOISE * np.random.default_rng(0).standard_normal((306, 200))
    samples[:, 6000:6400], samples[7] = np.nan, 1e-6
    recording = api.annotate(with_samples(truth.recording, samples), ["10000 1000 BAD"])
    recording = api.mark_bad(recording, [recording.sensors.names[7]])
    found = api.ica(recording, 20)
    assert (found.duration, found.rank, suggested_kinds(found)) == (57, 305, ["eye", "heart"])
    after = api.remove_components(recording, found).read()
    np.testing.assert_array_equal(np.isnan(after), np.isnan(samples))
    np.testing.assert_array_equal(after[7], samples[7])


def test_projections_lower_the_rank_and_stay_in_force(truth):
    recording = with_projection(truth.recording)
    found = api.ica(recording, 20)
    assert (found.rank, suggested_kinds(found)) == (303, ["eye", "heart"])
    mix, before = mixing(found, recording.sensors), recording.read(0, 500)[:306]
    after = api.remove_components(recording, found, [2, 5]).read(0, 500)[:306]
    courses = mix.unmixing @ before
    courses[[1, 4]] = 0
    np.testing.assert_allclose(mix.unmixing @ after, courses, atol=1e-8)


def test_no_more_components_than_the_rank(truth):
    samples = truth.recording.read()
    basis = np.linalg.svd(samples[:306, :2000] / NOISE, full_matrices=False)[0][:, :24]
    samples[:306] = NOISE * (basis @ (basis.T @ (samples[:306] / NOISE)))
    with pytest.warns(api.WorkbenchWarning, match="rank 24"):
        assert len(api.ica(with_samples(truth.recording, samples), 40)) == 24


def test_a_channel_marked_bad_afterwards_does_not_leak(truth, found):
    samples = truth.recording.read()
    samples[40] = 1e-6
    spoilt = api.mark_bad(with_samples(truth.recording, samples), [found.channels[40]])
    after = api.remove_components(spoilt, found).read()
    after[40] = truth.brain[40]
    assert left_over(after, truth) < 0.25


def test_a_dipole_under_a_removed_component_is_unbiased(truth, found, note_figure):
    """Without noise, and with a component like the source's own field among those removed."""
    place = simulate.SOURCE + np.array([0.004, 0.015, 0.01])
    moment = np.cross(place - oracle.ORIGIN, [0, 1e-6, 0])
    samples = np.zeros((309, 10))
    samples[:306] = simulate.fields(simulate.helmet_info(), place[None], moment[None])
    samples *= np.hanning(10)
    numbers = [*found.suggested, 1 + likeness(found.patterns, truth.sources[:, 0]).argmax()]
    after = api.remove_components(with_samples(truth.recording, samples), found, numbers)

    def error(sensors):
        evoked = api.Evoked("one", sensors, after.read(), SFREQ, 0.0, 1)
        with api.collecting_warnings():  # The biased fit is rightly doubted.
            fit = api.fit_dipole(evoked, 10, sphere=tuple(oracle.ORIGIN * 1e3))
        return np.linalg.norm(fit.position[0] - place) * 1e3

    errors = error(after.sensors), error(truth.recording.sensors)
    note_figure("mm, with and without the patterns", errors)
    assert errors[0] < 0.1 and errors[1] > 2


def test_numbers_chosen_in_other_components_are_not_trusted(truth, found):
    kept = api.remove_components(truth.recording, found, [30], found.identity)
    assert [each.name for each in kept.sensors.removed] == ["ICA 30"]
    with pytest.warns(api.WorkbenchWarning, match="run again"):
        other = api.remove_components(truth.recording, found, [30], "0badc0de")
    assert sorted(each.name.split()[2] for each in other.sensors.removed) == ["eye", "heart"]


def test_refusals(truth, found, cleaned):
    recording, samples = truth.recording, truth.recording.read(0, 4000)
    after_sss = replace(recording, sensors=replace(recording.sensors, sss_rank=70))
    eeg = simulate.recording_of(simulate.plain_raw(np.ones((3, 2000))))
    holed = samples.copy()
    holed[3] = np.nan
    for cause, call in {
        "numbered 1 to 30": lambda: api.remove_components(recording, found, [0]),
        "other channels": lambda: api.remove_components(eeg, found),
        "other projections": lambda: api.remove_components(with_projection(recording), found),
        "SSS of rank 70": lambda: api.remove_components(after_sss, found),
        "removal of 2 components": lambda: api.remove_components(cleaned, found),
        "2 good MEG channels": lambda: api.ica(eeg, of="meg"),
        "8 good EEG channels": lambda: api.ica(eeg),
        "outside bad spans": lambda: api.ica(api.annotate(recording, ["0 59000 BAD"])),
        "flat": lambda: api.ica(with_samples(recording, 0 * samples)),
        f"missing in {found.channels[3]}": lambda: api.ica(with_samples(recording, holed)),
        "below the low-pass": lambda: api.ica(recording, highpass=50),
    }.items():
        with pytest.raises(api.InputError, match=cause):
            call()


def test_an_hour_is_sampled_all_over_and_can_be_cancelled_in_the_search(truth):
    reads = []

    class Repeated:
        def read(self, start, stop, channels):
            reads.append((start, stop))
            return truth.recording.source.samples[:, np.arange(start, stop) % SAMPLES][channels]

    def cancel(fraction):
        if 0.6 < fraction < 0.95:
            raise CancelledError

    hour = replace(truth.recording, source=Repeated(), n_samples=60 * SAMPLES)
    with reporting_to(cancel), pytest.raises(CancelledError):
        api.ica(hour)
    assert np.diff(reads).sum() < 10 * SAMPLES
    assert reads[0][0] < 3 * SAMPLES and reads[-1][1] > 57 * SAMPLES


def test_commands_files_and_a_study(truth, tmp_path, capsys):
    raw = simulate.saved(truth.raw.copy().crop(0, 30), tmp_path / "a_raw.fif")
    ica, out = tmp_path / "a.ica", tmp_path / "b_raw.fif"
    assert main(["ica", str(raw), "--components", "15", "-o", str(ica)]) == 0
    assert "heart: Follows ECG063" in capsys.readouterr().out
    assert main(["remove-components", str(raw), "--components", str(ica), "-o", str(out)]) == 0
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run(api.read, raw)
        components = study.run(api.ica, item, 15)
        item = study.adjust(item, api.remove_components, components=components)
    with api.Study.open(tmp_path / "a.study") as study:
        stored, found = study.stored(item), study.stored(components)
        assert facts(found) == facts(api.read(ica))
        written = api.read(out)
        np.testing.assert_allclose(
            written.read()[:306] / NOISE, stored.read()[:306] / NOISE, atol=1e-3
        )
    assert len(written.sensors.removed) == 2 and api.ica(written, 5).rank == 304
    api.write(found, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().count("Follows") == 2
    for content in (ica.read_bytes()[:5000], b"text"):
        (tmp_path / "damaged.ica").write_bytes(content)
        with pytest.raises(api.FileError, match=r"damaged\.ica"):
            api.read(tmp_path / "damaged.ica")


def test_the_sensors_can_repeat_the_removal_also_after_storing_and_export(truth, cleaned, tmp_path):
    before, after = truth.recording.read(0, 50), cleaned.read(0, 50)
    api.write(replace(cleaned, n_samples=50), tmp_path / "clean_raw.fif")
    (tmp_path / "arrays").mkdir()
    stored = Codec(tmp_path).loads(Codec(tmp_path).dumps(cleaned.sensors))
    for sensors in (cleaned.sensors, stored, api.read(tmp_path / "clean_raw.fif").sensors):
        np.testing.assert_allclose(as_measured(sensors, before), after, rtol=1e-6, atol=1e-20)
