"""Simulated runs of named people in the public subject's head, and studies made of them."""

from datetime import UTC, date, datetime
from functools import cache
from typing import NamedTuple

import mne
import numpy as np

from tests.support import artefacts, simulate
from workbench import api

ADA = {"first_name": "Ada", "last_name": "Müller", "his_id": "417", "birthday": date(1961, 4, 17)}
BEA = {"first_name": "Bea", "last_name": "Other", "his_id": "902", "sex": 2, "hand": 2}
PLACES = np.array([[-0.05, 0.01, 0.065], [0.05, 0.012, 0.06], [-0.03, -0.005, 0.095]])
"""Of the source that answers each run's stimuli 100 ms later, in the head frame."""
ONSETS = np.arange(150, 1900, 150)
SFREQ, SPHERE = 250.0, (0, 0, 40)
SUBJECT, TRANS = "subjects/sample", "vectorview/sample_audvis_trunc-trans.fif"


@cache
def _points(data):
    return mne.io.read_info(data / "vectorview/left_auditory-ave.fif", verbose="error")["dig"]


@cache
def _field(place):
    moment = np.cross(PLACES[place] - [0, 0, 0.04], [0.0, 1e-6, 0.0])
    return simulate.fields(simulate.helmet_info(), PLACES[[place]], moment[None])


def run_file(data, path, seed=0, who=ADA, visit=0):
    """8 s with stimuli and an ECG. Runs of one `visit` have the same digitised points, and all
    have one length and one first sample, as nothing but their samples may tell them apart."""
    info, random = (
        simulate.helmet_info(SFREQ, ECG063="ecg", STI101="stim"),
        np.random.default_rng(seed),
    )
    samples = np.zeros((308, 2000))
    samples[:306] = random.standard_normal((306, 2000)) * simulate.fixed_deviations(
        simulate.helmet_info()
    )
    samples[306] = 1e-3 * artefacts.train(np.arange(60, 1950, 205), artefacts.QRS, 2000, SFREQ)
    samples[306] += 1e-5 * random.standard_normal(2000)
    for onset in ONSETS:
        samples[307, onset : onset + 5] = 1
        samples[:306, onset + 13 : onset + 38] += _field(seed % 3) * np.hanning(25)
    with info._unlock():
        info["dig"] = [type(each)(each, r=each["r"] * (1 + visit / 100)) for each in _points(data)]
    raw = mne.io.RawArray(samples, info, verbose="error")
    raw.info["subject_info"] = who or None
    raw.set_meas_date(datetime(2024, 3 + visit, 4, tzinfo=UTC))
    return simulate.saved(raw, path)


class Clinic(NamedTuple):
    """The files of two `runs` of one visit, of a `later` visit, and of a `stranger`."""

    runs: list
    later: object
    stranger: object
    subject: object
    trans: object


def clinic_files(data, folder):
    runs = [run_file(data, folder / f"run{number}_raw.fif", number - 1) for number in (1, 2)]
    later = run_file(data, folder / "later_raw.fif", 2, visit=1)
    stranger = run_file(data, folder / "bea_raw.fif", 4, BEA, visit=2)
    return Clinic(runs, later, stranger, data / SUBJECT, data / TRANS)


def coregistered(study, run, files, shift=(0, 0, 0)):
    """By the vendor's transform, then moved by `shift` (mm)."""
    heads = study.graph.holding(api.Anatomy)
    subject = heads[0] if heads else study.run(api.read, files.subject)
    return study.run(api.coregister, run, subject, trans=files.trans, refine=False, shift=shift)


def averaged(study, run):
    return study.run(api.average, run, ["Touch=1"], window=(-100, 200), baseline=(-100, 0))


class Expected(NamedTuple):
    """An accepted finding's `name`, and its place in mm: in the `mri` frame and the `scanner`'s."""

    name: str
    mri: np.ndarray
    scanner: np.ndarray


def random_study(folder, files, seed):
    """Make a study by random steps, and return what each accepted finding must be, in order.

    That is kept track of here, with mne's and nibabel's arithmetic, and not asked of the study.
    """
    import nibabel

    random, fits, active = np.random.default_rng(seed), [], {}
    with api.Study.create(folder) as study:
        runs = [study.run(api.read, each) for each in (*files.runs, files.later)]
        averages, made = [averaged(study, each) for each in runs], {0: [], 1: []}

        def coregister(run):
            shift = random.uniform(-4, 4, 3).round(1).tolist()
            made[run // 2].append(coregistered(study, runs[run], files, shift))
            active[run // 2] = made[run // 2][-1]

        def fit(run):
            own, given = made[run // 2], {"sphere": SPHERE, "noise": "fixed"}
            pinned = own[random.integers(len(own))] if own and random.random() < 0.4 else None
            given |= {"trans": pinned} if pinned else {}
            until = 108 if random.random() < 0.4 else None
            item = study.run(api.fit_dipole, averages[run], 100, until=until, **given)
            verdicts = random.choice(["accept", "accept", "reject", "undecide"], 3 if until else 1)
            verdicts[0] = verdicts[0] if fits else "accept"
            names = [f"Site {len(fits)}{letter}" for letter in "abc"[: len(verdicts)]]
            edits = [f"{verb} {row}" for row, verb in enumerate(verdicts, start=1)]
            edits += [f"name {row} {name}" for row, name in enumerate(names, start=1)]
            study.adjust(item, api.review_dipoles, edit=edits)
            kept = {row: name for row, name in enumerate(names) if verdicts[row] == "accept"}
            fits.append({"item": item, "visit": run // 2, "pinned": pinned, "accepted": kept})

        def choose(run):
            if own := made[run // 2]:
                active[run // 2] = study.use(own[random.integers(len(own))])
                for each in (each for each in fits if each["visit"] == run // 2):
                    each["pinned"] = None

        for action in random.permutation([fit] * 4 + [coregister] * 3 + [choose]):
            action(int(random.integers(3)))
        for run in (each for each in (0, 2) if each // 2 not in active):
            coregister(run)
        study.recompute()
        header = nibabel.load(files.subject / "mri/T1.mgz").header
        to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
        expected = []
        for each in fits:
            matrix = study.result(each["pinned"] or active[each["visit"]]).head_to_mri.matrix
            for row, name in each["accepted"].items():
                head = study.result(each["item"]).position[row]
                mri = mne.transforms.apply_trans(matrix, head) * 1e3
                expected.append(Expected(name, mri, mne.transforms.apply_trans(to_scanner, mri)))
    return expected
