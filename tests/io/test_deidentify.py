"""A planted identity is found in ordinary outputs, and in no de-identified one."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.identities import BORN, FIRST, LAST, NUMBER, REMARK, plant, traces_in
from workbench import api
from workbench.cli import main
from workbench.core.data.dipoles import Review
from workbench.io.deidentify import REMOVED, Identity, identity_of, scrub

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
        *("19660131", "1966年1月31日", "Scar on the chin", "/data/x/y.fif", r"C:\Users\x\y.fif"),
        *("/srv/my scans/run7.fif", "run7"),
    ],
)
def test_text_is_scrubbed(secret):
    assert scrub(f"a {secret} b", [PERSON], ["/srv/my scans/run7.fif"]) == f"a {REMOVED} b"


def test_scrubbing_leaves_the_science():
    text = "Q 20 nAm, 5 fT/cm, Auditory/Left, line 1.13.2, Janet, 0.19660131, 02 ms, odd / even"
    assert scrub(text, [PERSON, Identity(id="02")]) == text
    assert scrub("患者は山田太郎です", [Identity("太郎", "山田")]) == f"患者は{REMOVED}です"


@given(st.text("abcdeäöжя", min_size=7, max_size=12), st.text(), st.text())
def test_a_long_name_never_survives(name, before, after):
    assert name not in scrub(f"{before}{name} {after}", [Identity(family_name=name)])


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
    assert (mark.label, mark.onset) == (f"BAD {REMOVED} moved", pytest.approx(0.1, abs=1e-3))
    assert [(c.name, c.window) for c in one.categories] == [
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
    assert b"Tone" in (tmp_path / output).read_bytes()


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
