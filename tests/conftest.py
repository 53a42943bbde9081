"""What every test shares: the public test data, a private home folder, repeatable properties."""

import ctypes
import os
import platform
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

CHECKOUT = Path(__file__).resolve().parent.parent

# The same examples on each run; no deadline, since a first call may compile a kernel.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("repeatable")


def pytest_configure():
    """Have glibc reuse large arrays' memory: fresh pages are slow on a virtual machine."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max, arena_max = -1, -4, -8
        for option, value in {trim_threshold: 1 << 30, mmap_max: 0, arena_max: 1}.items():
            ctypes.CDLL(None).mallopt(option, value)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which is not part of the repository."""
    folder = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or CHECKOUT.parent / "shared" / "data")
    if not folder.is_dir():
        reason = f"no test data in {folder}: set MEG_WORKBENCH_TEST_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder.resolve()


@pytest.fixture(scope="session")
def simulated_raw(tmp_path_factory):
    """The file of `tests.support.simulate.evoked_raw`. Copy it before changing it."""
    from tests.support.simulate import evoked_raw, saved

    return saved(evoked_raw(), tmp_path_factory.mktemp("simulated") / "simulated_raw.fif")


@pytest.fixture(scope="session")
def clinic(data, tmp_path_factory):
    """The files of `tests.support.patients.Clinic`. Copy one before changing it."""
    from tests.support.patients import clinic_files

    return clinic_files(data, tmp_path_factory.mktemp("clinic"))


@pytest.fixture
def note_figure(record_property):
    """Put a measured agreement into the JUnit report; docs/methods/validation.md quotes these."""
    return lambda name, value: record_property(name, str(np.asarray(value).tolist()))


@pytest.fixture(scope="module")
def quiet_mne():
    import mne

    with mne.use_log_level("error"):
        yield


@pytest.fixture
def forgetting_plugins(monkeypatch, tmp_path):
    """Work in an empty folder, and unload the test's plugins after it."""
    from workbench import api

    monkeypatch.chdir(tmp_path)
    yield
    monkeypatch.setenv("MEG_WORKBENCH_HOME", str(tmp_path / "empty"))
    api.plugins()


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    """Keep settings, logs and studies out of the user's own folders."""
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("MEG_WORKBENCH_HOME", str(folder))
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each file to one worker, and all window tests to the same one: they share a screen."""
    for item in items:
        windowed = item.path.is_relative_to(CHECKOUT / "tests" / "gui")
        item.add_marker(
            pytest.mark.xdist_group(
                "gui" if windowed else item.nodeid.partition("::")[0].replace("/", "-")
            )
        )
