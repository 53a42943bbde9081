"""Simulated results of many people, and their table."""

import numpy as np

from workbench import api


def ids(count):
    return [f"sub-{number:02}" for number in range(1, count + 1)]


def table(folder, people=None, **columns):
    """Write a participants.tsv with these columns, and return its path."""
    people = people or ids(len(next(iter(columns.values()))))
    rows = [("participant_id", *columns), *zip(people, *columns.values(), strict=True)]
    path = folder / "participants.tsv"
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def groups(patients, controls):
    return ["patient"] * patients + ["control"] * controls


def matrices(values, measure="envelope", seconds=None, names=None):
    """A `Connectivity` for each of `values` (people, n, n), of which the upper triangle counts."""
    upper = np.triu(values, 1)
    names = names or tuple(f"R{number}" for number in range(values.shape[1]))
    seconds = [60] * len(values) if seconds is None else seconds
    return [
        api.Connectivity("regions", names, e + e.T, measure, (8, 13), segments=int(n), seconds=1.0)
        for e, n in zip(upper, seconds, strict=True)
    ]


def waveforms(values):
    """`Waveforms` at 100 Hz for each of `values` (people, signals, samples)."""
    names = tuple(f"R{number}" for number in range(values.shape[1]))
    return [api.Waveforms("Tone", names, each, 100.0, 0.0, "nAm") for each in values]


def compared(results, path, **options):
    """The test of results that are in the order of `ids`, and its warnings."""
    options = {"people": ids(len(results)), "permutations": 199} | options
    with api.collecting_warnings() as warnings:
        return api.group_test(results, path, **options), warnings
