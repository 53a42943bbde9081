"""The work-up, step by step. Each step is saved, and is passed over when it is found done."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from workbench.core.data import Recording, Spikes
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError, StudyError
from workbench.core.feedback import aside, doing, stage, warn
from workbench.core.messages import prefixed, rank_of
from workbench.core.multipoles.operator import sensor_array
from workbench.core.running.parallel import serial_blas
from workbench.core.signal.averaging.arithmetic import rows_like
from workbench.io.files.access import check_readable
from workbench.io.files.sets import has_fingerprint
from workbench.io.formats import looks_like_an_mri
from workbench.steps.cleaning.sss import SssDevice, sss
from workbench.steps.signal.files import read
from workbench.study.graph import Graph, Item
from workbench.study.jobs import explain
from workbench.study.patient.headers import Header, disagreement
from workbench.study.patient.register import OtherPatientError
from workbench.study.storage.codec import anchored
from workbench.study.storage.connection import is_study
from workbench.study.study import Study
from workbench.workup.belonging import sort_out
from workbench.workup.cleaning import Device, clean_run
from workbench.workup.head import make_cortex, mri_among, mri_header, place_head, segmented_head
from workbench.workup.left_out import LEFT_OUT, LeftOutRun, left_out_runs, note_left_out
from workbench.workup.runs import (
    FAULTS_OF_A_RUN,
    OfferedRun,
    check_samples,
    run_in,
    run_of,
    why_failed,
)
from workbench.workup.spikes import clusters_of, search_run, visits_list
from workbench.workup.summary import summary_of

File = str | os.PathLike[str]
_OF_ANOTHER = "It is of another patient than the study."


@dataclass(frozen=True)
class WorkUp:
    """What a work-up has left in the study in `folder`, and its `summary` in words.

    `runs` are the opened runs in the order of the list `spikes`. There are no `clusters` if nothing
    was found, or if it cannot be fitted.
    """

    folder: Path
    runs: tuple[Item, ...]
    left_out: tuple[LeftOutRun, ...]
    spikes: Item
    clusters: Item | None
    summary: str


def work_up(
    runs: Sequence[File | Item],
    out: File | Study,
    mri: File | None = None,
    *,
    cortex: bool = True,
    calibration: File | None = None,
    cross_talk: File | None = None,
) -> WorkUp:
    """Clean a visit's runs, coregister, and find, fit and cluster spikes. Nothing is accepted.

    `out` is an open study, or the folder of one, which is made if it is new. `runs` are files, or
    items of that study. `mri` is a T1 or a FreeSurfer subject; without one, the head is an MRI
    among the `runs`, the study's MRI or the template. A T1 gets its `cortex` last of all.
    `calibration` and `cross_talk` are the device's files for SSS.

    A run that is damaged, or does not belong with the others, is left out. Called again, it does
    only what is still lacking, and keeps every review. Return the items, and a summary.
    """
    named = [runs] if isinstance(runs, str | os.PathLike | Item) else runs
    given = [each if isinstance(each, Item) else anchored(Path(each)) for each in named]
    t1, *files = (anchored(Path(each)) if each else None for each in (mri, calibration, cross_talk))
    for path in filter(None, (t1, *files)):
        check_readable(path)
    scans = [each for each in given if isinstance(each, Path) and looks_like_an_mri(each)]
    with stage(0, 0.02):
        header = mri_header(t1) if t1 else None
    with _opened(out) as study:
        before = study.graph
        with stage(0.02, 0.04):
            if not t1 and (t1 := mri_among(study, scans)):
                with aside():
                    header = mri_header(t1)
            given = [each for each in given if each not in scans]
            members = _members(study, given, header, Device(*files))
        with stage(0.04, 1):
            done = _carry_out(study, members, t1, cortex, Device(*files))
        _tell_warnings(before, study.graph)
        return done


@contextmanager
def _opened(out: File | Study) -> Iterator[Study]:
    if isinstance(out, Study):
        yield out
        return
    folder = Path(out)
    is_new, existed = not is_study(folder), folder.exists()
    study = Study.create(folder) if is_new else Study.open(folder)
    try:
        with study:
            if study.read_only:
                raise StudyError(f"{folder} cannot be worked up now: {study.read_only}.")
            yield study
    except InputError:
        if is_new and not len(study.graph):  # It was refused before any work was kept.
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(exist_ok=True) if existed else None
        raise


def _members(
    study: Study, given: Sequence[Path | Item], mri: Header | None, device: Device
) -> list[OfferedRun]:
    """The runs of the study's list, and then those of `given` that belong with them."""
    offered, left_out = list[OfferedRun](), list[LeftOutRun]()
    for each in given:
        with aside():
            found = _as_run(study, each)
        if isinstance(found, str):
            left_out.append(LeftOutRun(_path_of(each), found))
        else:
            offered.append(found)
    settled = _settled(study, offered)
    numbers, new = {each.item.number for each in settled if each.item}, []
    for run in offered:  # Once is to resume; twice is a repetition.
        if run.item and run.item.number in numbers:
            numbers.remove(run.item.number)
        else:
            new.append(run)
    kept, others = sort_out(new, settled, mri)
    members, left_out = [*settled, *kept], [*left_out, *others]
    _check_some(members, left_out)
    for run in members:
        if mri and (what := disagreement(run.header, mri)):
            raise InputError(
                f"The MRI is of another patient than {run.path.name}: the {what} differs. Give "
                "this patient's MRI, or none."
            )
    _check_device(members[0].recording, device)
    note_left_out(study, left_out, [each.path for each in members])
    return members


def _path_of(run: Path | Item) -> Path:
    return run if isinstance(run, Path) else Path(run.parameters["path"])


def _as_run(study: Study, given: Path | Item) -> OfferedRun | str:
    item = given if isinstance(given, Item) else _item_of(study, given)
    found = run_of(study, item) if item else run_in(_path_of(given))
    if isinstance(found, str):
        return found
    register = study.resolver.register
    is_other = found.item in register.others if found.item else register.objection(found.header)
    return _OF_ANOTHER if is_other else found


def _item_of(study: Study, file: Path) -> Item | None:
    """The run that the study has opened from this file, which may have moved since."""
    for item in (e for e in study.resolver.opened if e.holds(Recording) and e.step == read.name):
        path = _path_of(item)
        mark = item.fingerprints[item.files.index(path)]
        if (path == file or not path.exists()) and has_fingerprint(file, mark):
            return item if path == file else study.revise(item, path=file)
    return None


def _settled(study: Study, offered: Sequence[OfferedRun]) -> list[OfferedRun]:
    """The runs that an earlier work-up has searched. With several visits, those of `offered`."""
    graph, resolver = study.graph, study.resolver
    changes = (e for e in study.history if e.state == "done" and e.title.startswith("Work-up"))
    made = filter(None, (graph.get(number) for each in changes for number in each.items))
    searched = [run for each in made if each.holds(Spikes) for run in graph.runs_of(each)]
    own = [each.item for each in offered if each.item]
    visits = [resolver.visit_of(each) for each in own]
    if own and all(each.header.points for each in offered):
        searched = [each for each in searched if resolver.visit_of(each) in visits]
    lists = filter(None, (study.context(each).spikes for each in searched))
    listed = [run for each in lists for run in graph.runs_of(each)]
    return [run_of(study, each) for each in {e.number: e for e in listed + searched}.values()]


def _check_some(members: Sequence[object], left_out: Sequence[LeftOutRun]) -> None:
    if not members:
        reasons = " ".join(f"{each.path.name}: {each.reason}" for each in left_out)
        raise InputError(f"There is no run to work up. {reasons or 'Give at least one.'}")


def _check_device(recording: Recording, device: Device) -> None:
    """Files of another device are no fault of a run."""
    if any(device) and len(recording.sensors.of_kind(*MEG)):
        settings = SssDevice(**device._asdict()).settings(recording.sensors, False)
        sensor_array(recording.sensors, settings.calibration, settings.cross_talk)


def _carry_out(
    study: Study, members: list[OfferedRun], mri: Path | None, with_cortex: bool, device: Device
) -> WorkUp:
    share = 0.6 if mri and with_cortex else 1.0
    with stage(0, 0.1 * share):
        doing("Work-up: the head")
        head = segmented_head(study, mri)
    with stage(0.1 * share, 0.85 * share), serial_blas():
        runs = _searched(study, members, device)
    notes = []
    if any(device) and not study.graph.adjustment(runs[0], sss.name):
        notes.append("The device's calibration and cross-talk were not used, since SSS was not.")
    with stage(0.85 * share, 0.88 * share):
        doing("Work-up: coregistering")
        spikes, clusters = visits_list(study, runs), None
        if cause := place_head(study, runs[0], head):
            notes.append(
                f"The head could not be placed on {head.label if head else 'the template'}. {cause}"
            )
    _open_on(study, spikes)
    try:
        with stage(0.88 * share, share):
            doing("Work-up: fitting the spikes")
            clusters = clusters_of(study, spikes)
    except InputError as error:
        notes.append(
            f"The spikes could not be fitted, so their sides are unknown. {explain(error)}"
        )
    with stage(share, 1):
        notes += filter(None, [make_cortex(study, head) if head and with_cortex else ""])
    return WorkUp(
        study.folder,
        study.resolver.spike_runs(spikes),
        tuple(left_out_runs(study)),
        study.graph[spikes],
        clusters and study.graph[clusters],
        summary_of(study, spikes, clusters, notes),
    )


def _searched(study: Study, members: list[OfferedRun], device: Device) -> list[Item]:
    """The runs that could be cleaned and searched."""
    done: list[Item] = []
    for number, run in enumerate(members):
        item, which = run.item, f"run {number + 1} of {len(members)}"
        try:
            with stage(number / len(members), (number + 1) / len(members)):
                doing(f"Work-up: cleaning {which}")
                with stage(0, 0.05):
                    item = item or _open(study, run)
                with stage(0.05, 0.7):
                    clean_run(study, item, device)
                if done:
                    first, own = (study.result(study.graph.chain(e)[-1]) for e in (done[0], item))
                    rows_like(first.sensors, own.sensors, len(done) + 1)
                with stage(0.7, 1):
                    doing(f"Work-up: searching {which}")
                    search_run(study, item)
            done.append(item)
        except FAULTS_OF_A_RUN as error:
            if item and study.context(item).spikes:  # Its spikes must not drop out unnoticed.
                raise
            is_other = isinstance(error, OtherPatientError)
            reason = _OF_ANOTHER if is_other else why_failed(error, run.path)
            note_left_out(study, [LeftOutRun(run.path, reason)])
            if item and not run.item:
                study.remove(item)
    _check_some(done, left_out_runs(study))
    return done


def _open(study: Study, run: OfferedRun) -> Item:
    with stage(0, 0.7):
        check_samples(run.recording)
    with stage(0.7, 1), study.edit(f"Work-up: open {run.path.name}") as edit:
        return edit.run(read, run.path)


def _open_on(study: Study, spikes: Item) -> None:
    """Let the window open on the list, and say above it what is not in it."""
    original = study.graph.original(spikes)
    own = [each for each in original.warnings if not each.startswith(LEFT_OUT)]
    with study.edit("Work-up: note what is left out") as edit:
        edit.set_warnings(original, [*own, *(each.sentence for each in left_out_runs(study))])
    view = study.setting("view") or {}
    study.set_setting("view", view | {"workspace": "Spikes", "selected": spikes.number})


def _tell_warnings(before: Graph, after: Graph) -> None:
    """Each once, with the runs that it is about."""
    about: dict[tuple[str, str], list[str]] = {}
    for item in after:
        if (old := before.get(item.number)) is None or old.key != item.key:
            runs = after.runs_of(item)
            is_own = len(runs) == 1 and item.holds(Recording, Spikes)
            for text in item.warnings:
                about.setdefault((rank_of(text), text), []).extend(
                    [runs[0].label] if is_own else []
                )
    for (_, text), labels in about.items():
        warn(prefixed(f"{', '.join(dict.fromkeys(labels))}: ", text) if labels else text)
