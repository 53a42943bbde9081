"""Power and phase locking on the cortex: simulated truth, refusals, files and studies."""

import shlex
from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import cortical_rhythms as rhythms
from tests.support import imaging, simulate
from workbench import api
from workbench.cli import main
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.core.spectral.cortex import maps
from workbench.steps.parameters.trials import trials_of

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

WINDOW, TRIALS = (-500, 900), 60
TIMES = rhythms.times_of(WINDOW)
# What independent Gaussian signals pass once in a thousand. Their variances over N trials are
# 1/2N for the imaginary coherence and 2/N for wPLI.
CHANCE = {
    "plv": (np.log(1000) / TRIALS) ** 0.5,
    "imaginary": 3.29 / (2 * TRIALS) ** 0.5,
    "wpli": 3.29 * (2 / TRIALS) ** 0.5,
}


@pytest.fixture(scope="module")
def forward():
    return imaging.template_forward()


@pytest.fixture(scope="module")
def rows(forward):
    places = {"seed": (-40, -25, 55), "partner": (52, -22, 18), "locked": (-12, -92, 5)}
    return {name: rhythms.visible_row(forward, place) for name, place in places.items()}


@pytest.fixture(scope="module")
def recording(forward, rows):
    """At 400 ms, the partner follows the seed by 8 ms at 30 Hz, at a phase that is random over the
    trials. At 200 ms, a third source is locked to the stimulus at 40 Hz."""
    phases = np.random.default_rng(4).uniform(0, 2 * np.pi, TRIALS)
    currents = {
        "seed": 12 * rhythms.burst(TIMES, 30, phases, 0.4),
        "partner": 8 * rhythms.burst(TIMES - 0.008, 30, phases, 0.4),
        "locked": 8 * rhythms.burst(TIMES, 40, np.zeros(TRIALS), 0.2, 0.04),
    }
    fields = sum(rhythms.field_of(forward, rows[name], each) for name, each in currents.items())
    return rhythms.recording_of(fields + rhythms.noise(TRIALS, len(TIMES)), WINDOW)


@pytest.fixture(scope="module")
def averages(recording):
    return api.average(recording, window=WINDOW, reject=False)


@pytest.fixture(scope="module")
def options():
    return {"window": WINDOW, "noise": imaging.covariance(), "band": (30, 30)}


def distances(forward, row):
    return 1e3 * np.linalg.norm(forward.sources.positions - forward.sources.positions[row], axis=1)


@pytest.mark.parametrize("measure", ["plv", "imaginary", "wpli"])
def test_the_seed_map_finds_the_lagged_partner(
    averages, forward, rows, options, measure, note_figure
):
    options = options | {"measure": measure, "seed_source": rows["seed"]}
    image = api.spectral_image(averages, forward, **options)
    # Field spread surrounds the seed with a high PLV, but not with the other measures.
    beyond = forward.sources.positions[:, 0] > 0.02 if measure == "plv" else True
    peak = (image.at(0.4) * beyond).argmax()
    course = image.read(rows=[rows["partner"]])[0]
    latency = np.average(image.times, weights=course > 0.8 * course.max())
    bands = [(f, f) for f in (15, 20, 30, 45, 60)]
    spectrum = [
        api.spectral_map(averages, forward, span=(350, 450), **options | {"band": band})
        for band in bands
    ]
    spectrum = [each.values[rows["partner"]] for each in spectrum]
    miss = distances(forward, rows["partner"])[peak]
    note_figure(measure, [miss, latency, *spectrum, image.at(-0.2)[rows["partner"]]])
    assert miss < 20
    assert abs(latency - 0.404) < 0.02
    assert spectrum[2] > 0.8
    assert max(spectrum[:2] + spectrum[3:]) < CHANCE[measure]
    assert image.at(-0.2)[rows["partner"]] < CHANCE[measure]
    assert image.at(0.4)[rows["seed"]] == pytest.approx(float(measure == "plv"), abs=1e-5)


def test_the_average_shows_only_what_is_locked(averages, forward, rows, options, note_figure):
    def mapped(measure, band, span):
        settings = options | {"measure": measure, "band": band, "span": span}
        return api.spectral_map(averages, forward, **settings).values

    pair = [rows["seed"], rows["partner"]]
    total, evoked, induced, plf = (
        mapped(measure, (30, 30), (350, 450)) for measure in ("power", "evoked", "induced", "plf")
    )
    note_figure("evoked share and plf", [(evoked / total)[pair], plf[pair]])
    np.testing.assert_allclose(evoked + induced, total, rtol=1e-4)
    # What random phases pass once in a hundred.
    assert (evoked / total)[pair].max() < 4.6 / TRIALS
    assert plf[pair].max() < (4.6 / TRIALS) ** 0.5
    locked = mapped("plf", (40, 40), (190, 210))
    assert locked.max() > 0.8
    assert distances(forward, rows["locked"])[locked.argmax()] < 20


def test_dspm_is_power_over_its_baseline(averages, forward, rows, options):
    options = options | {"decimate": 1}
    power = api.spectral_image(averages, forward, measure="power", **options)
    options["baseline"] = (-350, -100)
    dspm = api.spectral_image(averages, forward, **options)
    change = api.spectral_image(averages, forward, measure="power", **options)
    quiet = power.read(power.sample_at(-0.35), power.sample_at(-0.1) + 1).mean(axis=1)
    np.testing.assert_allclose(dspm.read(), power.read() / quiet[:, None], rtol=0.02)
    np.testing.assert_allclose(change.read(), 100 * (dspm.read() - 1), atol=1e-3)
    assert [each.shown_unit for each in (power, dspm, change)] == ["nAm²/Hz", "", "%"]
    assert (change.signed, change.title) == (True, "Power change 30 Hz, 1")
    assert distances(forward, rows["seed"])[dspm.at(0.4).argmax()] < 20
    assert (dspm.times[0], dspm.times[-1]) == pytest.approx((-0.38, 0.78))


@pytest.mark.parametrize("measure", maps.TITLES)
def test_a_map_is_the_mean_of_the_images_in_its_box(averages, forward, rows, options, measure):
    options = options | {"measure": measure, "seed_source": rows["seed"], "loose": 0}
    image = api.spectral_image(averages, forward, decimate=1, **options | {"band": (24, 36)})
    mean = image.read(image.sample_at(0.2), image.sample_at(0.6) + 1).mean(axis=1) * image.factor
    mapped = api.spectral_map(averages, forward, span=(200, 600), **options | {"band": (24, 36)})
    assert mapped.unit == image.shown_unit
    assert np.linalg.norm(mapped.values - mean) < 0.05 * np.linalg.norm(mean)


@pytest.mark.slow
def test_a_bands_few_wavelets_stand_for_all_its_frequencies(averages, forward, options):
    def mapped(band):
        settings = options | {"band": band, "measure": "power", "span": (200, 600)}
        return api.spectral_map(averages, forward, **settings).values

    dense = np.mean([mapped((f, f)) for f in np.arange(21, 40, 2)], axis=0)
    np.testing.assert_allclose(mapped((20, 40)), dense, rtol=0.03)


def test_free_orientations_on_a_lattice_find_the_locked_source(averages, forward, rows, options):
    lattice = imaging.template_forward("volume", 15)
    options = options | {"band": (40, 40), "span": (190, 210), "measure": "plf"}
    plf = api.spectral_map(averages, lattice, **options).values
    miss = lattice.sources.positions[plf.argmax()] - forward.sources.positions[rows["locked"]]
    assert np.linalg.norm(miss) < 0.02
    with pytest.raises(api.InputError, match="no normal"):
        api.spectral_map(averages, lattice, orientation="normal", **options)


def test_the_seed_is_a_row_a_point_or_the_strongest_source(averages, forward, rows, options):
    options = options | {"span": (350, 450)}
    strongest = api.spectral_map(averages, forward, measure="power", **options).values.argmax()
    point = tuple(forward.sources.positions[rows["partner"]] * 1e3 + 0.4)
    for given, row in [({}, strongest), ({"seed_point": point}, rows["partner"])]:
        with pytest.warns(UserWarning, match="Field spread"):
            mapped = api.spectral_map(averages, forward, measure="plv", **options, **given)
        assert mapped.values.argmax() == row


def test_a_moved_seed_reuses_the_trials_and_the_coefficients(averages, forward, monkeypatch):
    evoked, box = trials_of(averages, (), None, WINDOW), ((0.3, 0.5), (25, 35), 7)
    settings = {"window": WINDOW, "span": (300, 500), "band": (25, 35), "measure": "wpli"}
    expected = api.spectral_map(averages, forward, seed_source=70, noise="fixed", **settings)
    fixed = api.fixed_noise(evoked.sensors)
    first = maps.spectral_map(evoked, forward, fixed, *box, "wpli", 5)
    with monkeypatch.context() as patch:
        patch.delattr(maps.WhiteTrials, "coefficients")
        patch.delattr(maps, "imager_of")
        moved = maps.spectral_map(evoked, forward, fixed, *box, "wpli", 70)
    np.testing.assert_allclose(moved.values, expected.values, atol=1e-5)
    assert moved.title == expected.title != first.title
    for noise, other in [(fixed, ((0, 0.2), *box[1:])), (imaging.covariance(), box)]:
        changed = maps.spectral_map(evoked, forward, noise, *other, "wpli", 70)
        assert np.abs(changed.values - moved.values).max() > 0.05


def test_offsets_and_bad_channels_change_nothing(recording, forward, options):
    options = options | {"reject": False, "bad": [recording.sensors.names[7]], "measure": "power"}
    samples = recording.read()
    samples[:306] += 1e3 * simulate.fixed_deviations(imaging.helmet()[0])
    samples[7] *= 1e3
    spoilt = replace(recording, source=simulate.ArraySource(samples))
    one, other = (api.spectral_image(each, forward, **options) for each in (recording, spoilt))
    np.testing.assert_allclose(one.read(), other.read(), rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"band": (3, 10)}, "longer than the trial"),
        ({"band": (100, 130)}, "Nyquist"),
        ({"band": (0, 10)}, "above 0"),
        ({"band": (30, 20)}, "Swap"),
        ({"baseline": (-900, -700)}, "baseline -900 to -700 ms holds no sample"),
        ({"window": (0, 800)}, "no time before 0"),
        ({"measure": "plv", "seed_source": 10**6}, "no source"),
        ({"measure": "plv", "seed_point": (0, 0, 500)}, "in mm"),
        ({"seed_source": 1, "seed_point": (0, 0, 50)}, "not both"),
    ],
)
def test_refusals_say_what_to_change(averages, forward, options, changes, reason):
    with pytest.raises(api.InputError, match=reason):
        api.spectral_image(averages, forward, **options | changes)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"span": (850, 900)}, "span 850 to 900 ms lies in the edge zone"),
        ({"baseline": (-500, -450)}, "baseline -500 to -450 ms lies in the edge zone"),
        ({"band": (8, 8)}, "Begin the window at -880 ms"),
        ({"measure": "plf", "baseline": (-200, 0)}, "takes no baseline"),
        ({"seed_source": 3}, "takes no seed"),
    ],
)
def test_warnings_say_what_to_change(averages, forward, options, changes, reason):
    with pytest.warns(UserWarning, match=reason):
        assert np.isfinite(api.spectral_map(averages, forward, **options | changes).values).all()


def test_too_few_trials(forward, options):
    one, five = (rhythms.recording_of(rhythms.noise(n, len(TIMES)), WINDOW) for n in (1, 5))
    with pytest.raises(api.InputError, match="compares trials"):
        api.spectral_image(one, forward, measure="plf", reject=False, **options)
    with pytest.warns(UserWarning, match="With 5 trials"):
        api.spectral_image(five, forward, measure="plf", reject=False, **options)
    assert api.spectral_image(one, forward, reject=False, **options).read().min() > 0


def test_it_can_be_cancelled_among_the_sources(averages, forward, options):
    def cancel(fraction):
        if 0.5 < fraction < 0.95:
            raise CancelledError

    with reporting_to(cancel), pytest.raises(CancelledError):
        api.spectral_image(averages, forward, **options)


def test_commands_and_studies_work_from_files(forward, tmp_path):
    raw = simulate.saved(
        rhythms.raw_of(rhythms.noise(6, len(TIMES)), WINDOW), tmp_path / "a_raw.fif"
    )
    api.write(forward, model := tmp_path / "a-fwd.fif")
    settings = {"window": WINDOW, "measure": "power", "reject": False}
    with api.Study.create(tmp_path / "study") as study:
        items = [study.run(f"spectral-{kind}", raw, model, **settings) for kind in ("image", "map")]
        image, mapped = map(study.result, items)
        values = image.read()
    with api.Study.open(tmp_path / "study") as study:
        np.testing.assert_array_equal(study.result(items[0]).read(), values)
        np.testing.assert_array_equal(study.result(items[1]).values, mapped.values)
    flags = shlex.split("--event 1 --window -500 900 --band 15 25 --measure power --no-reject")
    for kind, name in [("image", "a.stc"), ("image", "a.npz"), ("map", "b.npz"), ("map", "b.csv")]:
        files = [str(raw), "--forward", str(model), "-o", str(tmp_path / name)]
        assert main([f"spectral-{kind}", *files, *flags]) == 0
    stc = mne.read_source_estimate(tmp_path / "a-lh.stc")
    np.testing.assert_allclose(stc.data, values, rtol=1e-5)
    np.testing.assert_allclose(stc.times, image.times, atol=1e-6)
    with np.load(tmp_path / "a.npz") as arrays:
        np.testing.assert_allclose(arrays["values"], values, rtol=1e-5)
        np.testing.assert_array_equal(arrays["times"], image.times)
        np.testing.assert_array_equal(arrays["vertices_rh"], stc.vertices[1])
    with np.load(tmp_path / "b.npz") as arrays:
        np.testing.assert_allclose(arrays["values"], mapped.values * 1e-18, rtol=1e-5)
        assert arrays["unit"] == "(Am)²/Hz"
    table = api.read(tmp_path / "b.csv")
    np.testing.assert_allclose(table.values, mapped.values, rtol=1e-5)
    assert table.unit == "nAm²/Hz"
