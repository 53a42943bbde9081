"""Regression on the reference sensors, against mne's regression and mne's forward model."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import oracle
from tests.support.commands import refusal, run
from tests.support.oracle import relative_error
from tests.support.simulate import recording_of, saved
from tests.support.systems import FILES, read_with_mne
from workbench import api

pytestmark = pytest.mark.usefixtures("quiet_mne")
SOURCE, MOMENT = np.array([[0.01, 0.03, 0.08]]), np.array([60e-9, 0, -15e-9])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_a_measured_kit_file_is_cleaned_as_mne_cleans_it(data):
    warnings = run("regress-references", data / FILES["KIT"], "-o a_raw.fif")[1]
    assert "does not say where" in warnings
    raw = read_with_mne(data, "KIT").load_data()
    theirs = mne.preprocessing.regress_artifact(raw, "mag", picks_artifact="ref_meg", proj=False)[0]
    rows = mne.pick_types(raw.info, meg=True, ref_meg=False)
    ours = mne.io.read_raw_fif("a_raw.fif").get_data(rows)
    assert relative_error(ours, theirs.get_data(rows)) < 1e-5


@pytest.mark.slow
def test_what_cannot_be_regressed_is_refused(data):
    causes = {"Vectorview": "no good reference", "CTF": "These are averages", "4D": "too few"}
    for system, cause in causes.items():
        assert cause in refusal("regress-references", data / FILES[system])


def disturbed(data, system, reference_noise=1e-15):
    """A simulated source in the system's array, and interference that the references see weakly.

    The weights are then large, so that it matters what the references see of the source.
    """
    raw = read_with_mne(data, system)
    kinds = np.array(raw.get_channel_types())
    info = mne.pick_info(raw.info, np.flatnonzero(np.isin(kinds, ("mag", "ref_meg"))))
    info["bads"] = []
    is_reference = np.array(info.get_channel_types()) == "ref_meg"
    bare = mne.Info(**(dict(info.copy()) | {"comps": []}))
    for channel in bare["chs"]:  # mne then computes the references' own fields too.
        channel["kind"], channel["coil_type"] = 1, channel["coil_type"] & 0xFFFF
    random, times = np.random.default_rng(0), np.arange(6000)
    wave = np.where(abs(times - 3000) < 25, np.cos((times - 3000) * np.pi / 50), 0)
    mixing = (
        random.standard_normal((len(is_reference), 6)) * np.where(is_reference, 0.1, 1)[:, None]
    )
    samples = np.outer(MOMENT @ oracle.lead_field(bare, SOURCE)[0], wave)
    samples += 5e-12 * mixing @ random.standard_normal((6, len(times)))
    samples += (
        random.standard_normal(samples.shape)
        * np.where(is_reference, reference_noise, 2e-15)[:, None]
    )
    if grade := info.compensation_grade:
        samples = mne._fiff.compensator.make_compensator(info, 0, grade) @ samples
    return mne.io.RawArray(samples, info), is_reference


@pytest.mark.slow
@pytest.mark.parametrize(("system", "noise"), [("CTF", 1e-16), ("4D", 3e-15)])
def test_sources_are_neither_biased_nor_cancelled(data, system, noise, note_figure):
    raw, is_reference = disturbed(data, system, noise)
    time = 3000e3 / raw.info["sfreq"]
    options = {"time": time, "baseline": (0, time - 100), "find_bad": False, **oracle.AS_XFIT}
    run("regress-references", saved(raw, "a_raw.fif"), "--deidentify -o b_raw.fif")
    rows, references = np.flatnonzero(~is_reference), np.flatnonzero(is_reference)
    theirs = mne.preprocessing.regress_artifact(raw, rows, picks_artifact=references, proj=False)[0]

    def errors(recording):
        dipole = api.fit_dipole(recording, **options)
        return np.linalg.norm(dipole.position - SOURCE), relative_error(dipole.moment[0], MOMENT)

    ours = api.regress_references("a_raw.fif")
    unmodelled = errors(replace(ours, sensors=api.read("a_raw.fif").sensors))
    note_figure(
        f"{system}: unmodelled, then plain (m, share)", [*unmodelled, *errors(recording_of(theirs))]
    )
    for recording in (ours, api.read("b_raw.fif")):
        found = errors(recording)
        note_figure(f"{system}: m, and share of the moment", list(found))
        assert found[0] < 0.0005 and found[1] < 0.02
        assert system == "CTF" or found[1] < unmodelled[1] / 2  # There they see little of it.
    cleaned = mne.io.read_raw_fif("b_raw.fif")
    field = MOMENT @ oracle.lead_field(cleaned.info, SOURCE)[0]
    samples = cleaned.get_data(rows)
    assert (
        relative_error(samples[:, 2997:3004].mean(axis=1) - samples[:, :2900].mean(axis=1), field)
        < 0.05
    )


def test_the_weights_are_mnes_where_the_references_do_not_hear_the_brain(data):
    raw, is_reference = disturbed(data, "CTF", 30e-15)
    rows, references = np.flatnonzero(~is_reference), np.flatnonzero(is_reference)
    theirs = mne.preprocessing.regress_artifact(raw, rows, picks_artifact=references, proj=False)[0]
    ours = api.regress_references(recording_of(raw))
    assert relative_error(ours.read(channels=rows), theirs.get_data(rows)) < 1e-6


@pytest.mark.slow
def test_runs_with_other_weights_are_not_joined(data):
    whole = recording_of(disturbed(data, "CTF")[0])
    runs = [api.crop(whole, span) for span in [(0, 2000), (2100, 4100)]]
    with pytest.raises(api.InputError, match="compensation"):
        api.join([api.regress_references(each) for each in runs])
    both = api.join([api.regress_references(each, fit_on=runs[0]) for each in runs])
    assert both.sensors.compensation.is_fitted


@pytest.mark.slow
def test_a_forward_model_from_before_is_not_used(data, tmp_path):
    path = saved(disturbed(data, "CTF", 30e-15)[0], "a_raw.fif")
    with api.Study.create(tmp_path / "study") as study:
        recording = study.run(api.read, path)
        trans = mne.transforms.Transform("head", "mri", mne.transforms.translation(0, -0.02, -0.03))
        trans.save("a-trans.fif")
        subject = study.run(api.read, data / "subjects/sample")
        before = study.run(
            api.forward, recording, subject, "a-trans.fif", spacing=30, sphere=(0, 0, 40)
        )
        cleaned = study.adjust(recording, api.regress_references)
        with pytest.raises(api.InputError, match="how the reference sensors were regressed"):
            api.image(study.result(cleaned), study.result(before), span=(2300, 2500))
        image = study.run(api.image, cleaned, span=(2300, 2500))
        used = study.result(study.graph[image.inputs["forward"][0]])
        assert used.grade == study.result(cleaned).sensors.grade > 3
