"""Inputs past the documented limits. Run as a module, it caps its own memory and time."""

import base64
import gzip
import io
import json
import resource
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np

from tests.support import simulate
from tests.support.fuzz import processor_cap
from workbench import api
from workbench.batch.cases import read_decisions
from workbench.io import formats
from workbench.io.files import archives
from workbench.study.storage.codec import Codec

MEMORY, SECONDS = 3 << 30, 20


def _zip_that_claims(path, size, name="data.npy", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as zipped:
        zipped.writestr(name, b"x")
        zipped.getinfo(name).file_size = size
    return path


def _gzip_of_zeros(path):
    """A FIF file's first tag, then 16 GiB."""
    start = gzip.compress(struct.pack(">iiii", 100, 31, 20, 0))
    path.write_bytes(start + gzip.compress(bytes(1 << 24)) * 1024)
    return path


def _inline_array(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return json.dumps(
        {"root": {"npy": base64.b64encode(header.getvalue()).decode()}, "records": []}
    )


def cases(folder):
    """Words of the expected refusal, and the call that must give it."""
    recording = simulate.recording_of(simulate.evoked_raw())

    def file(name, text="", size=None):
        with (folder / name).open("w") as opened:
            opened.write(text)
            opened.truncate(size)
        return folder / name

    def events(text, size=None):
        return formats.read_events(file("x.csv", text, size), recording)

    def unpack(size, name):
        return api.unpack_study(_zip_that_claims(folder / "x.study.zip", size, name))

    return [
        ("over 200 MB", lambda: events("onset,value\n", 1 << 28)),
        ("2,000,000 lines", lambda: events("onset,value\n" + "1,1\n" * 2_000_001)),
        ("2,000 columns", lambda: events("onset,value" + ",a" * 9000 + "\n1,1" * 9000)),
        ("20,000,000 cells", lambda: events("onset,value\n" + "," * 41_000_000)),
        ("is not a number", lambda: events("onset,value\n" + "1" * 130_000 + "x,1")),
        ("no row of column titles", lambda: events('"' + "a\n" * 1_000_000)),
        ("no comment line", lambda: api.read(file("x.dip", "a" + " " * 2_000_000 + "b"))),
        ("2,000,000 dipoles", lambda: api.read(file("x.bdip", "x", 196 * 2_000_001))),
        ("over 2 MB", lambda: api.read_recipe(file("x.toml", "#", 1 << 28))),
        ("nested too deeply", lambda: read_decisions(file("x.toml", "a." * 500_000 + "a = 1"))),
        ("named by its role", lambda: api.read_recipe(file("x.toml", _RECIPE_LEADING_OUT))),
        ("100 times", lambda: api.read(_zip_that_claims(folder / "x.npz", 1 << 34))),
        ("100 times", lambda: api.read(_zip_that_claims(folder / "x.tracks", 1 << 34))),
        ("100 times", lambda: api.read(_gzip_of_zeros(folder / "x_raw.fif.gz"))),
        (
            "unusually",
            lambda: api.read(_zip_that_claims(folder / "x.zip", 1, "a", zipfile.ZIP_BZIP2)),
        ),
        ("100 times", lambda: unpack(1 << 34, "a")),
        ("4 TiB", lambda: unpack(archives.MOST_BYTES + 1, "a")),
        ("leads outside", lambda: unpack(1, "../a")),
        ("stated size", lambda: Codec(folder).loads(_inline_array((10**6, 10**6)))),
        ("damaged", lambda: Codec(folder).loads('{"root": {"array": "../../x"}, "records": []}')),
        ("longer than the recording", lambda: api.average(recording, window=(0, 1e9))),
        ("±1,000,000,000 ms", lambda: api.average(recording, window=(0, 1e308))),
        ("±1,000,000 Hz", lambda: api.resample(api.average(recording), 1e9)),
        ("Choose another rate", lambda: api.resample(api.average(recording), 1e6)),
        ("±10,000 mm", lambda: api.head_model(recording, sphere=(0, 0, 1e9))),
        ("1000 frequencies", lambda: api.tfr(recording, event="1", frequencies=(20, 30, 1e-5))),
        ("equal to 1000000", lambda: api.cluster_test(recording, permutations=10**9)),
        ("equal to 2", lambda: api.source_space(api.Anatomy("none"), spacing=0.001)),
        ("too long for a channel", lambda: api.spectrum(recording, channels="[" * 100_000)),
    ]


_RECIPE_LEADING_OUT = '[steps.a]\nstep = "read"\npath = { file = "../x" }\n'


def main(folder):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    wrong = []
    for words, call in cases(folder):
        try:
            with processor_cap(SECONDS):
                call()
            wrong.append(f"Not refused: {words}")
        except api.WorkbenchError as error:
            if words not in str(error):
                wrong.append(f"Not for {words!r}: {str(error)[:300]}")
    return "\n".join(wrong) or None


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
