"""A quick start, and work without a display, depend on what is not imported."""

import subprocess
import sys

import pytest

WINDOW = {"PySide6", "qtpy", "pyqtgraph", "pyvista", "vtk", "vtkmodules"}
SLOW = {"mne", "numba", "matplotlib", "pydantic", "scipy.signal", "scipy.special", "scipy.fft"}


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nexcept SystemExit:\n    pass\nprint(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    return set(done.stdout.decode().splitlines()[-1].split())


@pytest.mark.parametrize(
    "code", ["import workbench.api", "from workbench.cli import main; main(['--help'])"]
)
def test_starting_loads_no_heavy_library(code):
    loaded = modules_after(code)
    assert "workbench.api" in loaded
    assert not loaded & (WINDOW | SLOW)


def test_a_command_loads_no_window(simulated_raw):
    loaded = modules_after(
        f"from workbench.cli import main; main(['average', {str(simulated_raw)!r}])"
    )
    assert "workbench.core.signal.averaging.kernels" in loaded
    assert not loaded & WINDOW
