import csv
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest
import scipy

from tests.support import simulate
from tests.support.oracle import relative_error
from workbench import api
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.core.spectral.time_frequency import planes as lazy
from workbench.core.spectral.time_frequency.sums import TrialSums
from workbench.report.facts import facts

SFREQ, ONSETS = 200.0, 300 + 500 * np.arange(16)
FEW = {"window": (-1000, 1200), "frequencies": (10, 40, 10)}


@pytest.fixture(scope="module")
def raw():
    """Simulated: 20 Hz of random phase that halves after each event, and a locked 40 Hz burst."""
    info, random = simulate.helmet_info(SFREQ, STI101="stim"), np.random.default_rng(0)
    times, source = np.arange(-250, 250) / SFREQ, np.zeros(8300)
    samples = np.zeros((307, len(source)))
    for onset in ONSETS:
        rhythm = np.sin(2 * np.pi * 20 * times + random.uniform(0, 2 * np.pi))
        burst = np.sin(2 * np.pi * 40 * times) * np.exp(-(((times - 0.3) / 0.1) ** 2))
        source[onset - 250 : onset + 250] = rhythm * np.where(times > 0, 0.5, 1) + burst
        samples[306, onset : onset + 3] = 1
    helmet = simulate.helmet_info()
    samples[:306] = simulate.fields(helmet, simulate.SOURCE[None], simulate.MOMENT[None]) * source
    deviations = simulate.fixed_deviations(helmet)
    samples[:306] += deviations * (0.2 * random.standard_normal((306, len(source))) + 500)
    return mne.io.RawArray(samples, info, verbose="error")


@pytest.fixture(scope="module")
def path(raw, tmp_path_factory):
    return simulate.saved(raw, tmp_path_factory.mktemp("rhythm") / "rhythm_raw.fif")


@pytest.fixture(scope="module")
def result(path):
    return api.tfr(path, **FEW)


@pytest.fixture(scope="module")
def best(raw):
    """The row of the gradiometer that sees the source best."""
    return int((raw.get_data()[:306].std(axis=1)).argmax())


@pytest.fixture
def computed(monkeypatch):
    """Gains a member for each channel that is transformed."""
    calls, original = [], TrialSums.__call__
    monkeypatch.setattr(TrialSums, "__call__", lambda *given: calls.append(1) or original(*given))
    return calls


def epochs_of(raw, begin, end, **options):
    events = mne.find_events(raw, verbose="error")
    return mne.Epochs(raw, events, None, begin, end, baseline=None, verbose="error", **options)


def test_the_file_equals_mne(path, tmp_path, note_figure):
    ours = api.tfr(path, ["1"], window=(-1000, 1200), frequencies=(12, 45, 3), top_cycles=10)
    api.write(ours, tmp_path / "x.npz")
    stored, frequencies = np.load(tmp_path / "x.npz", allow_pickle=False), np.arange(12, 46, 3)
    epochs = epochs_of(mne.io.read_raw_fif(path, verbose="error"), -1, 1.2, detrend=0)
    options = {"n_cycles": np.linspace(7, 10, 12), "verbose": "error"}
    power, plf = epochs.compute_tfr("morlet", frequencies, average=True, return_itc=True, **options)
    evoked = epochs.average().compute_tfr("morlet", frequencies, **options)
    induced = epochs.subtract_evoked().compute_tfr("morlet", frequencies, average=True, **options)
    assert list(stored["channels"]) == power.ch_names
    np.testing.assert_allclose(stored["times"], power.times, atol=1e-12)
    np.testing.assert_allclose(stored["frequencies"], frequencies)
    for name, theirs in {"power": power, "plf": plf, "evoked": evoked, "induced": induced}.items():
        worst = max(map(relative_error, stored[name], theirs.data))
        note_figure(name, worst)
        assert worst < 1e-3


@pytest.mark.filterwarnings("ignore:Magnetometers labelled")
@pytest.mark.parametrize("detrend", [0, None])
def test_a_measured_recording_equals_mne(data, detrend, note_figure):
    path = data / "vectorview/test_elekta_3ch_raw.fif"
    raw = mne.io.read_raw_fif(path, verbose="error")
    ours = api.tfr(path, ["1"], window=(-1000, 1000), frequencies=(6, 45, 3), reject=False)
    onsets = ours.epochs.onsets[ours.epochs.accepted] + raw.first_samp
    events = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])
    epochs = mne.Epochs(raw, events, None, -1, 1, baseline=None, detrend=detrend, verbose="error")
    power, plf = epochs.compute_tfr(
        "morlet", ours.frequencies, n_cycles=7, average=True, return_itc=True, verbose="error"
    )
    # Where mne keeps the 13 pT offset, it rings as far in as the wavelet reaches: 5 sigma.
    reach = 0 if detrend == 0 else 5 / np.pi
    inside = 1 - np.abs(ours.times) >= reach * ours.edges[:, None]
    for name, theirs in {"power": power, "plf": plf}.items():
        pairs = zip(ours.read(name)[:, inside], theirs.data[:, inside], strict=True)
        worst = max(relative_error(*pair) for pair in pairs)
        note_figure(name, worst)
        assert worst < 1e-3


def test_suppression_is_induced_and_the_burst_is_locked(result, best):
    relative, at = api.tfr_baseline(result, (-700, -300)), np.searchsorted(result.times, 0.3)
    assert relative.read("power", [best])[0, 1, at] == pytest.approx(-75, abs=2)
    power, evoked, induced, plf = (result.read(m, [best])[0, :, at] for m in result.measures)
    assert plf[3] > 0.99 > 0.5 > plf[1]
    assert evoked[3] > 0.99 * power[3]
    assert induced[1] > 0.8 * power[1]


def test_projections_are_applied(raw, best):
    projected = raw.copy().add_proj(
        mne.compute_proj_raw(raw, n_grad=2, verbose="error"), verbose="error"
    )
    ours = api.tfr(simulate.recording_of(projected), **FEW).read("power", [best])
    epochs = epochs_of(projected, -1, 1.2, detrend=0).get_data(verbose="error")[:, [best]]
    theirs = mne.time_frequency.tfr_array_morlet(
        epochs, SFREQ, [10, 20, 30, 40], output="avg_power"
    )
    assert relative_error(ours, theirs) < 1e-3


def test_shown_power_is_the_spectral_density(raw):
    samples, deviations = raw.get_data(), simulate.fixed_deviations(simulate.helmet_info())
    samples[:306] = 0.2 * deviations * np.random.default_rng(1).standard_normal(samples[:306].shape)
    noise = mne.io.RawArray(samples, raw.info, verbose="error")
    result = api.tfr(simulate.recording_of(noise), **FEW)
    inside = result.read("power")[:, 0, ~result.edge_zone[0]].mean(axis=1)
    for kind, unit, deviation in [("grad", "(fT/cm)²/Hz", 1), ("mag", "fT²/Hz", 4)]:
        rows = np.flatnonzero(np.array(result.kinds) == kind)
        shown = np.median(inside[rows]) * result.factor_of("power", rows[0])
        assert result.unit_of("power", rows[0]) == unit
        assert shown == pytest.approx(deviation**2 / (SFREQ / 2), rel=0.1)


@pytest.mark.parametrize(
    ("mode", "theirs", "factor"),
    [
        ("ratio", "ratio", 1),
        ("percent", "percent", 100),
        ("db", "logratio", 10),
        ("z", "zscore", 1),
    ],
)
def test_baselines_equal_mne_and_compute_nothing(result, mode, theirs, factor, request):
    power = result.read("power").astype(float)
    computed = request.getfixturevalue("computed")
    ours = api.tfr_baseline(result, (-700, -300), mode)
    expected = mne.baseline.rescale(power, result.times, (-0.7, -0.3), theirs, verbose="error")
    assert relative_error(ours.read("power"), factor * expected) < 1e-4
    np.testing.assert_array_equal(ours.read("plf"), result.read("plf"))
    np.testing.assert_array_equal(api.tfr_baseline(ours, mode="none").read("power"), power)
    assert not computed


def test_a_pair_does_not_depend_on_how_it_is_turned(raw, result, best):
    pair = next(each for each in result.grad_pairs if best in each)
    samples = raw.get_data()
    samples[pair] = np.array([[0.6, 0.8], [-0.8, 0.6]]) @ samples[pair]
    turned = simulate.recording_of(mne.io.RawArray(samples, raw.info, verbose="error"))
    first, second = (
        api.tfr_baseline(result, mode="db"),
        api.tfr_baseline(api.tfr(turned, **FEW), mode="db"),
    )
    assert result.grad_pairs.shape == (102, 2)
    assert relative_error(first.pairs("power", [pair]), second.pairs("power", [pair])) < 1e-4
    assert relative_error(first.read("power", pair), second.read("power", pair)) > 0.01
    names = [result.names[row] for row in pair]
    each = [
        api.tse(one, channels=names, combine_pairs=True)
        for one in (turned, simulate.recording_of(raw))
    ]
    assert each[0].names == (" + ".join(names),)
    assert relative_error(each[0].values, each[1].values) < 1e-9


def test_channels_are_computed_on_demand_and_once(path, result, computed):
    fresh = api.tfr(path, **FEW)
    assert facts(fresh)["trials"] == 16
    assert not computed
    fresh.read("power", [7])
    fresh.read("plf", [7])
    assert (len(computed), fresh.is_ready(7), fresh.is_ready(8)) == (1, True, False)


def test_threads_and_a_small_memory_change_nothing(path, result, monkeypatch):
    expected = result.read("power")
    monkeypatch.setattr(lazy, "_PLANE_BYTES", 200_000)
    monkeypatch.setattr(lazy, "_TRIAL_BYTES", 2_000_000)
    fresh, parts = api.tfr(path, **FEW), np.array_split(np.arange(306), 6)
    with ThreadPoolExecutor(3) as pool:
        values = np.concatenate(list(pool.map(lambda rows: fresh.read("power", rows), parts)))
    np.testing.assert_allclose(values, expected, rtol=1e-4)
    assert sum(each.is_ready(row) for each in (fresh, result) for row in range(306)) < 10


def test_cancelling_keeps_what_was_computed(path):
    fresh = api.tfr(path, **FEW)

    def cancel(fraction):
        if fraction > 0.1:
            raise CancelledError

    with reporting_to(cancel), pytest.raises(CancelledError):
        fresh.read("power")
    assert 30 < sum(map(fresh.is_ready, range(306))) < 40


def test_a_study_stores_the_recipe(path, tmp_path, computed):
    with api.Study.create(tmp_path / "x.study") as study:
        made = study.run(api.tfr, study.run(api.read, path), method="stft", **FEW)
        relative = study.adjust(made, api.tfr_baseline, mode="db")
        assert not computed
        expected = study.result(relative).read("power", [3])
    with api.Study.open(tmp_path / "x.study") as study:
        np.testing.assert_array_equal(study.result(relative).read("power", [3]), expected)
        computed.clear()
        ratio = study.result(study.adjust(relative, api.tfr_baseline, mode="ratio"))
        np.testing.assert_allclose(ratio.read("power", [3]), 10 ** (expected / 10), rtol=1e-4)
        assert not computed


def test_the_table_has_shown_units(path, tmp_path):
    ours = api.tfr(path, channels=["MEG011*"], decimate=20, **FEW)
    api.write(ours, tmp_path / "x.csv")
    titles, *rows = csv.reader((tmp_path / "x.csv").read_text("utf-8").splitlines())
    line = next(row for row in rows if row[1:4] == ["power", "fT²/Hz", "20"])
    assert (len(rows), titles[4], titles[14]) == (3 * 4 * 4, "t = -1000 ms", "t = 0 ms")
    expected = ours.read("power", [ours.row_of(line[0])])[0, 1] * 1e30 / SFREQ
    np.testing.assert_allclose(np.array(line[4:], float), expected, rtol=1e-5)


def test_stored_values_export_with_their_mask(tmp_path):
    values = np.array([[[1.5, np.nan, -2]]])
    stored = api.TimeFrequency.from_arrays(
        "A - B",
        ["=SI, left"],
        np.array([10.0]),
        np.arange(3) / 10,
        {"t": values},
        significant=values > 0,
    )
    api.write(stored, tmp_path / "x.csv")
    api.write(stored, tmp_path / "x.npz")
    assert (tmp_path / "x.csv").read_text().splitlines()[1:] == [
        '"\'=SI, left",t,,10,1.5,,-2',
        '"\'=SI, left",significant,,10,1,0,0',
    ]
    np.testing.assert_array_equal(np.load(tmp_path / "x.npz")["t"], values)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npz")["significant"], values > 0)
    with pytest.raises(api.InputError, match="holds no power"):
        api.tfr_baseline(stored)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": (2, 40, 1)}, "3500 ms, longer than the trial's 1505 ms.*at most 3 cycles"),
        ({"frequencies": (10, 100, 1)}, "Nyquist frequency of this recording, 100 Hz. Lower"),
        ({"frequencies": (40, 10, 1)}, "make no range"),
        ({"frequencies": (10, 40, 0)}, "make no range"),
        ({"frequencies": (10, 40, 1e-9)}, "larger step"),
        ({"method": "stft", "segment": 2000}, "longer than the trial"),
        ({"method": "stft", "segment": 100}, "less than a cycle of 6 Hz"),
        ({"baseline": (2000, 3000)}, "Move or widen"),
        ({"decimate": 1000}, "Decimate by less"),
    ],
)
def test_refusals(path, options, message):
    with pytest.raises(api.InputError, match=message):
        api.tfr(path, **options)


def test_few_trials_and_a_baseline_at_the_edge(raw, result):
    with pytest.raises(api.InputError, match=r"at least 2 trials.*Pool more"):
        api.tfr(simulate.recording_of(raw.copy().crop(0, 3)))
    with pytest.warns(api.WorkbenchWarning, match=r"only 4 trials.*0\.44"):
        api.tfr(simulate.recording_of(raw.copy().crop(0, 11)))
    with pytest.warns(api.WorkbenchWarning, match=r"Up to 20 Hz.*edge zone"):
        api.tfr_baseline(result, (-950, 0))


def test_bad_channels_are_left_out(path, result):
    ours = api.tfr(api.mark_bad(api.read(path), [result.names[result.grad_pairs[0, 0]]]), **FEW)
    assert (len(ours.names), len(ours.grad_pairs)) == (305, 101)
    np.testing.assert_array_equal(ours.read("plf", [304]), result.read("plf", [305]))


def test_tse_equals_mne_filtered_and_rectified(raw, best, tmp_path, note_figure):
    ours = api.tse(simulate.recording_of(raw), band=(16, 24))
    passed = raw.copy().filter(16, 24, verbose="error")
    rectified = np.abs(epochs_of(passed, -0.5, 1).get_data("grad")).mean(axis=0)
    theirs = scipy.ndimage.uniform_filter1d(rectified, 11)
    api.write(ours, tmp_path / "x.npz")
    stored = np.load(tmp_path / "x.npz")
    note_figure("tse", relative_error(stored["values"], theirs))
    assert (ours.unit, stored["unit"], len(ours.names)) == ("fT/cm", "T/m", 204)
    assert relative_error(ours.values, theirs * 1e13) < 1e-3
    assert relative_error(stored["values"], theirs) < 1e-3


def test_tse_follows_the_rhythm(raw, path, best):
    options = {"channels": [raw.ch_names[best]], "window": (-800, 1000)}
    change = api.tse(path, band=(16, 24), baseline=(-700, -400), **options)
    assert change.unit == "%"
    assert change.values[0, change.times > 0.5].mean() == pytest.approx(-50, abs=2)
    total, induced = (
        api.tse(path, band=(36, 50), induced=each, **options) for each in (False, True)
    )
    at = total.values.argmax()
    assert total.times[at] == pytest.approx(0.3, abs=0.02)
    assert induced.values[0, at] < 0.1 * total.values[0, at]
    for wrong, message in [
        ({"band": (30, 14)}, "must be below"),
        ({"channels": ["stim"]}, "not filtered"),
    ]:
        with pytest.raises(api.InputError, match=message):
            api.tse(path, **wrong)
