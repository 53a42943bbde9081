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


def write_batch(folder):
    """Return the folder of a batch's matrices, whose table is in `data` beside it.

    R1 with R4 is weaker in 6 patients than in 6 controls. The first has two runs, and the group of
    a 13th person is not known.
    """
    random, rows = np.random.default_rng(3), ["name,state,recording"]
    values = 0.1 + 0.02 * random.standard_normal((14, 8, 8))
    values[6:13, 1, 4] += 0.3
    (data := folder / "data").mkdir()
    table(data, group=[*groups(6, 6), "n/a"], age=random.integers(20, 70, 13))
    for name, matrix in zip([*ids(13), "sub-01_run-2"], matrices(values), strict=True):
        api.write(matrix, file := data / f"{name}.npz")
        with api.Study.create(folder / "results" / f"{name}.study") as study:
            study.run("read", file)
        rows.append(f"{name},done,{file}")
    (folder / "results/summary.csv").write_text("\n".join(rows) + "\n")
    (folder / "results/summary.html").write_text("")
    return folder / "results"
