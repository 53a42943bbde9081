"""A seizure's onset. `python -m tests.truth second_opinion` tries it in real heads."""

import numpy as np
import pytest

from tests.support import oracle
from tests.support.seizures import (
    IN_A_SPHERE,
    USUAL,
    Course,
    onset_and_spread,
    seizure_raw,
    sphere_seizure,
)
from tests.support.simulate import recording_of
from tests.support.spiking_runs import seated
from workbench import api
from workbench.core.clinical.sources.seizure_spans import is_onset

pytestmark = pytest.mark.filterwarnings("ignore:Template head")
SPHERE = tuple(1e3 * np.array(oracle.ORIGIN))
QUICK = {"sphere": SPHERE, "spacing": 10}


def _error(image, position):
    to_head = image.sources.anatomy.head_to_mri.inverse()
    return np.linalg.norm(
        to_head.move(image.sources.positions[image.values.argmax()], "mri") - position
    )


@pytest.fixture(scope="module")
def plain():
    return recording_of(sphere_seizure())


@pytest.fixture(scope="module")
def marked(plain):
    return api.annotate(plain, ["18400 0 Seizure onset", "27000 0 Seizure ends"])


def test_the_onset_is_imaged_and_fitted_and_not_the_larger_spread(marked, tmp_path):
    plane = api.seizure_map(marked, **QUICK)
    hertz, times = np.nonzero(plane.significant[0])
    assert 4 < plane.frequencies[hertz.min()] < 7 < plane.frequencies[hertz.max()] < 11
    assert -0.8 < plane.times[times.min()] < 0 and 1 < plane.times[times.max()] < 2.1
    assert _error(api.seizure_image(marked, **QUICK), IN_A_SPHERE[0]) < 0.01
    api.write(api.seizure_average(marked, **QUICK), path := tmp_path / "onset-ave.fif")
    dipole = api.fit_dipole(path, 0, sphere=SPHERE)
    assert np.linalg.norm(dipole.position[0] - IN_A_SPHERE[0]) < 0.01
    assert dipole.amplitude[0] == pytest.approx(USUAL.strength, rel=0.4)


@pytest.mark.slow
def test_a_given_span_is_imaged_or_refused(marked):
    assert _error(api.seizure_image(marked, span=(4000, 6000), **QUICK), IN_A_SPHERE[1]) < 0.015
    for given, reason in [
        ({"span": (-4000, -2000)}, "Nothing rises"),
        ({"span": (9000, 30000)}, "within the map"),
        ({"band": (45, 70)}, "No rhythm rises"),
        ({"band": (200, 300)}, "must run upwards"),
    ]:
        with pytest.raises(api.InputError, match=reason):
            api.seizure_image(marked, **given, **QUICK)


def test_the_mark_must_be_one_and_inside(plain, marked):
    for recording, given, reason in [
        (plain, {}, "No seizure is marked"),
        (api.annotate(marked, ["2000 0 sz"]), {}, "marked at 2000, 18400|marked at 2000 and 18400"),
        (plain, {"onset": 99000}, "outside the recording"),
    ]:
        with pytest.raises(api.InputError, match=reason):
            api.seizure_map(recording, **given, **QUICK)
    labels = ["BAD_seizure", "Ictal onset", "interictal", "post-ictal", "Seizure offset", "size"]
    assert [is_onset(api.Annotation(0, 0, each)) for each in labels] == [True] * 2 + [False] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("marks", "given", "reason"),
    [
        (["14000 0 Seizure"], {}, "A rise 4.. s after it may be the spread|A rise 3.. s after"),
        (["4000 0 Seizure"], {}, "Give a quiet span"),
        (["18000 0 Seizure", "17000 5000 BAD movement"], {}, "in a bad span"),
        (["18000 0 Seizure"], {"quiet": (10000, 20000)}, "reaches into the seizure"),
    ],
)
def test_what_cannot_be_imaged_is_refused(plain, marks, given, reason):
    with pytest.raises(api.InputError, match=reason):
        api.seizure_image(api.annotate(plain, marks), **given, **QUICK)


@pytest.mark.slow
def test_a_late_mark_on_a_seizure_that_is_marked_bad_finds_the_onset(plain):
    with pytest.warns(api.WorkbenchWarning, match="before the mark"):
        image = api.seizure_image(api.annotate(plain, ["22000 6000 BAD seizure"]), **QUICK)
    assert _error(image, IN_A_SPHERE[0]) < 0.01


@pytest.mark.slow
def test_muscle_at_the_onset_is_passed_over_or_refused():
    def with_muscle(course):
        raw, random = sphere_seizure(course), np.random.default_rng(0)
        samples = raw.get_data()
        centres = np.array([each["loc"][:3] for each in raw.info["chs"][:306]])
        reach = np.exp(-np.linalg.norm(centres - centres[centres[:, 0].argmax()], axis=1) / 0.03)
        fields = (reach * samples[:306].std(axis=1))[:, None] * random.standard_normal((306, 8))
        added = (
            fields @ np.diff(random.standard_normal((8, raw.n_times + 2)), 2) * (raw.times > 17.8)
        )
        return recording_of(raw.apply_function(lambda x: x + added, range(306), channel_wise=False))

    with pytest.warns(api.WorkbenchWarning, match="passed over"):
        image = api.seizure_image(with_muscle(USUAL), onset=18e3, **QUICK)
    assert _error(image, IN_A_SPHERE[0]) < 0.01
    with pytest.raises(api.InputError, match="fits no one source"):
        api.seizure_image(with_muscle(Course(strength=0)), onset=18e3, **QUICK)


@pytest.mark.slow
def test_a_radial_onset_is_found_through_the_eeg(data, quiet_mne):
    seat = seated(data, "sample", onset_and_spread(data, "sample", 78), radial=True, seed=78)
    recording = recording_of(seizure_raw(data, seat, Course(7, 150e-9), seed=78))
    for channels in (["eeg"], ["meg", "eeg"]):
        image = api.seizure_image(recording, onset=32e3, channels=channels)
        assert _error(image, seat.positions[0]) < 0.015 and "EEG" in image.title
