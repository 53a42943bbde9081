"""What the page on size limits promises, in processes that cap their own memory and time."""

import os
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory needs Linux.")
# Each thread reserves address space, which the cap counts.
ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MEG_WORKBENCH_THREADS"], "1"
)


def output_of(module, *arguments):
    command, environment = [sys.executable, "-m", module, *arguments], os.environ | ONE_THREAD
    done = subprocess.run(command, cwd=CHECKOUT, env=environment, capture_output=True, text=True)
    faults = [line for line in done.stdout.splitlines() if "=> FAULT" in line]
    assert done.returncode == 0, "\n".join([*faults, done.stderr])
    return done.stdout


@pytest.mark.slow
def test_what_is_past_a_limit_or_leads_outside_is_refused(tmp_path):
    (folder := tmp_path / "inner").mkdir()
    output_of("tests.io.oversized", folder)
    assert list(tmp_path.iterdir()) == [folder]
    assert not (folder / "x.study").exists()


@pytest.mark.slow
def test_extreme_numbers_in_the_common_steps():
    """Without names, the module tries all steps, for about two minutes."""
    steps = [
        "filter",
        "average",
        "combine",
        "resample",
        "sss",
        "tfr",
        "spectrum",
        "fit-dipole",
        "forward",
        "image",
    ]
    lines = output_of("tests.io.extremes", *steps).splitlines()
    assert {f"{step} => done" for step in steps} <= {*lines}
