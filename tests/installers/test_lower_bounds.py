"""The versions that pyproject.toml allows."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from installers.bundle.contents import PACKAGE_DATA

CHECKOUT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
NEEDED = {
    canonicalize_name(each.name): each.specifier
    for each in map(
        Requirement, [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dask"]]
    )
}
# Between them, these use each of the libraries.
SAMPLE = [
    "core/filters/test_filters.py",
    "diagnostics",
    "gui/views/test_cortex.py",
    "gui/test_help.py",
    "gui/shell/test_shell.py",
    "io/anatomy/test_files.py",
    "io/results/test_annotations.py",
    "io/test_bids.py",
    "io/test_dicom.py",
    "io/test_spellings.py",
    "report/test_report.py",
    "steps/cleaning/test_artefacts.py",
    "steps/cleaning/test_ica.py",
    "steps/anatomy/test_segmentation.py",
    "study/replay/test_export.py",
    "study/storage/faults/test_ending.py",
    "study/steps/test_step.py",
]


def test_libraries_whose_data_we_read_are_capped():
    own_data = {"dask", "distributed", "mne_bids", "pyvista"}  # Bundled for their own code.
    for name in {*PACKAGE_DATA, "matplotlib", "qtawesome"} - own_data:
        assert {each.operator for each in NEEDED[canonicalize_name(name)]} & {"<", "=="}, name


def test_the_pinned_versions_are_allowed():
    lines = (CHECKOUT / "installers" / "constraints.txt").read_text("utf-8").splitlines()[1:]
    pinned = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    assert [name for name, allowed in NEEDED.items() if pinned[name] not in allowed] == []


@pytest.mark.slow
def test_the_product_works_on_its_lower_bounds(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path / "compiled")

    def run(*command):
        done = subprocess.run(
            command, cwd=CHECKOUT, env=environment, capture_output=True, text=True, timeout=3000
        )
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-3000:]

    lowest = [
        f"{name}=={next(each.version for each in allowed if each.operator in ('>=', '=='))}"
        for name, allowed in NEEDED.items()
    ]
    uv, folder = [sys.executable, "-m", "uv"], tmp_path / "env"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    run(*uv, "venv", "--python", sys.executable, folder)
    tools = ["hypothesis", "pytest", "pytest-qt", "pytest-xdist"]
    run(*uv, "pip", "install", "--python", python, "--editable", ".", *lowest, *tools)
    files = [f"tests/{name}" for name in SAMPLE]
    run(python, "-m", "pytest", "-q", "--tb=short", "--basetemp", tmp_path / "tests", *files)
