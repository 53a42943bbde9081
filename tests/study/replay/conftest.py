import shutil

import pytest

from tests.support import cohort
from workbench import api


@pytest.fixture(scope="session")
def subjects(tmp_path_factory):
    return cohort.write_files(tmp_path_factory.mktemp("subjects"), 3)


@pytest.fixture(scope="session")
def room(subjects):
    """A second recording that may lend its noise."""
    return shutil.copy(subjects[2], subjects[2].with_name("empty_room_raw.fif"))


@pytest.fixture
def study(tmp_path):
    with api.Study.create(tmp_path / "first") as study:
        yield study


@pytest.fixture
def other(tmp_path):
    with api.Study.create(tmp_path / "other") as study:
        yield study


@pytest.fixture
def told():
    """The warnings that the caller gets."""
    with api.collecting_warnings() as told:
        yield told
