"""The demo's clinical work: from a T1 and raw files to the report and the navigator's series.

It accepts its own findings, which in real work only a person does.
"""

import math

from workbench import api
from workbench.core.feedback import aside, stage, tracked
from workbench.demo import epilepsy, language, patient
from workbench.demo.basis import Basis
from workbench.demo.mri import write_mri
from workbench.workup.cleaning import Device, clean_run
from workbench.workup.spikes import clusters_of, search_run, visits_list

_MRI, _REPORT, _SERIES = "mri", "report.pdf", "navigator"
# An earlier demo, which this one may replace, had a single run at rest.
FILES = (_MRI, _REPORT, _SERIES, language.FILE, *epilepsy.RUNS, "simulated_rest_raw.fif")
_NOTES = (
    "All data in this report are simulated. No person was measured, and the demo accepted the "
    "findings by itself."
)
_IMPRESSION = (
    "Simulated spikes arise in both temporal lobes, more often on the left. The hand area lies "
    "behind the simulated lesion."
)


def add_clinic(study: api.Study, basis: Basis) -> list[str]:
    with stage(0, 0.35):
        mri = write_mri(study.folder / _MRI, patient.LESION)
        subject = study.run(api.segment, study.rename(study.run(api.read, mri.t1), "Simulated T1"))
        fit = study.run(api.coregister, basis.recording, subject)
    with stage(0.35, 0.5):
        lesion = study.run(api.grow_lesion, subject, mri.lesion)
        study.run(api.find_vessels, subject, study.run(api.read, mri.angiogram))
    lines = ["", "Preoperative mapping, on a simulated T1"]
    with stage(0.5, 0.6):
        hand = _map_hand(study, basis, fit, lines)
        words = language.map_language(study, fit, lines)
    with stage(0.6, 0.8):
        foci = _find_foci(study, lines)
    study.run(api.lesion_distances, lesion, [hand, words, foci], fit)
    person = {"patient": "Simulated patient", "patient_id": "SIMULATED"}
    study.run(api.report_notes, _NOTES, impression=_IMPRESSION, **person)
    with stage(0.8, 0.9), api.collecting_warnings():  # That the simulated T1 is no DICOM series.
        api.navigator(study, study.folder / _SERIES)
    with stage(0.9, 1):
        api.report(study, study.folder / _REPORT)
    return [*lines, f"  The study's folder has {_REPORT}, and the DICOM series in {_SERIES}"]


def _accepted(
    study: api.Study, item: api.Item, truths: list[tuple[int, int, int]], lines: list[str]
) -> api.Item:
    dipoles = study.result(item).dipoles
    for row, position in enumerate(dipoles.position * 1e3):
        error = min(math.dist(position, each) for each in truths)
        lines.append(f"  {dipoles.review(row).name}: {error:.1f} mm from the simulated source")
    return study.adjust(item, api.review_dipoles, edit=["accept all"])


def _map_hand(study: api.Study, basis: Basis, fit: api.Item, lines: list[str]) -> api.Item:
    event = [str(patient.MEDIAN_NERVE)]
    item = study.run(
        api.map_function, basis.recording, "somatosensory-hand", event, side="right", trans=fit
    )
    return _accepted(study, item, [patient.SI], lines)


def _find_foci(study: api.Study, lines: list[str]) -> api.Item:
    """The parts of the work-up, with the review before the fits, so that those are made once."""
    with stage(0, 0.2):
        runs = [study.run(api.read, each) for each in epilepsy.write_runs(study.folder)]
    with stage(0.2, 0.7):
        for run in tracked(runs):
            with aside():
                clean_run(study, run, Device())
                search_run(study, run)
    review = study.adjust(visits_list(study, runs), api.review_spikes, accept_above=0)
    with stage(0.7, 1):
        clusters = clusters_of(study, review)
    assert clusters
    lines += ["", f"Epilepsy work-up of {len(runs)} simulated runs at rest", f"  {review.label}"]
    return _accepted(study, clusters, [each.position for each in epilepsy.FOCI], lines)
