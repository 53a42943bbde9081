"""Making projections, and what they cost."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate
from tests.support.artefacts import BEATS, BLINKS, dirty_raw, patterns
from tests.support.simulate import recording_of, saved
from tests.support.systems import FILES
from workbench import api
from workbench.cli.main import main
from workbench.core.cleaning.ssp.cost import BrainLoss
from workbench.core.data import Annotation, ArraySource, Projection
from workbench.core.errors import WorkbenchWarning


@pytest.fixture(scope="module")
def raw():
    return dirty_raw()


@pytest.fixture(scope="module")
def dirty(raw):
    return recording_of(raw)


def _angle(first, second):
    cosine = abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)
    return np.degrees(np.arccos(min(cosine, 1)))


def _angles(ours, theirs):
    assert [list(each.channels) for each in ours.items] == [p["data"]["col_names"] for p in theirs]
    return [_angle(a.vectors, b["data"]["data"]) for a, b in zip(ours.items, theirs, strict=True)]


def _off_truth(projection, sensors, pattern):
    return _angle(projection.vectors, pattern[list(map(sensors.index, projection.channels))])


@pytest.mark.parametrize("average", [True, False])
@pytest.mark.parametrize("source", ["heartbeats", "blinks"])
def test_vectors_around_events_are_those_of_mne(raw, dirty, source, average, note_figure):
    pre = mne.preprocessing
    compute = pre.compute_proj_ecg if source == "heartbeats" else pre.compute_proj_eog
    theirs = compute(raw, n_grad=1, n_mag=1, n_eeg=0, average=average, reject=None, verbose="error")
    # mne keeps each trial's mean, which for a blink is signal; the direction is the same.
    angles = _angles(api.make_projections(dirty, source, grad=1, mag=1, average=average), theirs[0])
    note_figure("degrees", angles)
    assert max(angles) < 5


def test_an_empty_room_gives_mnes_vectors_and_variances(data, note_figure):
    path = data / "maxfilter" / "test_move_anon_erm_raw.fif"
    room = mne.io.read_raw_fif(path, allow_maxshield="yes", preload=True, verbose="error")
    room.del_proj().apply_function(lambda trace: trace - trace.mean(), "meg")
    theirs = mne.compute_proj_raw(room, duration=None, n_grad=3, n_mag=5, verbose="error")
    with pytest.warns(WorkbenchWarning):
        ours = api.make_projections(path, "empty-room", grad=3, mag=5)
    note_figure("degrees", max(_angles(ours, theirs)))
    assert max(_angles(ours, theirs)) < 0.1
    shares = [each["explained_var"] for each in theirs]
    np.testing.assert_allclose([each.variance for each in ours.items], shares, rtol=5e-3)


@pytest.mark.filterwarnings("ignore:filter_length")
def test_the_measured_blink_gives_mnes_vectors(data, note_figure):
    path = data / "vectorview" / "sample_audvis_raw.fif"
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    theirs = mne.preprocessing.compute_proj_eog(
        raw, n_grad=1, n_mag=1, n_eeg=1, reject=None, verbose="error"
    )[0][-3:]
    with pytest.warns(WorkbenchWarning, match="rest on 1 of the events"):
        angles = _angles(api.make_projections(path, "blinks"), theirs)
    note_figure("degrees", angles)
    assert max(angles) < 10


@pytest.mark.parametrize(
    ("name", "marks"), [("eog", ["300 400 BAD_x"]), ("ecg", ["760 80 BAD_x", "1845 80 BAD_x"])]
)
def test_marked_measured_artefacts_lie_near_the_published_vectors(data, name, marks, note_figure):
    recording = api.annotate(data / "vectorview" / "sample_audvis_raw.fif", marks)
    (made,) = api.make_projections(recording, "span", annotation="BAD_x", grad=0, mag=1).items
    published = mne.read_proj(data / "vectorview" / f"sample_audvis_{name}-proj.fif")[2:4]
    plane = np.vstack([each["data"]["data"] for each in published])
    angle = _angle(made.vectors, made.vectors @ plane.T @ plane)
    note_figure("degrees", angle)
    assert angle < 30  # One or two events, with the brain's activity, against an average of many.


def test_both_sets_together_remove_both_artefacts(dirty, note_figure):
    sets = [api.make_projections(dirty, source) for source in ("heartbeats", "blinks")]
    clean, rows = api.set_projections(dirty, add=sets), dirty.sensors.of_kind("mag")
    assert len(clean.sensors.projections) == len(sets[0].items) + len(sets[1].items)
    for pattern in patterns()[:2]:
        field = replace(clean, source=ArraySource(np.r_[pattern, 0, 0][:, None]), n_samples=1)
        left = np.linalg.norm(field.read()[rows]) / np.linalg.norm(pattern[rows])
        note_figure("left", left)
        assert left < 0.1


def test_vectors_avoid_bad_channels_and_earlier_projections(dirty):
    first = api.make_projections(dirty, "blinks", grad=0)
    marked = api.mark_bad(api.set_projections(dirty, add=first), ["MEG0113"])
    grad, mag = api.make_projections(marked, grad=1, mag=1).items
    assert len(grad.channels) == 203
    assert abs(np.vdot(mag.vectors, first.items[0].vectors)) < 1e-9


def test_a_jump_and_a_skip_do_not_reach_the_vectors(dirty):
    samples = dirty.read()
    samples[5, BEATS[7] :] += 1e-9
    samples[:, BEATS[20] : BEATS[22]] = np.nan
    broken = replace(dirty, source=ArraySource(samples))
    with pytest.warns(WorkbenchWarning, match="events were left out as far too large"):
        made = api.make_projections(broken, grad=0, mag=1)
    assert _off_truth(made.items[0], dirty.sensors, patterns()[0]) < 5


def test_a_span_is_its_own_first_component_and_a_room_skips_bad_spans(dirty):
    at = BLINKS[1] * 5.0
    (made,) = api.make_projections(dirty, "span", (at - 300, at + 300), grad=0, mag=1).items
    part = dirty.read(BLINKS[1] - 60, BLINKS[1] + 61, dirty.sensors.of_kind("mag"))
    vectors, strengths, _ = np.linalg.svd(part - part.mean(axis=1, keepdims=True))
    assert _angle(made.vectors, vectors[:, 0]) < 1e-4
    assert made.variance == pytest.approx(strengths[0] ** 2 / (strengths**2).sum())
    marks = Annotation(0, (at - 300) / 1e3, "BAD"), Annotation((at + 305) / 1e3, 40, "BAD")
    room = api.make_projections(replace(dirty, annotations=marks), "empty-room", grad=0, mag=1)
    assert _angle(room.items[0].vectors, made.vectors) < 1e-4


def test_the_brain_share_is_that_of_mnes_dipoles(data, note_figure):
    info, sensors = simulate.helmet_info(), recording_of(dirty_raw(electrodes=False)).sensors
    rows = sensors.of_kind("mag")
    radial = np.random.default_rng(0).standard_normal((1500, 3))
    radial /= np.linalg.norm(radial, axis=1, keepdims=True)
    radius = np.linalg.norm(
        sensors.head_position().move(sensors.coils.centres, "device") - oracle.ORIGIN, axis=1
    ).min()
    places = oracle.ORIGIN + min(0.07, radius - 0.025) * radial[radial[:, 2] > -0.3]
    lead = oracle.lead_field(info, places)[..., rows]
    for pattern in patterns()[:3]:
        vector = pattern[rows] / np.linalg.norm(pattern[rows])
        shares = ((lead @ vector) ** 2).sum(axis=1) / (lead**2).sum(axis=(1, 2))
        loss = BrainLoss(sensors).alone(Projection("", sensors.names_of(rows), vector[None]))
        note_figure("ours, mne", [loss.mean, shares.mean(), loss.worst, shares.max()])
        assert loss == pytest.approx((shares.mean(), shares.max()), rel=0.15)


@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
@pytest.mark.parametrize("system", FILES)
def test_every_system_gets_projections_with_their_cost(data, system):
    recording = api.read(data / FILES[system])
    made = api.make_projections(recording, "empty-room")
    table = api.describe_projections(api.set_projections(recording, add=made))
    for _, state, _, variance, mean, worst in table.rows[-len(made.items) :]:
        assert state == "on" and 0 < variance <= 100 and 0 < mean < worst < 100


def test_the_commands_work_with_files_alone(raw, dirty, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saved(raw, tmp_path / "in_raw.fif")
    for line in [
        "find-heartbeats in_raw.fif -o beats.tsv",
        "find-blinks in_raw.fif -o blinks-eve.fif",
        "make-projections in_raw.fif --events beats.tsv --grad 1 --mag 1 -o a-proj.fif",
        "make-projections in_raw.fif --source blinks --events blinks-eve.fif -o b-proj.fif",
        "projections in_raw.fif --add a-proj.fif b-proj.fif -o out_raw.fif",
        "describe-projections out_raw.fif -o table.csv",
    ]:
        assert main(line.split()) == 0
    assert "variance_percent" in capsys.readouterr().out
    theirs = [*mne.read_proj("a-proj.fif"), *mne.read_proj("b-proj.fif")]
    direct = api.make_projections(dirty, grad=1, mag=1)
    assert max(_angles(direct, theirs[:2])) < 0.1
    for again in (theirs[1]["explained_var"], api.read("a-proj.fif").items[1].variance):
        assert again == pytest.approx(direct.items[1].variance, rel=1e-4)
    expected = raw.copy().add_proj(theirs).apply_proj().get_data("mag")
    np.testing.assert_allclose(mne.io.read_raw("out_raw.fif").get_data("mag"), expected, atol=1e-17)
    assert "Blinks mag 1,applied,102" in (tmp_path / "table.csv").read_text()


def test_a_study_keeps_the_sets_and_they_stay_fresh_once_added(raw, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run("read", saved(raw, tmp_path / "in_raw.fif"))
        sets = [study.run(api.make_projections, item, each) for each in ("heartbeats", "blinks")]
        added = study.adjust(item, api.set_projections, add=sets, off=["Blinks grad 1"])
        before = api.describe_projections(study.stored(added)).rows
    with api.Study.open(tmp_path / "a.study") as study:
        assert not study.graph.stale
        assert api.describe_projections(study.stored(added)).rows == before
    assert before[-2][:2] == ("Blinks grad 1", "off") and before[-1][3] > 80


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"source": "span"}, "Give the span"),
        ({"source": "span", "annotation": "x"}, "Unknown annotation 'x'"),
        ({"source": "span", "span": (0, 1e6)}, "not within the recording"),
        ({"source": "empty-room", "window": (0, 5)}, "are for heartbeats and blinks"),
        ({"annotation": "x"}, "is for the source span"),
        ({"grad": 0, "mag": 0}, "No vector is asked for"),
        ({"mag": 102}, "would leave nothing"),
        ({"window": (100, 0)}, "must end after"),
        ({"window": (0, 1e5)}, "whole window"),
        ({"lowpass": 150}, "Nyquist"),
        ({"source": "blinks", "span": (0, 1000)}, "No blinks were found"),
    ],
)
def test_refusals(dirty, arguments, cause):
    with pytest.raises(api.InputError, match=cause):
        api.make_projections(dirty, **arguments)


def test_foreign_inputs_and_flat_data_are_refused(dirty):
    with pytest.raises(api.InputError, match="belong to another recording"):
        api.make_projections(dirty, events=replace(api.find_heartbeats(dirty), n_samples=9))
    foreign = api.Projections((Projection("x", ("MLC11",), np.ones((1, 1))),))
    with pytest.raises(api.InputError, match="for other channels"):
        api.set_projections(dirty, add=foreign)
    flat = replace(dirty, source=ArraySource(np.full((308, 50), 1e-11)), n_samples=50)
    with pytest.raises(api.InputError, match="flat"):
        api.make_projections(flat, "empty-room")
