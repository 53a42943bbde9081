"""Refusing recordings that a step cannot take as the runs of one visit."""

from collections.abc import Sequence
from itertools import combinations

from workbench.core.cleaning.origin import run_of
from workbench.core.data import Recording
from workbench.core.errors import InputError
from workbench.io.files.guarding import noted_files
from workbench.study.patient.headers import header_of, why_apart


def check_runs(recordings: Sequence[Recording], anyones: bool) -> None:
    """Refuse a recording that is given twice; unless they may be `anyones`, another visit's too."""
    numbered = [(number, each, header_of(each, "")) for number, each in enumerate(recordings, 1)]
    for (first, one, ours), (second, other, theirs) in combinations(numbered, 2):
        files = noted_files([one])
        is_one_file = files and files == noted_files([other]) and run_of(one) == run_of(other)
        if one is other or (is_one_file and one.file_offset == other.file_offset):
            raise InputError(f"Runs {first} and {second} are the same recording. Give it once.")
        if not anyones and (reason := why_apart(ours, theirs)):
            raise InputError(f"Runs {first} and {second} do not go together: {reason}.")
