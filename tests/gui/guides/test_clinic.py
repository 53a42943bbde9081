"""The clinical guides are true, and so are their counts of clicks."""

import shutil
from pathlib import Path

import pytest

from tests.guides import dipoles, eeg, epilepsy, report
from tests.guides.counting import CountingUser
from workbench import api
from workbench.gui import application

# mne's fits of each half of the helmet at 90 ms.


@pytest.fixture
def counting(qapp, qtbot):
    application.configure(qapp)
    yield (user := CountingUser())
    user.close()


def guide(name):
    return (Path(__file__).parents[3] / "docs" / "guides" / name).read_text("utf-8")


@pytest.mark.slow
def test_from_measured_averages_to_dipoles_on_the_mri(counting, data):
    averages = data / "vectorview" / "left_auditory-ave.fif"
    # Measured data have no truth. test_wizard.py holds the window to mne's fits, with its options.
    with api.collecting_warnings():
        fits = {side: api.fit_dipole(averages, 97, channels=side) for side in ("Left", "Right")}
    expected = {side: fit.position[0] * 1e3 for side, fit in fits.items()}
    dipoles.walk(counting, averages, expected, data / "subjects" / "sample")
    choosing_the_folder = 1
    assert f" {counting.clicks - choosing_the_folder} clicks and no typing" in guide("dipoles.md")
    assert not counting.typed


@pytest.mark.slow
def test_from_simulated_averages_to_dipoles_on_the_template(counting, tmp_path):
    dipoles.walk(counting, *dipoles.simulated(tmp_path))
    assert f" {counting.clicks} clicks and no typing" in guide("dipoles.md") and not counting.typed


@pytest.mark.slow
def test_from_files_to_the_final_report(counting, tmp_path):
    report.walk(counting, *report.simulated(tmp_path), tmp_path / "final.pdf")
    assert f" {counting.clicks} clicks and {counting.typed} typed fields" in guide("report.md")


@pytest.mark.slow
def test_from_the_demo_to_its_radial_source(counting, built_demo, tmp_path):
    eeg.walk(counting, shutil.copytree(built_demo, tmp_path / "demo.study"))


@pytest.mark.slow
def test_from_the_demos_runs_to_reviewed_clusters(counting, tmp_path):
    summary = epilepsy.walk(counting, *epilepsy.simulated(tmp_path))
    assert [line for line in summary.splitlines() if line not in guide("epilepsy.md")] == []
