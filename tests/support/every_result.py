"""One small simulated result of every type that has a writer."""

from dataclasses import replace

import numpy as np

from tests.fixtures import frozen
from tests.support import people
from workbench import api
from workbench.core.record import RECORD_TYPES


def _of_plugins(sensors):
    ones, names = np.ones, ("Signal",)
    density = RECORD_TYPES["tracking.density"](1, np.arange(3), np.zeros(2, int), ones(2))
    mask, rows = np.array([True, False]), np.arange(2)
    fields = {
        "tracking.tracks": (
            *("A", np.arange(2) / 1e3, 1e3, ones((1, 2, 3)), ones((1, 2, 3)), ones((1, 2))),
            *(ones((1, 3)), ones((1, 3)), ones(2), ones((2, 2)), density, ones((1, 3)), 0.005),
            *(ones(3), 1.0, 1.0, 10, "Sphere", "Trials"),
        ),
        "beamformers.virtual-channels": (
            *("Title", names, ones((1, 3)), ones((1, 3)), ones((2, 1, 4)), 1e3, 0.0, False),
            *(ones(1), ones((1, 1)), ones(3), 1.0, ("A note.",)),
        ),
        "tomography.depth-training": ("mft", ones(2), ones(3), ones((2, 3)), ones((2, 3)), 3.0),
        "frequency_tagging.balance": (
            *(sensors, rows, np.array([12.0, 15]), ("face", "house"), ones(2), rows, ones(2), 1.0),
            *(np.array([rows, rows]), ones((2, 2, 2)), mask, ~mask, ones((2, 2))),
        ),
        "single_trials.comparison": (
            *("Title", names, "fT", ones(4), ones((1, 2)), np.array([3, 3]), ones((2, 2, 1, 4))),
            *(ones((2, 2, 1)), ones(1), ones(1), ones(1), "contrast", ones(2), ones(2, int)),
            *(ones((3, 2)), ones((2, 1, 2)), ones(1)),
        ),
    }
    return [RECORD_TYPES[tag](*values) for tag, values in fields.items()]


def _of_rest(regions):
    count = len(regions.names)
    return [
        api.Connectivity("regions", regions.names, 1 - np.eye(count), "wpli", (8, 13), regions),
        api.RegionSpectra("Title", regions, np.arange(4.0), np.ones((count, 4)), (1, 3), 10),
    ]


def _between_people(folder):
    values = np.random.default_rng(0).standard_normal((10, 3, 3))
    values[:5] += 9
    path = people.table(folder, group=people.groups(5, 5), age=[*range(30, 35)] * 2)
    return people.compared(people.matrices(values), path, covariates=["age"])[0]


def every_result(folder):
    """Return them by their types, and the files that they were read from, which are in `folder`."""
    for plugin in api.plugins():
        plugin.load()
    with api.Study.open(api.unpack_study(frozen.ARCHIVE, folder / "a.study")) as study:
        found = {}
        for item in study.graph:
            found.setdefault(type(result := study.result(item)), result)
        found[api.Dipoles] = study.result(study.graph[44])  # These have a review.
        found[api.Recording] = study.result(study.graph[7])  # It has projections and annotations.
        found[api.SkullCalibration] = api.SkullCalibration(0.01, 0.1, "own", 0.035, (0.98, 0.95))
        files = study.graph.files()
    landmarks = api.Points(np.array([[-0.08, 0, 0], [0, 0.08, 0], [0.08, 0, 0]]), "mri")
    found[api.Anatomy] = replace(found[api.Anatomy], landmarks=landmarks)
    found[api.PinnedView] = replace(found[api.PinnedView], anonymous=True)
    trials = found[RECORD_TYPES["single_trials.trials"]]
    columns = {"who": np.full(len(trials), "A"), "when": np.full(len(trials), 19610417.0)}
    found[type(trials)] = replace(trials, columns=columns)
    more = [
        _between_people(folder),
        *_of_rest(found[api.Regions]),
        api.navigator_images([found[api.Dipoles]], found[api.Coregistration]),
        api.HeadPositions(np.arange(2.0), np.array([np.eye(4)] * 2), *np.ones((3, 2))),
        *_of_plugins(found[api.Averages].sensors),
    ]
    return found | {type(each): each for each in more}, files
