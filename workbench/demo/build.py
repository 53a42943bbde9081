"""The demo study: the steps that a user would take, run on the simulated patient."""

import shutil
from pathlib import Path

import numpy as np

from workbench import api, places
from workbench.core.feedback import stage
from workbench.demo import patient
from workbench.study.store import is_study

_RECORDING = "simulated_patient_raw.fif"
_CONDITIONS = {patient.TONE: "Tone", patient.MEDIAN_NERVE: "Right median nerve"}


def build_demo(folder: Path | None = None, overwrite: bool = False) -> tuple[Path, str]:
    """Build the study, and return its folder and its results as text."""
    folder = folder or places.new_study_folder("Simulated demo")
    if is_study(folder) and (folder / _RECORDING).exists():
        if not overwrite:
            raise api.StudyError(f"{folder} holds a demo already. Open it, or pass --overwrite.")
        _clear(folder)
    existed = folder.exists()
    study = api.Study.create(folder)
    try:
        with study:
            lines = _analyse(study)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        if existed:
            folder.mkdir(exist_ok=True)
        raise
    return folder, "\n".join([*lines, "", f"The study is in {folder}"])


def _clear(folder: Path) -> None:
    """Remove the earlier demo's own files, and refuse if the folder holds more."""
    ours = {_RECORDING, "arrays", "study.sqlite", "study.lock"}
    if others := sorted({path.name for path in folder.iterdir()} - ours):
        raise api.StudyError(f"{folder} also holds {others[0]}. Choose another folder.")
    with api.Study.open(folder) as earlier:
        if earlier.read_only:
            raise api.StudyError(f"{folder} cannot be replaced: {earlier.read_only}.")
    shutil.rmtree(folder)


def _analyse(study: api.Study) -> list[str]:
    with stage(0.0, 0.6):
        api.write(patient.simulate_patient(), study.folder / _RECORDING)
    recording = study.rename(study.run(api.read, study.folder / _RECORDING), "Simulated patient")
    events = study.run(api.find_events, recording)
    study.adjust(recording, api.mark_bad, bad=[patient.BAD_CHANNEL])
    clean = study.adjust(
        recording, api.filter_recording, highpass=1, lowpass=100, notch=[patient.MAINS]
    )
    with stage(0.6, 0.9):
        conditions = [f"{name}={code}" for code, name in _CONDITIONS.items()]
        averages = study.run(api.average, clean, conditions, window=(-100, 400), events=events)
    template = study.run(api.template_anatomy, recording)
    coregistration = study.result(study.run(api.coregister, recording, template))
    lines = [
        f"SIMULATED patient: {patient.DURATION:.0f} s on the 102-triplet helmet. "
        "No person was measured.",
        *(
            f"  {each.name}: {each.trials} trials averaged"
            for each in study.result(averages).conditions
        ),
        "  Template head, scaled to the head points: median distance "
        f"{coregistration.median_distance * 1e3:.1f} mm",
        "",
        f"{'Source':<16}{'time/ms':>8}{'fitted x, y, z/mm':>22}{'true x, y, z/mm':>22}"
        f"{'error/mm':>10}{'Q/nAm':>7}{'g/%':>6}",
    ]
    for response in patient.RESPONSES:
        condition, time = _CONDITIONS[response.code], response.waves[0][0]
        item = study.run(
            api.fit_dipole,
            averages,
            time,
            condition=condition,
            channels=[response.channels, "grad"],
        )
        study.rename(item, f"{response.name} (simulated)")
        fit = study.result(item)
        fitted = fit.position[0] * 1e3
        places_mm = "".join(
            " " + "".join(f"{v:7.1f}" for v in xyz) for xyz in (fitted, response.position)
        )
        error = np.linalg.norm(fitted - response.position)
        lines.append(
            f"{response.name:<16}{time:8.0f}{places_mm}{error:10.1f}"
            f"{fit.amplitude[0] * 1e9:7.1f}{fit.goodness[0] * 100:6.1f}"
        )
    study.set_setting("view", {"workspace": "Field maps", "selected": item.number})
    return lines
