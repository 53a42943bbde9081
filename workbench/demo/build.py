"""The demo study: the steps that a user would take, run on the simulated patient."""

import math
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from workbench import api, places
from workbench.core.feedback import stage
from workbench.demo import patient, rest
from workbench.demo.basis import Basis
from workbench.demo.cleaning import add_cleaning
from workbench.demo.clinic import FILES, add_clinic
from workbench.demo.rhythms import add_rhythms
from workbench.study.storage.connection import is_study

_RECORDING = "simulated_patient_raw.fif"
_TITLES = (
    f"{'Source':<16}{'time/ms':>8}{'fitted x, y, z/mm':>22}{'true x, y, z/mm':>22}"
    f"{'error/mm':>10}{'Q/nAm':>7}{'g/%':>6}"
)


Chapter = Callable[[api.Study, Basis], list[str]]
CHAPTERS: tuple[Chapter, ...] = (add_rhythms, rest.add_rest, add_cleaning, add_clinic)


def build_demo(
    folder: Path | None = None, overwrite: bool = False, chapters: Sequence[Chapter] = CHAPTERS
) -> tuple[Path, str]:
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
            with stage(0, 0.6):
                lines, basis = _analyse(study)
            for done, chapter in enumerate(chapters):
                with stage(
                    0.6 + 0.4 * done / len(chapters), 0.6 + 0.4 * (done + 1) / len(chapters)
                ):
                    lines += chapter(study, basis)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        if existed:
            folder.mkdir(exist_ok=True)
        raise
    return folder, "\n".join([*lines, "", f"The study is in {folder}"])


def _clear(folder: Path) -> None:
    """Remove the earlier demo's own files, and refuse if the folder holds more."""
    ours = {_RECORDING, rest.FILE, "arrays", "study.sqlite", "study.lock", *FILES}
    if others := sorted({path.name for path in folder.iterdir()} - ours):
        raise api.StudyError(f"{folder} also holds {others[0]}. Choose another folder.")
    with api.Study.open(folder) as earlier:
        if earlier.read_only:
            raise api.StudyError(f"{folder} cannot be replaced: {earlier.read_only}.")
    shutil.rmtree(folder)


def _analyse(study: api.Study) -> tuple[list[str], Basis]:
    with stage(0.0, 0.5):
        api.write(patient.simulate_patient(), study.folder / _RECORDING)
    recording = study.rename(study.run(api.read, study.folder / _RECORDING), "Simulated patient")
    lines = [
        f"SIMULATED patient: {patient.DURATION:.0f} s on the 102-triplet helmet and "
        f"{len(patient.CAP)} electrodes. No person was measured."
    ]
    with stage(0.5, 0.8):
        averages = _average(study, recording, lines)
    with stage(0.8, 0.9):
        fit = _place_head(study, recording, lines)
        lines += ["", _TITLES]
        last = [_fit(study, averages, fit, response, lines) for response in patient.RESPONSES][-1]
        _model_tone(study, averages, fit, lines)
    with stage(0.9, 1.0):
        forward = study.run(api.forward, recording, trans=fit)
        noise = study.run(api.noise_covariance, averages)
        basis = Basis(study.graph.chain(recording)[-1], averages, fit, forward, noise)
        images = _image(study, basis, lines)
    view = {"workspace": "Field maps", "selected": last.number, "map interval": 5}
    study.set_setting("view", view | {"compared": [each.number for each in images]})
    return lines, basis


def _average(study: api.Study, recording: api.Item, lines: list[str]) -> api.Item:
    events = study.run(api.find_events, recording)
    suspects = study.result(study.run(api.suggest_bads, recording))
    lines += [
        f"  {name} is {fault} ({reason}): marked bad" for name, fault, reason in suspects.rows
    ]
    study.adjust(recording, api.mark_bad, bad=suspects.column("channel"))
    clean = study.adjust(
        recording, api.filter_recording, highpass=1, lowpass=100, notch=[patient.MAINS]
    )
    conditions = [f"{name}={code}" for code, name in patient.CONDITIONS.items()]
    averages = study.run(api.average, clean, conditions, window=(-100, 400), events=events)
    lines += [
        f"  {each.name}: {each.trials} trials averaged"
        for each in study.result(averages).conditions
    ]
    return averages


def _place_head(study: api.Study, recording: api.Item, lines: list[str]) -> api.Item:
    template = study.run(api.template_anatomy, recording)
    fit = study.run(api.coregister, recording, template)
    distance = study.result(fit).median_distance
    lines.append(
        f"  Template head, scaled to the head points: median distance {distance * 1e3:.1f} mm"
    )
    return fit


def _image(study: api.Study, basis: Basis, lines: list[str]) -> list[api.Item]:
    truth, (_, averages, _, forward, noise) = patient.RESPONSES[-1], basis
    time = truth.waves[0][0]
    images = [
        study.run(
            api.image, averages, forward, patient.CONDITIONS[truth.code], noise=noise, method=method
        )
        for method in ("sloreta", "mce")
    ]
    lines += ["", f"Source images on the template's cortex: the peak at {time} ms"]
    positions = study.result(forward).positions * 1e3
    for estimate in map(study.result, images):
        error = math.dist(positions[estimate.at(time / 1e3).argmax()], truth.position)
        lines.append(f"  {estimate.title}: {error:.0f} mm from the simulated source")
    lines.append(
        f"  A radial source follows at {patient.RADIAL.waves[0][0]} ms. To see it, switch from MEG "
        "to EEG or Both"
    )
    return images


def _fit(
    study: api.Study,
    averages: api.Item,
    fit: api.Item,
    response: patient.EvokedSource,
    lines: list[str],
) -> api.Item:
    condition, time = patient.CONDITIONS[response.code], response.waves[0][0]
    item = study.run(
        api.fit_dipole,
        averages,
        time,
        condition=condition,
        channels=[response.channels, "grad"],
        trans=fit,
    )
    lines.append(_line(study.result(item), response))
    return study.rename(item, f"{response.name} (simulated)")


def _model_tone(study: api.Study, averages: api.Item, fit: api.Item, lines: list[str]) -> None:
    item = study.run(
        api.propose_model, averages, condition=patient.CONDITIONS[patient.TONE], trans=fit
    )
    dipoles = study.result(study.rename(item, "Tone model (simulated)")).dipoles
    lines += ["", f"A model of the tone's response, proposed with no hint: {len(dipoles)} dipoles"]
    for row, position in enumerate(dipoles.position * 1e3):
        nearest = min(patient.RESPONSES, key=lambda each: math.dist(position, each.position))
        lines.append(_line(dipoles.pick([row]), nearest))


def _line(dipole: api.Dipoles, truth: patient.EvokedSource) -> str:
    fitted = dipole.position[0] * 1e3
    both = "".join(" " + "".join(f"{mm:7.1f}" for mm in xyz) for xyz in (fitted, truth.position))
    error, moment = math.dist(fitted, truth.position), dipole.amplitude[0] * 1e9
    return (
        f"{truth.name:<16}{dipole.time[0] * 1e3:8.0f}{both}"
        f"{error:10.1f}{moment:7.1f}{dipole.g[0] * 100:6.1f}"
    )
