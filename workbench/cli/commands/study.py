"""The commands that look after a study on disk: pack, unpack, relink and disk-use."""

import argparse
import json
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from workbench import api
from workbench.study.storage.disk_use import size_text

Command = Callable[[str, str], argparse.ArgumentParser]
Working = Callable[[], AbstractContextManager[None]]


def add_commands(command: Command, working: Working) -> None:
    def declare(
        name: str, summary: str, work: Callable[[argparse.Namespace], str]
    ) -> Callable[..., object]:
        parser = command(name, summary)
        parser.set_defaults(_run=partial(run_and_print, working, work))
        if work is not _unpack:
            parser.add_argument("study", type=Path, metavar="STUDY", help="The study's folder.")
        return parser.add_argument

    add = declare("pack", "Put a study and every file that it reads into one archive.", _pack)
    add("-o", "--output", type=Path, metavar="FILE", required=True, help="Such as X.study.zip.")
    add("--skip-missing", action="store_true", help="Leave out missing and changed files.")
    add("--overwrite", action="store_true", help="Replace an existing output.")

    add = declare("unpack", "Unpack a packed study.", _unpack)
    add("archive", type=Path, metavar="ARCHIVE", help="What pack wrote.")
    add("-o", "--out", type=Path, metavar="DIR", help="A new folder; by default beside it.")

    add = declare("relink", "Find a study's moved or renamed files by their content.", _relink)
    add(
        "places",
        type=Path,
        nargs="*",
        metavar="PLACE",
        help="A file, or a folder to search. Without one, the study's files are listed.",
    )

    add = declare("disk-use", "Show what a study takes on disk, and clear results.", _disk_use)
    add(
        "--clear",
        choices=("unused", "earlier", "all"),
        help="unused: what neither undo nor redo reaches. earlier: also what only they reach. "
        "all: also the present results. Of the last two, only what can be recomputed and "
        "takes 100 kB or more.",
    )
    add(
        "--clear-result",
        type=int,
        nargs="+",
        action="extend",
        default=[],
        metavar="NUMBER",
        help="Clear these results.",
    )
    add("--json", action="store_true", help="Print JSON, with sizes in bytes.")


def run_and_print(
    working: Working, work: Callable[[argparse.Namespace], str], options: argparse.Namespace
) -> int:
    with working():
        text = work(options)
    print(text)
    return 0


def _pack(options: argparse.Namespace) -> str:
    with api.Study.open(options.study, read_only=True) as study:
        path = api.pack_study(
            study, options.output, skip_missing=options.skip_missing, overwrite=options.overwrite
        )
    return f"Wrote {path} ({size_text(path.stat().st_size)})"


def _unpack(options: argparse.Namespace) -> str:
    return f"Wrote {api.unpack_study(options.archive, options.out)}"


def _relink(options: argparse.Namespace) -> str:
    with api.Study.open(options.study) as study:
        moves = [move for place in options.places for move in api.relink(study, place)]
        files = api.study_files(study)
    lines = [f"relinked {old} -> {new}" for old, new in moves]
    lines += [
        f"{each.state:8} {each.path}{'' if each.in_use else ' (for undo or redo)'}"
        for each in files
        if each.state != "present" or not moves
    ]
    return "\n".join(lines) or "The study reads no file."


def numbered(study: api.Study, number: int) -> api.Item:
    if item := study.graph.get(number):
        return item
    raise api.InputError(f"The study has no result {number}. disk-use lists the numbers.")


def _disk_use(options: argparse.Namespace) -> str:
    with api.Study.open(options.study) as study:
        chosen = [numbered(study, number) for number in options.clear_result]
        freed = sum(api.clear_results(study, what) for what in (chosen, options.clear) if what)
        use = api.disk_use(study)
    if options.json:
        results = [
            {"number": each.item.number, "label": each.item.label}
            | {"size": each.size, "cleared": each.cleared, "kept": each.kept}
            for each in use.results
        ]
        facts = {"total": use.total, "files": use.files, "clearable": use.clearable}
        return json.dumps(facts | {"freed": freed, "results": results}, indent=2)
    lines = [
        f"{each.item.number:4} {'cleared' if each.cleared else size_text(each.size):>9}  "
        + " ".join(each.item.label.split())
        + (f"  (kept: {each.kept})" if each.kept and not each.cleared else "")
        for each in sorted(use.results, key=lambda each: -each.size)
    ]
    lines.append(f"In all {size_text(use.total)}, with {size_text(use.files)} of other files.")
    lines += [f"--clear {what} frees {size_text(size)}" for what, size in use.clearable.items()]
    return "\n".join(lines + [f"Freed {size_text(freed)}."] * bool(chosen or options.clear))
