"""Where a study stands, and what is offered next, for each kind of study."""

import mne
import numpy as np
import pytest

from tests.support import eeg_files, on_scalp, simulate
from tests.support.patients import SPHERE, averaged, coregistered
from workbench import api
from workbench.cli import main
from workbench.report import archive


@pytest.fixture
def study(tmp_path):
    with api.Study.create(tmp_path / "a.study") as made:
        yield made


def offers(study):
    return [each.command for each in api.standing(study).next_steps]


def said(study, title):
    return next((e.state, e.text) for e in api.standing(study).stages if e.title == title)


def fitted(study, averages):
    return study.run(api.fit_dipole, averages, time=100, sphere=SPHERE, noise="fixed")


def accept(study, item):
    return study.adjust(item, api.review_dipoles, edit=["accept 1"])


def resting(study, tmp_path, marks=()):
    info = simulate.helmet_info(250.0, STI101="stim")
    samples = np.random.default_rng(0).standard_normal((307, 1000)) * 1e-13
    samples[306] = 0
    samples[306, list(marks)] = 1
    path = simulate.saved(mne.io.RawArray(samples, info), tmp_path / "rest_raw.fif")
    run = study.run(api.read, path)
    study.run(api.find_events, run)
    return run


def test_a_study_without_a_measurement_asks_for_one(study, clinic):
    assert offers(study) == ["add-files"]
    study.run(api.read, clinic.subject)
    assert (offers(study), said(study, "MRI")) == (["add-files"], ("done", "Segmented"))


def test_a_researcher_is_led_to_a_source_and_never_asked_for_a_report(study, clinic):
    run = study.run(api.read, clinic.runs[0])
    assert offers(study) == ["events"]
    study.run(api.find_events, run)
    assert offers(study) == ["clean", "average", "map-function"]
    averages = averaged(study, run)
    assert offers(study) == ["fit-dipole", "image", "open-mri"], (
        "who has passed cleaning is not sent back"
    )
    fit = fitted(study, averages)
    assert (offers(study), said(study, "Findings")) == (["review-findings"], ("due", "1 to review"))
    study.run(api.spectrum, run)
    assert offers(study) == []
    accept(study, fit)
    assert offers(study) == ["open-mri", "template"]
    study.run(api.read, clinic.subject)
    assert (offers(study), said(study, "Coregistration")) == (["coregister"], ("due", "None"))
    coregistered(study, run, clinic)
    assert said(study, "Coregistration") == ("done", "On the MRI")
    assert (offers(study), said(study, "Report")) == ([], ("none", "None"))
    later = study.run(api.read, clinic.later)
    assert api.standing(study).next_steps[0].item == later
    assert said(study, "Coregistration") == ("due", "1 of 2 visits")


def test_stale_results_come_first_and_a_final_report_ends_the_offers(study, clinic, capsys):
    run = study.run(api.read, clinic.runs[0])
    coregistered(study, run, clinic)
    averages = averaged(study, run)
    assert offers(study) == ["fit-dipole", "image"]
    accept(study, fitted(study, averages))
    notes = study.run(api.report_notes, impression="Normal.")
    assert (offers(study), said(study, "Report")) == (["report"], ("none", "Draft"))
    archive.keep(study, 1, ".pdf", b"%PDF", False)
    study.run(api.spectrum, run)
    assert (offers(study), said(study, "Report")) == ([], ("done", "Finalised"))
    study.revise(notes, impression="Abnormal.")
    assert (offers(study), said(study, "Report")) == (["report"], ("due", "Changed since"))
    study.undo()
    assert said(study, "Report") == ("done", "Finalised")
    study.revise(averages, lowpass=30)
    assert (offers(study), said(study, "Findings")) == (["recompute"], ("due", "Stale"))
    assert main(["patient", str(study.folder)]) == 0
    assert capsys.readouterr().out.endswith(f"{api.standing(study)}\n")


def test_an_average_alone_is_fitted_and_not_cleaned(study, data):
    study.run(api.read, data / "vectorview/left_auditory-ave.fif")
    assert offers(study) == ["fit-dipole", "image", "open-mri"]
    assert said(study, "Cleaning") == ("none", "As in the file")


def test_a_run_that_the_report_leaves_out_does_not_count(study, clinic):
    first, second = (study.run(api.read, each) for each in clinic.runs)
    study.run(api.report_notes, leave_out=[first.number])
    assert api.standing(study).next_steps[0].item == second
    assert said(study, "Recordings") == ("done", "1 run")


@pytest.mark.parametrize("marks", [(), (100, 900)])
def test_rest_is_not_averaged_though_its_start_and_end_are_marked(study, tmp_path, marks):
    resting(study, tmp_path, marks)
    assert offers(study) == ["clean", "region-spectra", "work-up"]


def test_an_epilepsy_visit_goes_from_review_to_clusters_or_to_a_negative_report(study, tmp_path):
    run = resting(study, tmp_path)
    spikes = study.run(api.mark_spikes, run, [1000, 2000], False)
    assert offers(study) == ["review-spikes"]
    assert said(study, "Findings") == ("due", "2 candidates")
    study.adjust(spikes, api.review_spikes, accept=[1000], reject=[2000])
    assert offers(study)[0] == "cluster-spikes"
    study.undo()
    study.adjust(spikes, api.review_spikes, reject=[1000, 2000])
    assert (offers(study), said(study, "Findings")) == (["report"], ("none", "None accepted"))


def test_a_verdict_that_makes_a_fit_stale_does_not_break_off_the_review(study, tmp_path):
    run = resting(study, tmp_path)
    spikes = study.run(api.mark_spikes, run, [1000, 2000, 3000], False)
    reviewed = study.adjust(spikes, api.review_spikes, accept=[1000])
    study.run(api.fit_spikes, run, reviewed, sphere=SPHERE, noise="fixed")
    study.adjust(spikes, api.review_spikes, accept=[1000, 2000])
    assert offers(study) == ["review-spikes", "recompute"]
    study.adjust(spikes, api.review_spikes, accept=[1000, 2000, 3000])
    assert offers(study) == ["recompute"]


def test_eeg_needs_its_electrodes_positions_for_sources(study, tmp_path):
    raw = simulate.plain_raw(np.random.default_rng(0).standard_normal((32, 500)) * 1e-5)
    path = tmp_path / "numbered-ave.fif"
    mne.EvokedArray(raw.get_data(), raw.info, -0.2).save(path)
    study.run(api.read, path)
    assert offers(study) == ["place-electrodes"]
    assert said(study, "Coregistration") == ("none", "No head points")


@pytest.mark.slow
def test_a_clinics_eeg_is_cleaned_or_worked_up(study, tmp_path):
    eeg_files.write_clinic_edf(tmp_path / "clinic.edf", seconds=12)
    run = study.run(api.read, tmp_path / "clinic.edf")
    assert offers(study) == ["clean", "region-spectra", "work-up"]
    study.run(api.find_events, run)
    assert offers(study)[:2] == ["clean", "average"]


def test_on_scalp_data_count_as_cleaned_by_hfc(study, tmp_path):
    info = on_scalp.round_array()
    raw = on_scalp.session_raw(info, np.zeros(len(info["chs"])), 0, trials=8)
    run = study.run(api.read, simulate.saved(raw, tmp_path / "opm_raw.fif"))
    study.run(api.find_events, run)
    assert offers(study)[0] == "clean"
    study.adjust(run, api.hfc)
    assert (offers(study)[0], said(study, "Cleaning")) == ("average", ("done", "HFC"))


def test_active_shielding_needs_sss_even_after_averaging(study, clinic, tmp_path):
    raw = mne.io.read_raw_fif(clinic.runs[0], preload=True)
    with raw.info._unlock():
        raw.info["maxshield"] = True
    averaged(study, study.run(api.read, simulate.saved(raw, tmp_path / "shielded_raw.fif")))
    assert (offers(study)[0], said(study, "Cleaning")) == ("clean", ("due", "Needs SSS"))
