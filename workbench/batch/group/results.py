"""A batch's group results, as the steps of a study of their own and as files."""

import os
import re
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from workbench.batch.group.members import GroupMember, Role, members_of, studies_in, subject_of
from workbench.core.data import Averages
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import stage, warn
from workbench.core.imaging.estimates.geometry import same_sources
from workbench.core.imaging.estimates.group_clusters import FEWEST_SUBJECTS, cluster_table
from workbench.io import writers
from workbench.steps.imaging.group import source_cluster_test
from workbench.study.edit import Edit
from workbench.study.graph import Item
from workbench.study.study import Study

STUDY = "group.study"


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
) -> Path:
    """Make the group results of the batch in `folder`, and return the study that holds them.

    They are grand averages, source averages on the template, and a `source_cluster_test` of each
    contrast and of the two conditions in `compare`, which need no naming if there are only two.
    The study and the results' files go into the new folder `out`, by default `group` in `folder`.
    `leave_out` names studies or subjects. `span` is in ms and `spacing` in mm.
    """
    folder = Path(folder).resolve()
    given = {"span": span, "permutations": permutations, "alpha": alpha, "forming_p": forming_p}
    settings = source_cluster_test.checked(given | {"spacing": spacing, "random_seed": random_seed})
    out = _new_folder(folder, out)
    studies = studies_in(folder, leave_out)
    with stage(0, 0.1):
        members = members_of(studies)
    if not members:
        raise InputError(f"No two subjects in {folder} share an average or a source estimate.")
    pairs = _pairs(list(members), compare)
    everyone = set(map(subject_of, studies))
    for role, subjects in members.items():
        if lacking := sorted(everyone - subjects.keys()):
            warn(f"{_title(role)} is without {listing(lacking)}, whose studies lack it.")
    study = Study.create(out / STUDY)
    try:
        with study, stage(0.1, 1):
            _fill(study, members, pairs, settings)
    except BaseException:
        shutil.rmtree(out, ignore_errors=True)  # It was new or empty.
        raise
    return out / STUDY


def _fill(
    study: Study,
    members: dict[Role, dict[str, list[GroupMember]]],
    pairs: list[tuple[Role, Role | None]],
    settings: dict[str, Any],
) -> None:
    group = _Group(study, settings)
    tasks = [(_title(role), partial(group.mean, role, members[role])) for role in members]
    tasks += [(f"The test of {_title(a)}", partial(group.test, a, b)) for a, b in pairs]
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
    return ", ".join(filter(None, (role.method, role.condition))) or "The grand average"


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
            warn(f"Nothing was tested among {listing(names)}. Name two of them in compare.")
    if compare and not pairs:
        raise InputError(f"No one method has estimates of both {compare[0]} and {compare[1]}.")
    return pairs + [(role, None) for role in roles if role.is_contrast]


class _Group:
    def __init__(self, study: Study, settings: dict[str, Any]) -> None:
        self._study, self._settings = study, settings
        self._subjects: dict[Role, dict[str, Item]] = {}
        self._stems: set[str] = set()
        self.failures: list[str] = []

    def attempt(self, title: str, task: Callable[[Edit], Item]) -> None:
        """One result that cannot be made does not cost the others."""
        subjects = dict(self._subjects)
        try:
            with self._study.edit(title) as edit:
                item = task(edit)
        except InputError as error:
            self._subjects = subjects
            self.failures.append(f"{title} was not made. {error}")
            warn(self.failures[-1])
            return
        for message in item.warnings:
            warn(f"{item.label}: {message}")
        self._export(item)

    def mean(self, role: Role, members: dict[str, list[GroupMember]], edit: Edit) -> Item:
        subjects = {}
        for done, (name, runs) in enumerate(members.items()):
            with stage(0.8 * done / len(members), 0.8 * (done + 1) / len(members)):
                subjects[name] = self._subject(edit, role, name, runs)
        with stage(0.8, 1):
            if not role.method:
                return edit.run("grand-average", list(subjects.values()))
            first, *others = (edit.result(each).sources for each in subjects.values())
            if not all(same_sources(first, each) for each in others):
                for name, item in subjects.items():
                    morphed = edit.run("morph", item, spacing=self._settings["spacing"])
                    subjects[name] = edit.rename(morphed, f"{item.label}, on the template")
            self._subjects[role] = subjects
            return edit.run("average-sources", list(subjects.values()))

    def _subject(self, edit: Edit, role: Role, name: str, runs: list[GroupMember]) -> Item:
        """Runs of one person are not independent, so they count as one."""
        what = _title(role) if role.method else "averages"
        items = [
            edit.rename(edit.run("from-study", *run), f"{run.study.stem}: {what}") for run in runs
        ]
        if len(items) == 1:
            return items[0]
        if role.method:
            merged = edit.run("average-sources", items, name=role.condition)
        else:
            merged = edit.run("merge-runs", items)
        return edit.rename(merged, f"{name}: {what}")

    def test(self, role: Role, versus: Role | None, edit: Edit) -> Item:
        sides = [self._subjects.get(each, {}) for each in (role, versus) if each]
        names = [name for name in sides[0] if name in sides[-1]]
        if len(names) < FEWEST_SUBJECTS:
            raise InputError(f"It needs the estimates of {FEWEST_SUBJECTS} subjects at least.")
        items = ([side[name] for name in names] for side in sides)
        return edit.run(source_cluster_test, *items, **self._settings)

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
        writers.write(result, out / f"{stem}.stc")
        if item.step == source_cluster_test.name:
            writers.write(cluster_table(result), out / f"{stem}_clusters.csv")
