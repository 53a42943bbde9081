"""Batches on a real Dask scheduler and real workers, all on the loopback address."""

import contextlib
import os
import select
import shutil
import socket
import subprocess
import sys

import dask.distributed
import numpy as np
import psutil
import pytest

from tests.support import batches, cohort
from tests.support.batches import calls, until
from workbench import api
from workbench.core.feedback import reporting_to

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses signals and `resource`")


@pytest.fixture
def recipe(tmp_path):
    batches.install_probe()
    return batches.recipe(tmp_path, batches.DIPOLE + batches.PROBE)


@pytest.mark.slow
def test_work_waits_for_a_worker_that_joins_late(tmp_path):
    paths = cohort.write_files(tmp_path / "data", 1)
    recipe, seen = batches.recipe(tmp_path, batches.AVERAGE), []
    with batches.scheduler(tmp_path) as (address, _), contextlib.ExitStack() as stack:

        def join(outcome):
            seen.append(outcome.state)
            if "no workers yet" in outcome.cause:
                stack.enter_context(batches.worker(address, tmp_path, "--no-nanny"))

        [outcome] = api.run_batch(recipe, paths, tmp_path / "out", 1, address, on_update=join)
    assert list(dict.fromkeys(seen)) == ["waiting", "running", "done"]
    with api.Study.create(tmp_path / "direct") as study:
        api.apply_recipe(api.read_recipe(recipe), study, paths[0])
    assert np.array_equal(batches.numbers(outcome.study), batches.numbers(study.folder))


def test_an_unreachable_scheduler_and_a_missing_dask_get_one_line(tmp_path, monkeypatch):
    arguments = batches.recipe(tmp_path, batches.AVERAGE), "a.fif", tmp_path / "out"
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(api.InputError, match=f"No Dask scheduler can be reached at {address}"):
            api.run_batch(*arguments, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(api.InputError, match=r"project's folder.*\.\[dask\]"):
            api.run_batch(*arguments, scheduler=address)


def test_connecting_can_be_cancelled(tmp_path):
    recipe = batches.recipe(tmp_path, batches.AVERAGE)
    with socket.create_server(("127.0.0.1", 0)) as mute:

        def cancel(_fraction):
            if select.select([mute], [], [], 0)[0]:
                raise api.CancelledError

        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        brief = dask.config.set({"distributed.comm.timeouts.connect": "3s"})
        with brief, reporting_to(cancel), pytest.raises(api.CancelledError):
            api.run_batch(recipe, "a.fif", tmp_path / "out", scheduler=address)


@pytest.mark.slow
def test_eight_subjects_one_corrupt_equal_the_serial_run(tmp_path, recipe, home):
    paths, out = cohort.write_files(tmp_path / "data", 8), tmp_path / "out"
    cohort.corrupt(paths[4])
    with (
        batches.scheduler(tmp_path) as (address, _),
        batches.worker(address, tmp_path, "--nworkers", 2),
    ):
        batches.wait_for_workers(address, 2)
        with batches.command(recipe, *paths, "--out", out, "--scheduler", address) as run:
            printed, errors = run.communicate()
    assert run.returncode == 2 and "7 done, 1 failed" in printed
    [line] = [
        line for line in errors.splitlines() if not line.startswith(("warning: sub-", "note: sub-"))
    ]
    assert line.startswith("error: sub-05_raw:") and "cut short" in line
    assert {count for call in calls(home) for count in call["threads"]} == {1}
    serial = [e for e in api.run_batch(recipe, paths, tmp_path / "serial") if e.state == "done"]
    assert len(serial) == 7
    for each in serial:
        assert np.array_equal(batches.numbers(out / each.study.name), batches.numbers(each.study))


@pytest.mark.slow
def test_a_worker_is_killed_then_the_run_and_it_still_completes(tmp_path, recipe, home):
    paths, out = cohort.write_files(tmp_path / "data", 4), tmp_path / "out"
    decided = batches.probed(paths, n2="hold", n4="crash")
    arguments = (
        recipe,
        *paths,
        "--out",
        out,
        "--decisions",
        batches.decisions_file(tmp_path, decided),
    )

    def held():
        return [call["pid"] for call in calls(home) if call["tag"] == "2"]

    with (
        batches.scheduler(tmp_path) as (address, _),
        batches.worker(address, tmp_path, "--nworkers", 2),
    ):
        with batches.command(*arguments, "--scheduler", address) as run:
            psutil.Process(until(held)[0]).parent().kill()
            until(lambda: len(held()) == 2 and batches.is_gone(held()[0]))
            run.kill()
        with batches.command(*arguments, "--scheduler", address) as run:
            until(lambda: len(held()) == 3)
            assert batches.is_gone(held()[1])
            (home / "go").touch()
            printed, errors = run.communicate()
    assert "3 done, 1 failed" in printed and "error: sub-04_raw: Tried twice" in errors
    for each in api.run_batch(recipe, paths[:3], tmp_path / "serial"):
        assert np.array_equal(batches.numbers(out / each.study.name), batches.numbers(each.study))


@pytest.mark.slow
def test_a_lost_scheduler_gets_one_line_and_stops_the_work(tmp_path, recipe, home):
    paths = cohort.write_files(tmp_path / "data", 1)
    decisions = batches.decisions_file(tmp_path, batches.probed(paths, n1="hold"))
    arguments = recipe, *paths, "--out", tmp_path / "out", "--decisions", decisions
    with batches.scheduler(tmp_path) as (address, process), batches.worker(address, tmp_path):
        batches.wait_for_workers(address, 1)
        with batches.command(*arguments, "--scheduler", address) as run:
            [call] = until(lambda: calls(home))
            process.kill()
            [line] = run.communicate()[1].splitlines()
        until(lambda: batches.is_gone(call["pid"]))
    assert run.returncode == 2 and "was lost" in line


@pytest.mark.slow
@pytest.mark.parametrize(
    ("difference", "message"),
    [
        ("import workbench; workbench.__version__ = '0.0.9'", "has MEG Workbench 0.0.9, not"),
        ("import sys; sys.modules['workbench'] = None", "lacks MEG Workbench"),
        (
            "import os; from genericpath import exists as there\n"
            "os.path.exists = lambda path: '/unshared/' not in str(path) and there(path)",
            "cannot write to .*unshared. .*shared storage",
        ),
    ],
    ids=["version", "installation", "storage"],
)
def test_an_unfit_worker_is_named_before_any_work(tmp_path, recipe, difference, message):
    (preload := tmp_path / "difference.py").write_text(difference)
    with (
        batches.scheduler(tmp_path) as (address, _),
        batches.worker(address, tmp_path, "--no-nanny", "--preload", preload),
    ):
        batches.wait_for_workers(address, 1)
        with pytest.raises(api.InputError, match=rf"The worker tcp://127\S+ {message}"):
            api.run_batch(recipe, "a.fif", tmp_path / "unshared", scheduler=address)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_follows_dasks_own_configuration(tmp_path, recipe, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True)
    (configuration := tmp_path / "dask").mkdir()
    own = f"{{cert: {certificate}, key: {key}}}"
    (configuration / "tls.yaml").write_text(
        "distributed:\n  comm:\n    require-encryption: true\n    default-scheme: tls\n"
        f"    tls: {{ca-file: {certificate}, scheduler: {own}, worker: {own}, client: {own}}}\n"
    )
    monkeypatch.setenv("DASK_CONFIG", os.fspath(configuration))
    arguments = recipe, *cohort.write_files(tmp_path / "data", 1), "--out", tmp_path / "out"
    with batches.scheduler(tmp_path) as (address, _), batches.worker(address, tmp_path):
        assert address.startswith("tls://")
        with batches.command(*arguments, "--scheduler", address) as run:
            assert "1 done, 0 failed" in run.communicate()[0]
        monkeypatch.delenv("DASK_CONFIG")
        with batches.command(*arguments, "--scheduler", address) as run:
            [line] = run.communicate()[1].splitlines()
    assert run.returncode == 2 and "TLS settings" in line
