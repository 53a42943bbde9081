"""Studies on disk: a split recording, and comparing results by their stored numbers."""

import json

import numpy as np

from tests.support import simulate
from workbench.study.storage.codec import Codec


def split_recording(folder, seed=0):
    """The first of three files, and their samples."""
    folder.mkdir(exist_ok=True, parents=True)
    samples = np.random.default_rng(seed).integers(-99, 99, (10, 30_000))
    options = {"split_size": 2**20 + 450_000, "buffer_size_sec": 1}
    path = simulate.saved(simulate.plain_raw(samples), folder / "長_raw.fif", **options)
    assert len(list(folder.glob("長_raw*"))) == 3
    return path, samples


class _ByContent:
    def identify(self, source):
        return source.fingerprints[0]


def _spelt_out(text):
    """Whether two equal records are one object depends on what was in memory, so is left out."""
    document = json.loads(text)

    def expanded(value):
        match value:
            case {"record": int(number)}:
                return expanded(document["records"][number])
            case dict():
                return {name: expanded(each) for name, each in value.items()}
            case list():
                return list(map(expanded, value))
        return value

    return json.dumps(expanded(document["root"]))


def numbers(study, scratch):
    """Every result, bit for bit, without where its recording lies."""
    (scratch / "arrays").mkdir(exist_ok=True)
    codec = Codec(scratch, _ByContent())
    return {item.number: _spelt_out(codec.dumps(study.result(item))) for item in study.graph}


def keys(study):
    return {item.number: item.key for item in study.graph}
