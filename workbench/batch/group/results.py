"""A batch's group results, as the steps of a study of their own and as files."""

import os
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from itertools import count
from math import ceil
from pathlib import Path
from typing import Any

from workbench.batch.group.between import Between
from workbench.batch.group.members import GroupMember, Role, members_of, studies_in, subject_of
from workbench.core.data import Averages, Connectivity, SourceEstimate
from workbench.core.data.group_tests import GroupTest
from workbench.core.errors import FileError, InputError, WorkbenchError, listing, unknown
from workbench.core.feedback import collecting_warnings, note, stage, warn
from workbench.core.imaging.estimates.geometry import same_sources
from workbench.core.imaging.estimates.group_clusters import (
    FEWEST_SUBJECTS,
    ClusteredActivity,
    cluster_table,
)
from workbench.core.messages import head_title, notes_among, prefixed
from workbench.io import writers
from workbench.report.plots.writing import write_result
from workbench.steps.groups.between_people import DesignOptions, group_test
from workbench.steps.imaging.group import source_cluster_test
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.study import Study

STUDY = "group.study"
Task = Callable[[Edit], list[Item]]


def group_study(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    compare: Sequence[str] = (),
    leave_out: Sequence[str] = (),
    span: tuple[float, float] | None = None,
    permutations: int = 1000,
    alpha: float = 0.05,
    forming_p: float = 0.05,
    spacing: float = 7,
    random_seed: int = 0,
    participants: str | os.PathLike[str] | None = None,
    column: str | None = None,
    groups: Sequence[str] = (),
    covariates: Sequence[str] = (),
    regress: bool = False,
    band: tuple[float, float] | None = None,
    networks: bool = False,
    separately: bool = False,
) -> Path:
    """Make the group results of the batch in `folder`, and return the study that holds them.

    They are grand averages, source averages on the template, and a `source_cluster_test` of each
    contrast and of the two conditions in `compare`, which need no naming if there are only two.
    The study and the results' files go into the new folder `out`, by default `group` in `folder`.
    `leave_out` names studies or subjects. `span` is in ms, `band` in Hz and `spacing` in mm.

    With a table of `participants`, each result also gets a `group_test` on its `column`. By default
    that table is the participants.tsv in `folder` or above the recordings, if it has groups.
    These tests share `alpha` in equal parts (Bonferroni), unless they are to count `separately`.
    """
    folder = Path(folder).resolve()
    given = {"span": span, "permutations": permutations, "alpha": alpha, "forming_p": forming_p}
    settings = source_cluster_test.checked(given | {"spacing": spacing, "random_seed": random_seed})
    chosen = {"column": column, "groups": groups, "covariates": covariates, "regress": regress}
    design = DesignOptions(**group_test.checked(chosen))
    extent = group_test.checked({"band": band, "networks": networks})
    out = _new_folder(folder, out)
    path = None if participants is None else Path(participants)
    between, told, obstacle = _between(folder, path, design, leave_out)
    whose = between.whose if between else subject_of
    studies = studies_in(folder, leave_out, whose)
    with stage(0, 0.1):
        found = members_of(studies, whose)
    members = {role: each for role, each in found.items() if between or not role.title}
    if found and not members:
        raise obstacle or InputError(
            f"The results in {folder} can only be tested between people. Give a table of them as "
            "participants, and the column to test."
        )
    if not members:
        raise InputError(f"No two subjects in {folder} share a result to average or to test.")
    if obstacle:
        warn(f"Nothing was tested between people. {obstacle}")
    averaged = {e for own in members.values() for runs in own.values() for e in runs[0].conditions}
    is_unimaged = between and {*compare} <= averaged and {*compare} - {e.condition for e in members}
    pairs = _pairs(list(members), () if is_unimaged else compare)
    everyone = set(map(whose, studies))
    for role, subjects in members.items():
        if lacking := sorted(everyone - subjects.keys()):
            warn(f"{_title(role)} is without {listing(lacking)}, whose studies lack it.")
    study = Study.create(out / STUDY)
    try:
        with study, stage(0.1, 1):
            group = _Group(study, settings, told)
            tasks: list[tuple[str, Task]] = [
                (_title(e), partial(group.mean, e, members[e])) for e in members if not e.title
            ]
            tasks += [(f"The test of {_title(a)}", partial(group.test, a, b)) for a, b in pairs]
            if between:
                parts = {role: _parts(own, compare) for role, own in members.items()}
                if not separately and (tests := sum(map(len, parts.values()))):
                    level = extent["alpha"] = settings["alpha"] / tests
                    extent["permutations"] = max(settings["permutations"], ceil(1 / level))
                for role in filter(parts.get, members):
                    test = partial(
                        group.tests_between, between, extent, parts[role], role, members[role]
                    )
                    tasks.append((f"The test between people of {_title(role)}", test))
            _fill(study, group, tasks)
    except BaseException:
        shutil.rmtree(out, ignore_errors=True)  # It was new or empty.
        raise
    return out / STUDY


def _between(
    folder: Path, path: Path | None, design: DesignOptions, leave_out: Sequence[str]
) -> tuple[Between | None, list[str], WorkbenchError | None]:
    """The test between people and what has been said of its design, or what stands in its way.

    A table that nobody asked for does not cost the other results.
    """
    try:
        with collecting_warnings() as told:
            if between := Between.asked(folder, path, design):
                between.plan(folder, leave_out)
    except (InputError, FileError) as error:
        if path or design != DesignOptions():
            raise
        return None, [], error
    for message in told:
        warn(message)
    return between, told, None


def _parts(members: dict[str, list[GroupMember]], compare: Sequence[str]) -> list[dict[str, str]]:
    """The whole of a result; but of averages each condition, and the difference in `compare`."""
    owned = [[name for run in runs for name in run.conditions] for runs in members.values()]
    if not any(owned):
        return [{}]
    names = [name for name in dict.fromkeys(owned[0]) if all(name in own for own in owned)]
    if partly := sorted({name for own in owned for name in own} - {*names}):
        warn(f"Not tested between people, as not everybody has it: {listing(partly)}.")
    difference = [{"condition": compare[0], "versus": compare[1]}] if len(compare) == 2 else []
    return [{"condition": name} for name in names] + difference * (set(compare) <= set(names))


def _fill(study: Study, group: "_Group", tasks: list[tuple[str, Task]]) -> None:
    for done, (title, task) in enumerate(tasks):
        with stage(done / len(tasks), (done + 1) / len(tasks)):
            group.attempt(title, task)
    if not len(study.graph):
        raise InputError(group.failures[0])


def _new_folder(folder: Path, out: str | os.PathLike[str] | None) -> Path:
    if out is None:
        names = (folder / ("group" if n == 1 else f"group-{n}") for n in count(1))
        return next(each for each in names if not each.exists())
    path = Path(out).resolve()
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} is in use. Choose a new folder for the group's results.")
    return path


def _title(role: Role) -> str:
    return ", ".join(filter(None, (role.title, role.method, role.condition))) or "The grand average"


def _pairs(roles: list[Role], compare: Sequence[str]) -> list[tuple[Role, Role | None]]:
    """What is tested against what; a contrast against nothing."""
    methods: dict[Role, dict[str, Role]] = {}
    for role in roles:
        if role.method and not role.is_contrast:
            methods.setdefault(role._replace(condition=""), {})[role.condition] = role
    pairs: list[tuple[Role, Role | None]] = []
    if compare:
        if isinstance(compare, str) or len(set(compare)) != 2 or len(compare) != 2:
            raise InputError("compare takes two different conditions.")
        known = dict.fromkeys(name for each in methods.values() for name in each)
        for name in compare:
            if name not in known:
                raise unknown("condition among the source estimates:", name, known)
    for conditions in methods.values():
        names = compare or list(conditions)
        if len(names) == 2 and conditions.keys() >= set(names):
            pairs.append((conditions[names[0]], conditions[names[1]]))
        elif not compare and len(names) > 2:
            note(f"Nothing was tested among {listing(names)}. Name two of them in compare.")
    if compare and not pairs:
        raise InputError(f"No one method has estimates of both {compare[0]} and {compare[1]}.")
    return pairs + [(role, None) for role in roles if role.is_contrast]


class _Group:
    def __init__(self, study: Study, settings: dict[str, Any], told: list[str]) -> None:
        """What has been `told` of the design is not repeated for each test."""
        self._study, self._settings, self._told = study, settings, told
        self._subjects: dict[Role, dict[str, Item]] = {}
        self._stems: set[str] = set()
        self._heads: set[str] = set()
        self.failures: list[str] = []

    def attempt(self, title: str, task: Task) -> None:
        """One result that cannot be made does not cost the others."""
        subjects = dict(self._subjects)
        try:
            with self._study.edit(title) as edit:
                items = task(edit)
        except InputError as error:
            self._subjects = subjects
            self.failures.append(f"{title} was not made. {error}")
            warn(self.failures[-1])
            return
        for item in items:
            for message in item.warnings:
                is_repeated = message in item.notes and head_title(message) in self._heads
                if message not in self._told and not is_repeated:
                    warn(prefixed(f"{item.label}: ", message))
                    self._heads.update(filter(None, map(head_title, notes_among([message]))))
            self._export(item)

    def mean(self, role: Role, members: dict[str, list[GroupMember]], edit: Edit) -> list[Item]:
        self._subjects[role] = subjects = {}
        for done, (name, runs) in enumerate(members.items()):
            with stage(0.8 * done / len(members), 0.8 * (done + 1) / len(members)):
                subjects[name] = self._subject(edit, role, name, runs)
        with stage(0.8, 1):
            if not role.method:
                return [edit.run("grand-average", list(subjects.values()))]
            first, *others = (edit.result(each).sources for each in subjects.values())
            if not all(same_sources(first, each) for each in others):
                for name, item in subjects.items():
                    morphed = edit.run("morph", item, spacing=self._settings["spacing"])
                    subjects[name] = edit.rename(morphed, f"{item.label}, on the template")
            return [edit.run("average-sources", list(subjects.values()))]

    def _taken(self, edit: Edit, role: Role, run: GroupMember) -> Item:
        what = _title(role) if role.method or role.title else "averages"
        return edit.rename(
            edit.run("from-study", run.study, run.result), f"{run.study.stem}: {what}"
        )

    def _subject(self, edit: Edit, role: Role, name: str, runs: list[GroupMember]) -> Item:
        """Runs of one person are not independent, so they count as one."""
        what = _title(role) if role.method else "averages"
        items = [self._taken(edit, role, run) for run in runs]
        if len(items) == 1:
            return items[0]
        if role.method:
            merged = edit.run("average-sources", items, name=role.condition)
        else:
            merged = edit.run("merge-runs", items)
        return edit.rename(merged, f"{name}: {what}")

    def test(self, role: Role, versus: Role | None, edit: Edit) -> list[Item]:
        sides = [self._subjects.get(each, {}) for each in (role, versus) if each]
        names = [name for name in sides[0] if name in sides[-1]]
        if len(names) < FEWEST_SUBJECTS:
            raise InputError(f"It needs the estimates of {FEWEST_SUBJECTS} subjects at least.")
        items = ([side[name] for name in names] for side in sides)
        return [edit.run(source_cluster_test, *items, **self._settings)]

    def tests_between(
        self,
        between: Between,
        extent: dict[str, Any],
        choices: list[dict[str, str]],
        role: Role,
        members: dict[str, list[GroupMember]],
        edit: Edit,
    ) -> list[Item]:
        """A test for each of the `choices`, with those of the settings `extent` that suit it."""
        with stage(0, 0.2):
            owned = [*self._subjects.get(role, {}).items()] or [
                (name, self._taken(edit, role, run)) for name, e in members.items() for run in e
            ]
        people, items = map(list, zip(*owned, strict=True))
        first = edit.result(items[0])
        settings = self._settings | extent | asdict(between.design)
        if [between.table.owner(edit.graph.origin_name(each)) for each in items] != people:
            settings["people"] = people
        if not (hasattr(first, "times") or isinstance(first, Averages)):
            settings["span"] = None
        settings["band"] = extent["band"] if hasattr(first, "frequencies") else None
        settings["networks"] = extent["networks"] and isinstance(first, Connectivity)
        tests = []
        for done, choice in enumerate(choices):
            with stage(0.2 + 0.8 * done / len(choices), 0.2 + 0.8 * (done + 1) / len(choices)):
                tests.append(edit.run(group_test, items, between.path, **settings, **choice))
        return tests

    def _export(self, item: Item) -> None:
        plain = re.sub(r"[\W_]+", "_", item.label.replace("\u2212", "minus")).strip("_")
        plain = plain.encode()[:120].decode(errors="ignore")
        stems = (plain if n == 1 else f"{plain}_{n}" for n in count(1))
        stem = next(each for each in stems if each.casefold() not in self._stems)
        self._stems.add(stem.casefold())
        out, result = self._study.folder.parent, self._study.result(item)
        if isinstance(result, Averages):
            writers.write(result, out / f"{stem}-ave.fif")
            return
        if isinstance(result, GroupTest):
            for ending in (".csv", ".npz", ".png"):
                write_result(result, out / f"{stem}{ending}")
            return
        writers.write(result, out / f"{stem}.stc")
        if isinstance(result, SourceEstimate) and isinstance(result.activity, ClusteredActivity):
            writers.write(cluster_table(result), out / f"{stem}_clusters.csv")
        if item.step == group_test.name and result.read().any():
            write_result(result, out / f"{stem}.png")
