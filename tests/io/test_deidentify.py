"""A planted identity is found in ordinary outputs, and in no de-identified one."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.commands import run
from tests.support.identities import BORN, FIRST, LAST, NUMBER, REMARK, content_of, plant, traces_in
from workbench import api
from workbench.cli import main
from workbench.core.data.dipoles import Review
from workbench.core.data.identity import Identity
from workbench.io.deidentify.gate import REMOVED, Gate
from workbench.io.deidentify.identities import identity_of
from workbench.io.deidentify.neutral_names import naming_key, number_for

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
PERSON = Identity("Jane Q", "Müller-Li", "AB-1234", "1966-01-31", comments="Scar on the chin")


@pytest.fixture(scope="module")
def averages(data, tmp_path_factory):
    evoked = plant(mne.read_evokeds(data / "vectorview/left_auditory-ave.fif", 0, verbose="error"))
    evoked.comment = f"Tone {FIRST} {LAST} {BORN}"
    evoked.save(path := tmp_path_factory.mktemp(LAST) / f"{LAST}-ave.fif")
    return path


def test_the_header_is_read(averages):
    found = identity_of(api.read(averages).sensors)
    assert (found.name, found.id, found.comments) == (f"{FIRST} {LAST}", NUMBER, REMARK)
    assert (found.birth_date, found.measurement_date) == ("1957-11-23", "2019-04-17")
    assert (found.sex, found.hand) == ("female", "right")


@pytest.mark.parametrize(
    "secret",
    [
        *("MÜLLER, Jane", "janemuller", "Mueller_Jane", "Mu\u0308ller", "Li", "ab-1234"),
        *("1966-01-31", "31.1.1966", "1/31/66", "31 Jan 1966", "January 31, 1966", "310166"),
        *("19660131", "1966年1月31日", "/data/x/y.fif", r"C:\Users\x\y.fif", "AB1234", "1234"),
        *("Møller", "Sorens", "123456789", "123-456-789", "17-APR-61", "17.04.61", "山田太郎"),
    ],
)
def test_what_is_not_ours_is_taken_out_of_our_sentences(secret):
    assert Gate([PERSON]).prose(f"Trials: {secret} (left)") == f"Trials: {REMOVED} (left)"
    assert re.fullmatch(r"condition \d{5}", Gate([PERSON]).label(secret, "condition"))


@pytest.mark.parametrize(
    "label", ["Mark White", "Iris Field", "J. D.", "AB-5678", "17 04 61", "170461", "Scar on chin"]
)
def test_a_label_of_harmless_parts_is_replaced_with_no_header_to_consult(label):
    assert re.fullmatch(r"region \d{5}", Gate().label(label, "region"))


def test_the_science_stays():
    gate = Gate([PERSON, Identity(id="02"), Identity("Meg", "Head")])
    for text in (
        "Q 20 nAm, 5 fT/cm, Auditory/Left, 1.13.2, 0.19660131, 02 ms, odd / even",
        "Positions are in the head frame: x to the right, y forward, z up.",
        "Left-Cerebral-White-Matter, MEG 0113, MLC11-606, FCz",
    ):
        assert gate.prose(text) == text
    for label in ("32771", "1,2", "BAD_ACQ_SKIP", "Left hand", "N20m", "PCA-v1", "A148", "Fp1"):
        assert gate.label(label) == label
    for title in ("right (quarter turns)", "planar gradient (fT/cm)", "Long ± mm", "χ²"):
        assert gate.label(title, "column") == title


def test_labels_keep_one_neutral_name_each_wherever_they_are_quoted(tmp_path, monkeypatch):
    events = api.Events(*np.ones((3, 2), int), 1e3, 9, names={"1": "Oddball", "2": "Pip"})
    gate = Gate([events, Path("/srv/my scans/ward7.fif")])
    oddball, pip = api.free_text(events).values()
    assert oddball != pip and Gate().label("Pip", "condition") == pip
    assert gate.label("dSPM, Pip − Oddball", "title") == f"dSPM, {pip} − {oddball}"
    assert re.fullmatch(rf"{pip} in file \d{{5}}", gate.prose("Pip in ward7.fif"))
    assert gate.prose(pip) == gate.label(pip) == pip
    monkeypatch.setenv("MEG_WORKBENCH_HOME", str(tmp_path))
    others = [Gate().label(each, "condition") for each in ("Oddball", "Pip")]
    assert others != [oddball, pip]


def test_a_kept_text_stays_but_for_what_the_header_says_of_the_patient():
    gate = Gate([PERSON], keep=["Oddball", "Jane's sneeze"])
    assert gate.label("Oddball") == "Oddball"
    assert gate.label("MNE, Oddball", "title") == gate.prose("MNE, Oddball") == "MNE, Oddball"
    assert gate.label("Jane's sneeze") == f"{REMOVED}'s sneeze"


@given(st.text("abcdeäöжя", min_size=7, max_size=12), st.text(), st.text())
def test_a_name_that_nobody_knows_never_survives(name, before, after):
    gate, text = Gate(), f"{before}{name} {after}"
    assert name not in gate.prose(text) + gate.label(text)


def test_labels_and_behaviour_hold_no_spelling_of_the_patient(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    info = mne.pick_info(mne.channels.read_meg_canonical_info("neuromag"), [0, 1])
    samples = np.random.default_rng(0).normal(size=(2, 6000)) * 1e-13
    raw = mne.io.RawArray(samples, info, verbose="error")
    raw.info["subject_info"] = {"last_name": "Søren Møller", "his_id": "123-456-789"}
    labels = ["Moeller moves", "BAD Sorens hand", "123456789", "born 17-APR-61", "Oddball"]
    raw.set_annotations(mne.Annotations(np.arange(1, 6) / 10, 0, labels)).save("a_raw.fif")
    run("read a_raw.fif --deidentify --keep-text Oddball -o b_raw.fif")
    marks = [each.label for each in api.read("b_raw.fif").annotations]
    shapes = [re.sub(r"\d{5}", "N", each) for each in marks]
    assert shapes == ["condition N", "BAD_N", "condition N", "condition N", "Oddball"]
    assert len(set(marks)) == 5
    with pytest.warns(api.WorkbenchWarning, match=rf"“Moeller moves” \({marks[0]}\)"):
        api.write(api.read("a_raw.fif"), "c_raw.fif", deidentify=True, keep_text=["Oddball"])
    assert content_of(Path("c_raw.fif")) == content_of(Path("b_raw.fif"))

    titles = ("participant", "date", "id", "born", "clock_s", "Møller", "correct", "sample")
    row = ("Søren Møller", "2019-03-08", 123456789.0, 22388, 1552000000.25, 0.5, 1, 826000)
    api.write(api.Table(titles, (row,)), "a.csv", deidentify=True)
    with Path("a.csv").open(encoding="utf-8-sig") as file:
        found = [[re.sub(r" \d{5}", "", cell) for cell in line] for line in csv.reader(file)]
    assert found[0][5:] == ["column", "correct", "sample"]
    assert found[1] == ["text", "text", "", "", "", "0.5", "1", "826000"]


def marked_recording(path, labels, his_id="MEG0815"):
    info = mne.pick_info(mne.channels.read_meg_canonical_info("neuromag"), [0, 1])
    samples = np.random.default_rng(0).normal(size=(2, 4000)) * 1e-13
    raw = mne.io.RawArray(samples, info, verbose="error")
    raw.info["subject_info"] = {"last_name": "Hand", "his_id": his_id}
    onsets = np.linspace(1, 2, len(labels))
    raw.set_annotations(mne.Annotations(onsets, 0, labels)).save(path, verbose="error")
    return api.read(path)


def written_rows(result, path, **options):
    api.write(result, path, deidentify=True, **options)
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "label", ["R4711", "MRC1234", "MEG0815", "23,9,58", "2309.1958", "23/9", "23.9.", "case 4712"]
)
def test_an_identifier_does_not_pass_for_a_channel_or_a_code(label):
    gate = Gate([Identity(id="MEG0815", birth_date="1958-09-23")])
    assert re.fullmatch(r"condition \d{5}", gate.label(label, "condition"))


def test_a_channel_that_is_named_like_the_patient_stays(tmp_path):
    recording = marked_recording(tmp_path / "a_raw.fif", ["1"], his_id="0113")
    api.write(recording, tmp_path / "b_raw.fif", deidentify=True)
    assert api.read(tmp_path / "b_raw.fif").sensors.names == recording.sensors.names


def test_events_keep_their_conditions_and_lose_the_patient(tmp_path):
    recording = marked_recording(tmp_path / "a_raw.fif", ["Pip", "Pip", "7", "23091958", "Hand"])
    rows = written_rows(api.annotation_events(recording), tmp_path / "events.csv")
    assert not re.search("23091958|Hand", str(rows)) and rows[2]["value"] == "7"
    api.write(api.average(recording, ["Pip"]), tmp_path / "a-ave.fif")
    [in_average] = api.free_text(api.read(tmp_path / "a-ave.fif")).values()
    assert rows[0]["trial_type"] == api.free_text(recording)["Pip"] == in_average


def test_channels_whose_numbers_collide_are_not_swapped_between_files():
    seen = {}
    for name in (f"L{k}_bz" for k in range(10**5)):
        if (first := seen.setdefault(number_for(name, naming_key()), name)) != name:
            break

    def neutral(*names):
        gate = Gate([api.Projection("PCA-v1", names, np.ones((1, len(names))))])
        return {each: gate.label(each) for each in names}

    both = neutral(first, name)
    assert both == neutral(name, first) and both[first] != both[name]
    assert neutral(name)[name] != both[first] and neutral(first)[first] != both[name]


def test_columns_about_the_person_or_the_day_are_emptied(tmp_path):
    theirs = {
        "code": (230958,) * 2,
        "sample": (19580923,) * 2,
        "patient_code": (815, 816),
        "excel": (43532.43, 43532.44),
        "matlab": (737492.43, 737492.44),
        "Jahr": (1958,) * 2,
        "birth_month": (9, 4),
        "SubjectID": (47, 47),
        "key": (-88123456, -88123457),
    }
    science = {"rt": (412, 398), "level": (60, 60), "vertex": (123456,) * 2, "age": (61, 34)}
    columns = theirs | science | {"participant": ("Meg Field", "S01")}
    table = api.Table(tuple(columns), tuple(zip(*columns.values(), strict=True)))
    *cells, person = written_rows(table, tmp_path / "a.csv", keep_text=["age"])[0].values()
    assert cells == [""] * len(theirs) + ["412", "60", "123456", "61"]
    assert re.fullmatch(r"text \d{5}", person)


def test_an_anatomy_loses_its_face_and_keeps_its_brain(data, tmp_path):
    subject = api.read(data / "subjects/sample")
    api.write(subject, tmp_path / "a", deidentify=True)
    back, head = (
        api.read(tmp_path / "a"),
        api.read(data / "vectorview/sample_audvis_trunc-trans.fif"),
    )
    skin, skull = subject.skin().xyz, subject.surfaces["inner_skull"].xyz
    places = head.directed("mri", "head").move(skin, "mri")
    face = 0.97 * skin[(places[:, 1] > 0.07) & (places[:, 2] < -0.025)]
    assert subject.t1.sample(face).mean() > 20 and back.t1.sample(face, nearest=True).max() == 0
    np.testing.assert_array_equal(back.t1.sample(skull, True), subject.t1.sample(skull, True))
    moved = np.linalg.norm(back.skin().xyz - subject.surfaces["scalp"].xyz, axis=1)
    assert moved.max() > 0.025 and np.median(moved) < 1e-6
    with pytest.raises(api.InputError, match="face cannot be taken out"):
        api.write(api.read(data / "subjects/sample/mri/T1.mgz"), tmp_path / "b", deidentify=True)


def test_a_scanned_head_shape_loses_its_face(data, tmp_path):
    trans = api.read(data / "vectorview/sample_audvis_trunc-trans.fif").directed("mri", "head")
    subject = api.read(data / "subjects/sample")
    marks = dict(
        zip(("lpa", "nasion", "rpa"), trans.move(subject.landmarks.xyz, "mri"), strict=True)
    )
    skin = trans.move(subject.skin().xyz, "mri")
    raw = mne.io.RawArray(np.zeros((1, 9)), mne.create_info(1, 1e3), verbose="error")
    raw.set_montage(mne.channels.make_dig_montage(hsp=skin, coord_frame="head", **marks))
    raw.save(tmp_path / "in_raw.fif")
    recording = api.read(tmp_path / "in_raw.fif")
    api.write(recording, tmp_path / "a_raw.fif", deidentify=True)
    before, after = (e.sensors.digitization for e in (recording, api.read(tmp_path / "a_raw.fif")))
    lowest = [xyz[xyz[:, 1] > 0.05, 2].min() for xyz in (before.of("scalp"), after.of("scalp"))]
    assert lowest[0] < 0 and lowest[1] > 0.02
    np.testing.assert_allclose(before.of("nasion"), after.of("nasion"), atol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "vectorview/141027_cropped_90Hz_raw.fif",
        "vectorview/test_elekta_3ch_raw.fif",
        "maxfilter/test_move_anon_erm_fineCal_raw_sss.fif",
        "maxfilter/test_move_anon_erm_raw.fif",
        "other-systems/neuromag122_test_file-raw.fif",
    ],
)
def test_a_recording_loses_its_identity_and_nothing_else(data, tmp_path, name):
    raw = mne.io.read_raw_fif(data / name, allow_maxshield="yes", verbose="error")
    raw = plant(raw.crop(0, min(0.5, raw.times[-1])).load_data())
    raw.set_annotations(mne.Annotations([0.1], [0.05], [f"BAD {FIRST} moved"]))
    raw.save(tmp_path / "in_raw.fif")
    recording = api.read(tmp_path / "in_raw.fif")
    api.write(recording, plain := tmp_path / "plain_raw.fif")
    api.write(recording, clean := tmp_path / "clean_raw.fif.gz", deidentify=True)
    assert traces_in(plain) >= {LAST, NUMBER, REMARK, "birthday", "moment"}
    assert traces_in(clean) == set()
    info = mne.io.read_info(clean, verbose="error")
    assert not (info["meas_date"] or info["subject_info"] or info["experimenter"])
    one, other = api.read(plain), api.read(clean)
    np.testing.assert_array_equal(one.read(), other.read())
    np.testing.assert_array_equal(one.sensors.coils.weights, other.sensors.coils.weights)
    [mark] = other.annotations
    assert re.fullmatch(r"BAD_\d{5}", mark.label) and mark.onset == pytest.approx(0.1, abs=1e-3)
    neutral = api.free_text(recording)
    assert [(neutral.get(c.name, c.name), c.window) for c in one.categories] == [
        (c.name, c.window) for c in other.categories
    ]
    for field in ("names", "bads", "sss_rank", "needs_sss", "band", "mains"):
        assert getattr(one.sensors, field) == getattr(other.sensors, field)
    assert (one.sensors.head_coils is None) == (other.sensors.head_coils is None)


def test_ctf_keeps_its_compensation(data, tmp_path):
    recording = api.read(next((data / "other-systems/ctf").glob("*.ds")))
    api.write(recording, tmp_path / "a_raw.fif")
    api.write(recording, tmp_path / "b_raw.fif", deidentify=True)
    one, other = (mne.io.read_info(tmp_path / f"{n}_raw.fif", verbose="error") for n in "ab")
    assert len(one["comps"]) == len(other["comps"]) > 0
    assert one["meas_date"] and not other["meas_date"]


@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("read", "x-ave.fif"),
        ("fit-dipole --time 90 --sphere 0 0 40", "x.dip"),
        ("fit-dipole --time 90 --sphere 0 0 40", "x.csv"),
    ],
)
def test_the_flag_of_every_command(averages, tmp_path, command, output):
    name, *words = command.split()
    line = [name, str(averages), *words, "--overwrite", "-o", str(tmp_path / output)]
    assert main(line) == 0 and LAST in traces_in(tmp_path / output)
    assert main([*line, "--deidentify"]) == 0 and traces_in(tmp_path / output) == set()
    assert re.search(rb"condition \d{5}", (tmp_path / output).read_bytes())


def test_the_flag_needs_an_output(averages, capsys):
    assert main(["read", str(averages), "--deidentify"]) == 2
    assert "Name one with -o" in capsys.readouterr().err


def test_a_deidentified_average_gives_the_same_dipole(averages, tmp_path):
    api.write(api.read(averages), tmp_path / "x-ave.fif", deidentify=True)
    one, other = (
        api.fit_dipole(path, time=90, sphere=(0, 0, 40))
        for path in (averages, tmp_path / "x-ave.fif")
    )
    np.testing.assert_allclose(one.position, other.position, atol=1e-6)


def test_results_without_a_header_lose_their_free_text(averages, data, tmp_path):
    dipoles = api.fit_dipole(averages, time=90, sphere=(0, 0, 40))
    dipoles = replace(dipoles, reviews=(Review("accepted", LAST, "", NUMBER, REMARK),))
    projections = api.read(averages).sensors.projections
    covariance = replace(api.read(data / "vectorview/test-cov.fif"), projections=projections)
    for result, name in [
        (dipoles, "x.csv"),
        (dipoles, "x.dip"),
        (api.dipole_table(dipoles), "table.csv"),
        (covariance, "x-cov.fif"),
        (api.Projections(projections), "x-proj.fif"),
    ]:
        api.write(result, tmp_path / name)
        assert LAST in traces_in(tmp_path / name)
        api.write(result, tmp_path / name, overwrite=True, deidentify=True)
        assert traces_in(tmp_path / name) == set()
    assert api.read(tmp_path / "x.csv").review(0).verdict == "accepted"


def test_a_forward_model_does_not_name_its_subject(averages, data, tmp_path):
    subject = replace(api.read(data / "subjects/sample"), name=f"{LAST}_T1")
    trans = data / "vectorview/sample_audvis_trunc-trans.fif"
    forward = api.forward(averages, subject=subject, trans=trans, sphere=(0, 0, 40), spacing=25)
    api.write(forward, tmp_path / "a-fwd.fif")
    api.write(forward, tmp_path / "b-fwd.fif", deidentify=True)
    assert LAST in traces_in(tmp_path / "a-fwd.fif") and not traces_in(tmp_path / "b-fwd.fif")
    np.testing.assert_array_equal(api.read(tmp_path / "b-fwd.fif").gain, forward.gain)


def test_a_patient_called_meg_keeps_the_channels(data, tmp_path):
    evoked = mne.read_evokeds(data / "vectorview/left_auditory-ave.fif", 0, verbose="error")
    evoked.info["subject_info"] = {"first_name": "Meg", "last_name": "Head"}
    evoked.save(tmp_path / "a-ave.fif")
    api.write(api.read(tmp_path / "a-ave.fif"), tmp_path / "b-ave.fif", deidentify=True)
    [back] = mne.read_evokeds(tmp_path / "b-ave.fif", verbose="error")
    assert back.ch_names == evoked.ch_names
    assert (
        back.info["projs"][0]["data"]["col_names"] == evoked.info["projs"][0]["data"]["col_names"]
    )
