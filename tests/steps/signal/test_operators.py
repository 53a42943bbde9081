"""SSP, ICA and SSS reach the lead field and the noise. Fields and SSS are mne's."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import imaging, oracle, simulate
from workbench import api
from workbench.core.data import ArraySource, Projection
from workbench.core.data.operators import RemovedComponent
from workbench.core.forward.field_maps.remapping import rebuilding
from workbench.core.noise.subspaces import meg_rank
from workbench.core.noise.whitening import baseline_noise, fixed_noise, whitener
from workbench.io.fif.sensors import sensors_from_info
from workbench.report.facts import facts
from workbench.study.storage.codec import Codec

INFO, PLAIN = imaging.helmet()
DEVIATIONS = simulate.fixed_deviations(INFO)
SPHERE, ALL = tuple(oracle.ORIGIN * 1e3), np.arange(306)
POSITIONS, MOMENTS = simulate.random_dipoles(20, 1, 0.03, 0.07)
FIELDS = simulate.fields(INFO, POSITIONS, MOMENTS)
# Artefacts that resemble brain fields, so that removing them takes much of the brain's too.
ARTEFACTS = simulate.fields(INFO, *simulate.random_dipoles(2, 5, 0.03, 0.05))
AFTER_SSS = "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif"
CHAINS = {"ssp": 304, "ica": 304, "sss": 72, "sss ssp": 70, "sss ica": 70, "sss ssp ica": 68}


def maxwell(**options):
    """The matrix of mne's SSS, and the info after it."""
    identity = mne.io.RawArray(np.eye(306), INFO, verbose="error")
    identity.info["bads"] = options.pop("bads", [])
    options = {"origin": oracle.ORIGIN, "verbose": "error"} | options
    done = mne.preprocessing.maxwell_filter(identity, **options)
    return done.get_data(), done.info


@cache
def cleaned(chain):
    """The matrix of these operators in turn, and the sensors that record them."""
    matrix, sensors = np.eye(306), PLAIN
    if "sss" in chain:
        matrix, info = maxwell()
        sensors = sensors_from_info(info)
    if "ssp" in chain:
        blink = matrix @ simulate.fields(INFO, np.array([[0.03, 0.06, 0.03]]), np.eye(3)[[2]])
        items = tuple(
            Projection(kind, PLAIN.names_of(rows), blink[rows].T, applied=True)
            for kind in ("grad", "mag")
            for rows in [PLAIN.of_kind(kind)]
        )
        sensors = replace(sensors, projections=items)
        sensors.projector.apply(matrix)
    if "ica" in chain:
        patterns = matrix @ ARTEFACTS
        slant = np.random.default_rng(0).standard_normal((306, 2)) * np.abs(patterns / DEVIATIONS)
        filters = ((patterns / DEVIATIONS + slant) / DEVIATIONS).T
        matrix = matrix - patterns @ np.linalg.solve(filters @ patterns, filters @ matrix)
        unmixing = np.linalg.solve(filters @ patterns, filters)
        sensors.projector.apply(unmixing.T)
        removed = RemovedComponent("ICA", PLAIN.names, patterns.T, applied=True, unmixing=unmixing)
        sensors = replace(sensors, removed=(removed,))
    return matrix, sensors


def covariance_after(matrix):
    return api.Covariance(PLAIN.names, matrix @ imaging.covariance().matrix @ matrix.T)


def average(matrix, sensors):
    return api.Evoked("simulated", sensors, matrix @ FIELDS, 1000.0, 0.0, 1)


def fitted(data, **options):
    """The dipoles, and their errors in mm."""
    dipoles = api.fit_dipole(data, 0, 19, sphere=SPHERE, **options)
    return dipoles, np.linalg.norm(dipoles.position - POSITIONS, axis=1) * 1e3


def noisy_recording(chain, count=3000):
    matrix, sensors = cleaned(chain)
    return api.Recording(sensors, 500.0, count, ArraySource(matrix @ imaging.noise(count)))


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("chain", CHAINS)
def test_dipoles_are_unbiased_with_the_right_rank(chain, full, note_figure):
    matrix, sensors = cleaned(chain)
    noise = covariance_after(matrix) if full else "fixed"
    dipoles, errors = fitted(average(matrix, sensors), noise=noise)
    note_figure("mm", errors.max())
    assert errors.max() < 0.05
    np.testing.assert_allclose(dipoles.amplitude, 50e-9, rtol=2e-3)
    assert set(dipoles.free) == {CHAINS[chain] - 2}
    assert meg_rank(sensors) == CHAINS[chain]


@pytest.mark.parametrize("chain", CHAINS)
def test_the_field_shown_for_a_dipole_is_cleaned_as_the_data_were(chain, note_figure):
    data = average(*cleaned(chain))
    dipoles = fitted(data)[0]
    residual = data.data - dipoles.patterns.T * dipoles.amplitude
    left, whole = (np.linalg.norm(each / DEVIATIONS, axis=0) for each in (residual, data.data))
    note_figure("share", (left / whole).max())
    assert (left / whole).max() < 2e-3


@pytest.mark.filterwarnings("ignore:.*not the whole field")
@pytest.mark.parametrize(("chain", "least"), [("ica", 5), ("sss", 1)])
def test_the_same_fits_are_biased_without_the_record(chain, least, note_figure):
    errors = fitted(average(cleaned(chain)[0], PLAIN))[1]
    note_figure("mm", errors.max())
    assert errors.max() > least


@pytest.mark.filterwarnings("ignore:Template head")
@pytest.mark.parametrize("chain", CHAINS)
def test_dspm_sees_sources_as_its_model_does_and_noise_as_1(chain, note_figure):
    matrix, sensors = cleaned(chain)
    forward, noise = imaging.template_forward("volume", 15), covariance_after(matrix)
    fields = forward.gain[::60, 0].T.astype(float) * 1e-8

    def dspm(samples):
        evoked = api.Evoked("simulated", sensors, samples, 500.0, 0.0, 1)
        return api.image(evoked, forward, method="dspm", loose=0.2, noise=noise)

    estimate = dspm(matrix @ fields)
    assert f"rank {CHAINS[chain]}" in " ".join(estimate.notes)
    # The model knows the uncleaned lead field alone, so cleaning must not change the estimate.
    modelled = dspm(fields).read()
    error = np.abs(estimate.read() - modelled).max() / modelled.max()
    power = (dspm(matrix @ imaging.colouring()).read() ** 2).sum(axis=1)
    note_figure("error", error)
    assert error < 1e-3
    np.testing.assert_allclose(power, 1, rtol=1e-3)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("channels", ["mag", "grad", "Left"])
def test_a_part_of_the_array_has_the_rank_of_sss(channels, full, note_figure):
    matrix, sensors = cleaned("sss")
    noise = covariance_after(matrix) if full else "fixed"
    dipoles, errors = fitted(average(matrix, sensors), noise=noise, channels=[channels])
    errors = errors[POSITIONS[:, 0] < -0.015] if channels == "Left" else errors
    note_figure("median_and_most_mm", [np.median(errors), errors.max()])
    assert set(dipoles.free) == {72 - 2}
    assert np.median(errors) < 1
    assert errors.max() < 3.5


@pytest.mark.parametrize(
    "options",
    [{"bads": ["MEG 0113", "MEG 1442", "MEG 2221"]}, {"coord_frame": "meg", "origin": (0, 0, 0)}],
    ids=["rebuilt", "device"],
)
def test_dipoles_after_other_sss(options, note_figure):
    if "bads" in options:
        options = {"bads": [PLAIN.names[PLAIN.index(name)] for name in options["bads"]]}
    matrix, info = maxwell(**options)
    errors = fitted(average(matrix, sensors_from_info(info)), noise=covariance_after(matrix))[1]
    note_figure("mm", errors.max())
    assert errors.max() < 1


def test_baseline_noise_after_sss_has_unit_power_in_each_dimension():
    matrix, sensors = cleaned("sss")
    samples = matrix @ (DEVIATIONS * np.random.default_rng(0).standard_normal((306, 2000)))
    noise = baseline_noise(api.Evoked("noise", sensors, samples, 1000.0, -2.0, 1))
    white = whitener(sensors, ALL, noise)
    assert white.rank == 72
    assert (white(samples.T) ** 2).sum(axis=1).mean() / 72 == pytest.approx(1, abs=0.02)


@given(st.integers(0, 1000), st.integers(10, 306), st.sampled_from(list(CHAINS)))
def test_whitening_ignores_any_amount_of_what_was_removed(seed, count, chain):
    sensors, random = cleaned(chain)[1], np.random.default_rng(seed)
    rows = np.sort(random.permutation(306)[:count])
    white = whitener(sensors, rows, fixed_noise(sensors))
    assert white.rank == meg_rank(sensors, rows) == np.linalg.matrix_rank(white.matrix, rtol=1e-9)
    for each in sensors.removed:
        field = random.standard_normal(2) @ each.vectors[:, rows]
        assert np.abs(white.matrix @ field).max() < 1e-8 * np.abs(field / white.deviations).max()


def test_a_pattern_over_volts_and_teslas_is_removed_from_both():
    sensors = sensors_from_info(simulate.helmet_info(**dict.fromkeys("ABCDEFGHI", "eeg")))
    deviations = np.append(DEVIATIONS, [1e-6] * 9)
    patterns = np.random.default_rng(0).standard_normal((4, 315)) * deviations
    sensors = replace(sensors, removed=(Projection("ICA", sensors.names, patterns),))
    white = whitener(sensors, np.arange(315), api.Covariance(sensors.names, np.diag(deviations**2)))
    assert [each.rank for each in white.kinds] == [306 - 4, 9 - 4 - 1]
    assert np.abs(white(patterns)).max() < 1e-9


def test_removed_patterns_are_not_applied_on_reading():
    recording = replace(noisy_recording("", 50), sensors=cleaned("ica")[1])
    np.testing.assert_array_equal(recording.read(), recording.source.samples)


@pytest.mark.parametrize("chain", ["ica", "sss", "sss ica"])
def test_estimated_covariances_keep_their_operators(chain, tmp_path):
    noise = api.noise_covariance(noisy_recording(chain))
    assert noise.rank == CHAINS[chain]
    api.write(noise, tmp_path / "noise-cov.fif")
    # These data lack the ICA of the noise, which then has to reach them too.
    data = average(*cleaned(chain.replace("ica", "")))
    for each in (noise, api.read(tmp_path / "noise-cov.fif")):
        dipoles, errors = fitted(data, noise=each)
        assert set(dipoles.free) == {CHAINS[chain] - 2}
        assert errors.max() < 0.05


def test_noise_without_sss_is_put_through_it():
    matrix, sensors = cleaned("sss")
    with pytest.warns(api.WorkbenchWarning, match="noise covariance has not"):
        white = whitener(sensors, ALL, replace(imaging.covariance(), sss_rank=0))
    whitened = white.matrix @ covariance_after(matrix).matrix @ white.matrix.T
    np.testing.assert_allclose(whitened, np.eye(72), atol=1e-3)


def test_noise_after_another_sss_does_not_blow_up_what_it_lacks(note_figure):
    matrix, sensors = cleaned("sss")
    other = maxwell(origin=(0.0, 0.02, 0.02), int_order=7)[0]
    white = whitener(sensors, ALL, covariance_after(other))
    powers = np.linalg.eigvalsh(white.matrix @ covariance_after(matrix).matrix @ white.matrix.T)
    note_figure("powers", [powers.mean(), powers.max()])
    assert white.rank == 72
    assert 0.5 < powers.mean() < 2
    assert powers.max() < 10


def test_noise_after_sss_does_not_suit_data_without(tmp_path):
    noise, data = api.noise_covariance(noisy_recording("sss")), average(np.eye(306), PLAIN)
    with pytest.raises(api.InputError, match="Apply SSS to both"):
        fitted(data, noise=noise)
    api.write(noise, tmp_path / "noise-cov.fif")
    with pytest.warns(api.WorkbenchWarning, match="only 72 dimensions for 306 channels"):
        fitted(data, noise=tmp_path / "noise-cov.fif")


def test_merged_runs_allow_for_the_ica_of_each():
    runs = [api.Averages((average(*cleaned(chain)),)) for chain in ("", "ica", "ica")]
    dipoles, errors = fitted(api.merge_runs(runs))
    assert set(dipoles.free) == {304 - 2}
    assert errors.max() < 0.05


def test_a_channel_rebuilt_after_ica_holds_its_share_of_the_patterns():
    matrix, sensors = cleaned("ica")
    row = np.abs(ARTEFACTS / DEVIATIONS).sum(axis=1).argmax()
    remapping = rebuilding(sensors.with_bads([sensors.names[row]]))
    samples = matrix @ FIELDS
    error = remapping.matrix[0] @ samples[remapping.inputs] - samples[row]
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(samples[row])


@pytest.mark.parametrize("name", ["clean_raw.fif", "clean-ave.fif"])
def test_files_record_sss_and_ica(name, tmp_path):
    theirs = cleaned("sss ica")[1]
    sss = replace(
        theirs.sss, temporal=4.0, correlation=0.9, movement_compensated=True, cross_talk=True
    )
    sensors = replace(PLAIN, sss=sss, removed=theirs.removed)
    evoked = average(cleaned("sss ica")[0], sensors)
    recording = api.Recording(sensors, 1000.0, 20, ArraySource(evoked.data))
    api.write(recording if "raw" in name else api.Averages((evoked,)), tmp_path / name)
    api.write(api.read(tmp_path / name), tmp_path / f"again_{name}")

    info = mne.io.read_info(tmp_path / f"again_{name}", verbose="error")
    assert len(info["proc_history"]) == 2
    assert not info["projs"]
    written, expected = (
        each["proc_history"][0]["max_info"]["sss_info"] for each in (info, maxwell()[1])
    )
    for key in expected.keys() - {"job"}:
        np.testing.assert_array_equal(written[key], expected[key])
    raw = mne.io.RawArray(evoked.data, info, verbose="error")
    assert sum(mne.compute_rank(raw, "info", verbose="error").values()) == 72
    with pytest.raises(RuntimeError, match="already been applied"):
        mne.preprocessing.maxwell_filter(raw, origin=oracle.ORIGIN, verbose="error")

    raw.anonymize(verbose="error")
    back = api.read(simulate.saved(raw, tmp_path / "by_mne_raw.fif")).sensors
    assert (back.sss.temporal, back.sss.correlation, back.sss.frame) == (4.0, 0.9, "head")
    assert (back.sss.movement_compensated, back.sss.cross_talk) == (True, True)
    assert not back.sss.calibrated
    assert fitted(replace(evoked, sensors=back))[1].max() < 0.05


@pytest.mark.filterwarnings("ignore:.*independent samples")
def test_our_own_cleaning_reaches_a_fit_from_its_file(tmp_path, note_figure):
    random = np.random.default_rng(0)
    samples = imaging.noise(6000) + 10 * ARTEFACTS @ random.laplace(size=(2, 6000))
    samples[:, :20] = FIELDS
    recording = api.sss(api.Recording(PLAIN, 200.0, 6000, ArraySource(samples)), SPHERE)
    rank = recording.sensors.sss_rank
    recording = api.remove_components(recording, api.ica(recording, 10), [1, 2])
    api.write(recording, tmp_path / "clean_raw.fif")
    back = api.read(tmp_path / "clean_raw.fif")
    data = api.Evoked("simulated", back.sensors, back.read(0, 20), 1000.0, 0.0, 1)
    for noise in ("fixed", api.noise_covariance(back)):
        dipoles, errors = fitted(data, noise=noise)
        note_figure("mm", errors.max())
        assert set(dipoles.free) == {rank - 2 - 2}
        assert errors.max() < 0.05
    with pytest.raises(api.InputError, match="through SSS already"):
        api.sss(back)


def test_a_study_stores_the_records(tmp_path):
    (tmp_path / "arrays").mkdir()
    codec = Codec(tmp_path)
    sensors = codec.loads(codec.dumps(cleaned("sss ica")[1]))
    assert (sensors.sss_rank, meg_rank(sensors)) == (72, 70)


def test_components_of_an_older_mne_are_read_in_its_order():
    info, kept = maxwell()[1], cleaned("sss")[1].sss.kept
    entry = info["proc_history"][0]
    entry["creator"], entry["max_info"]["sss_info"]["components"] = "mne-python v1.9.0", 1 * kept
    np.testing.assert_array_equal(sensors_from_info(info).sss.kept, kept)


def test_a_damaged_record_of_patterns_warns(tmp_path):
    api.write(noisy_recording("ica", 20), tmp_path / "ica_raw.fif")
    info = mne.io.read_info(tmp_path / "ica_raw.fif", verbose="error")
    info["proc_history"][0]["creator"] = info["proc_history"][0]["creator"][:200]
    with pytest.warns(api.WorkbenchWarning, match="is damaged"):
        assert not sensors_from_info(info).removed


def test_maxfilters_record_describes_its_samples(data, note_figure):
    recording = api.read(data / AFTER_SSS)
    known = facts(recording)
    assert (known["meg_rank"], known["sss"]["origin_mm"]) == (65, [0, 20, 20])
    rows = recording.sensors.of_kind("grad", "mag")
    white = whitener(recording.sensors, rows, fixed_noise(recording.sensors))
    samples = recording.read(channels=rows)
    samples -= samples.mean(axis=1, keepdims=True)
    kept = np.linalg.norm(white(samples.T)) / np.linalg.norm(samples.T / white.deviations)
    note_figure("kept", kept)
    assert kept == pytest.approx(1, abs=1e-3)
    with pytest.raises(api.InputError, match=r"through SSS already \(rank 65\)"):
        api.sss(recording)


@pytest.mark.parametrize("storage", ["single", "short"])
@pytest.mark.parametrize("picks", ["meg", "mag"])
def test_rank_after_sss_whatever_the_storage_and_channels(data, tmp_path, storage, picks):
    raw = mne.io.read_raw(data / AFTER_SSS, preload=True, verbose="error").pick(picks)
    for channel, largest in zip(raw.info["chs"], np.abs(raw.get_data()).max(axis=1), strict=True):
        channel["cal"], channel["range"] = largest / 2000, 1.0  # Steps as coarse as a device's.
    recording = api.read(simulate.saved(raw, tmp_path / "sss_raw.fif", fmt=storage))
    sensors, rows = recording.sensors, np.arange(len(raw.ch_names))
    with pytest.warns(api.WorkbenchWarning, match="independent samples for 65 dimensions"):
        noise = api.noise_covariance(recording)
    assert noise.rank == facts(recording)["meg_rank"] == 65
    plain = api.Covariance(sensors.names, np.cov(recording.read()))
    for each in (noise, plain, fixed_noise(sensors)):
        assert whitener(sensors, rows, each).rank == 65
        assert whitener(sensors, rows[:90], each).rank <= 65
