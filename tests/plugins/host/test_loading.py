"""Finding, loading, switching and reloading plugins, sound and broken."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.plugins import HEADING, listed, put
from workbench import api, places
from workbench.cli import main
from workbench.core.record import RECORD_TYPES
from workbench.io import formats, writers

COUNTER = '''
@api.record("counter.count")
class Count:
    value: int

@api.step("Count")
def count_up(start: int = 0) -> Count:
    """Count one
    further.

    And no more."""
    return Count(start + 1)

@api.step("Double")
def count_twice(count: Count) -> api.Table:
    return api.Table(("value",), ((2 * count.value,),))

@api.reader(".count")
def read(path):
    return Count(int(path.read_text()))

@api.writer(Count, ".count")
def write(count, path):
    path.write_text(str(count.value))

@api.writer(api.Table, ".rows.csv")
def write_rows(table, path):
    path.write_text(repr(table.rows))
'''
TABLE = api.Table(("a",), ((1,),))

pytestmark = pytest.mark.usefixtures("forgetting_plugins")


@pytest.fixture
def counter():
    put("counter.py", COUNTER, HEADING)
    return listed("counter")


def test_a_plugin_is_listed_without_running(counter):
    assert (counter.title, counter.origin, counter.tags) == ("A trial", "user", ("counter.count",))
    assert counter.steps[0][:4] == ("count-up", "Count", "Plugins", "Count one further.")
    assert (counter.enabled, counter.loaded, counter.error) == (True, False, None)
    assert api.plugin_of("counter.count") is counter
    assert api.plugin_of("dipoles") is None
    assert not hasattr(api, "count_down")
    assert not counter.loaded


def test_each_kind_of_use_loads_it(tmp_path, capsys):
    (tmp_path / "x.COUNT").write_text("7")
    uses = [
        lambda: api.count_up(2).value == 3,
        lambda: api.find_step("count-up")(2).value == 3,
        lambda: api.read("x.COUNT").value == 7,
        lambda: (
            not api.write(TABLE, "x.rows.csv")
            and (tmp_path / "x.rows.csv").read_text() == "((1,),)"
        ),
        lambda: main(["count-twice", "x.COUNT"]) == 0 and "14" in capsys.readouterr().out,
    ]
    for use in uses:
        path = put("counter.py", COUNTER, HEADING)
        api.write(TABLE, "plain.csv", overwrite=True)
        assert not listed("counter").loaded
        assert use()
        assert listed("counter").loaded
        path.unlink()
        api.plugins()
        assert "count-up" not in api.STEPS


def test_threads_share_one_import(counter):
    with ThreadPoolExecutor(4) as pool:
        assert len({type(each) for each in pool.map(lambda n: api.count_up(n), range(8))}) == 1


def test_help_lists_the_commands_and_imports_no_plugin(counter):
    script = (
        "import sys; from workbench.cli import main\n"
        "try: main(['--help'])\n"
        "finally: print([m for m in sys.modules if m.startswith(('plugins', 'workbench_'))])"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "Count one further." in out
    assert "track-dipoles" in out
    assert out.endswith("\n[]\n")


@pytest.mark.parametrize(
    ("source", "error"),
    [
        (
            HEADING + COUNTER + "import absent_library",
            "No module named 'absent_library' (bad.py, line",
        ),
        (HEADING + COUNTER + "raise SystemExit(3)", "SystemExit: 3"),
        (HEADING + COUNTER + "def (", "SyntaxError"),
        (HEADING + COUNTER + "\0", "null bytes"),
        (HEADING.replace("1.0", "0.9") + COUNTER, "too old: it needs API 0.9"),
        (HEADING.replace("1.0", "1.99") + COUNTER, "too new"),
        (HEADING.replace("1.0", "2.0") + COUNTER, "too new"),
        (HEADING.replace('"1.0"', "1") + COUNTER, "Add API_VERSION"),
        (
            HEADING + COUNTER.replace("count_twice", "average"),
            "The command average is taken by the program",
        ),
        (HEADING + COUNTER.replace("count_twice", "info"), "The command info is taken"),
        (HEADING + COUNTER.replace("count_twice", "track_dipoles"), "the bundled plugin tracking"),
        (HEADING + COUNTER.replace("counter.count", "dipoles"), "The tag dipoles is taken"),
        (HEADING + COUNTER + "api.record('dipoles')(type('X', (), {}))", "'dipoles' already"),
        (HEADING + COUNTER.replace('reader(".count', 'reader(".csv'), "The ending .csv is taken"),
        (HEADING + COUNTER.replace(".rows.csv", ".csv"), "a writer of Table to .csv already"),
        (HEADING + COUNTER + "api.facts(api.Table)(lambda table: {})", "built-in type"),
        (HEADING + COUNTER + "api.report_section(api.Table)(lambda table: 0)", "built-in type"),
        (HEADING + COUNTER.replace("start: int", "start: dict"), "no form field"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_plugin_is_listed_with_its_error_and_leaves_nothing(source, error, capsys):
    put("bad.py", source)
    put(
        "good.py",
        "@api.step('Good')\ndef good() -> api.Table: return api.Table(('a',), ())",
        HEADING,
    )
    api.good()

    def registered():
        tables = [api.STEPS, RECORD_TYPES, formats.PLUGIN_READERS, *writers.WRITERS.values()]
        return [dict(table) for table in tables]

    before = registered()
    with pytest.raises(api.PluginError, match="The plugin bad cannot be used"):
        api.load_plugin("bad")
    assert error in listed("bad").error
    assert not listed("bad").loaded
    assert registered() == before
    assert main(["good", "-o", "x.csv"]) == 0
    api.write(api.fit_dipole(api.testing.averages(codes=[1]), 100), "dipole.csv")
    assert isinstance(api.read("dipole.csv"), api.Dipoles)
    assert main(["count-up"]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_a_name_that_is_taken_stays_with_the_bundled_plugin():
    put("tracking.py", COUNTER, HEADING)
    assert "The name tracking is taken by the bundled" in listed("tracking").error
    assert hasattr(api.load_plugin("tracking"), "track_dipoles")


def test_a_mended_plugin_loads():
    put("mended/__init__.py", "from .inner import count_up", HEADING)
    put("mended/inner.py", COUNTER + "1 / 0", HEADING)
    with pytest.raises(api.PluginError, match=r"ZeroDivisionError.*inner\.py"):
        api.count_up()
    put("mended/inner.py", COUNTER, HEADING)
    assert api.count_up().value == 1
    assert listed("mended").error is None


def test_broken_views_leave_the_steps_working():
    put("viewed/__init__.py", COUNTER, HEADING)
    put("viewed/views.py", "raise RuntimeError('no paint')")
    with pytest.raises(api.PluginError, match="no paint"):
        listed("viewed").load_views()
    assert "no paint" in listed("viewed").error
    assert api.count_up().value == 1


def test_disabling_and_enabling(counter, capsys):
    count = api.count_up()
    assert main(["plugin", "disable", "counter"]) == 0
    assert (counter.enabled, counter.loaded) == (False, False)
    assert main(["count-up"]) == 2
    assert "meg-workbench plugin enable counter" in capsys.readouterr().err
    assert main(["plugin", "list", "--json"]) == 0
    rows = {row["name"]: row for row in json.loads(capsys.readouterr().out)}
    assert (rows["counter"]["state"], rows["tracking"]["state"]) == ("disabled", "ready")
    assert "template" not in rows
    assert main(["plugin", "enable", "counter"]) == 0
    assert api.count_twice(count).rows == ((2,),)
    api.write(count, "x.count")
    assert api.read("x.count").value == 1
    assert main(["plugin", "enable", "countr"]) == 2


@pytest.mark.parametrize("text", ["", "[1]", '{"disabled": 3}'])
def test_damaged_settings_disable_nothing(counter, text):
    places.settings_folder().mkdir()
    (places.settings_folder() / "plugins.json").write_text(text)
    assert counter.enabled


def test_an_entry_point_is_found(tmp_path, monkeypatch):
    (info := tmp_path / "site" / "lab-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1.0\n")
    points = "[meg_workbench.plugins]\ncounter = some_lab.counter\nlost = some_lab.lost\n"
    (info / "entry_points.txt").write_text(points)
    (package := info.with_name("some_lab")).mkdir()
    (package / "__init__.py").write_text("")
    (package / "counter.py").write_text(HEADING + COUNTER)
    monkeypatch.syspath_prepend(info.parent)
    assert listed("counter").origin == "installed"
    assert "some_lab" not in sys.modules
    assert "some_lab.lost is missing" in listed("lost").error
    assert api.count_up(4).value == 5
    (info / "entry_points.txt").unlink()


def test_a_reload_computes_anew_and_keeps_old_results_usable(counter):
    with api.Study.create("s") as study:
        first = study.run("count-up", 1)
        counter.reload()
        assert study.run("count-up", 1).key == first.key
        before = counter.location.stat()
        put("counter.py", COUNTER.replace("start + 1", "start + 5"), HEADING)
        os.utime(counter.location, ns=(before.st_atime_ns, before.st_mtime_ns))
        counter.reload()
        assert study.result(study.run("count-up", 1)).value == 6
        assert study.result(study.run("count-twice", first)).rows == ((4,),)


def test_a_changed_reader_reads_anew(counter, tmp_path):
    (tmp_path / "x.count").write_text("7")
    with api.Study.create("s") as study:
        first = study.run("read", "x.count")
        put("counter.py", COUNTER.replace("Count(int(", "Count(-int("), HEADING)
        counter.reload()
        second = study.run("read", "x.count")
        assert [study.result(each).value for each in (first, second)] == [7, -7]


def test_a_reader_that_raises_gives_one_line(counter, tmp_path):
    (tmp_path / "x.count").write_text("seven")
    with pytest.raises(api.FileError, match=r"x\.count cannot be read"):
        api.read("x.count")


def test_a_study_outlives_its_plugin(counter):
    with api.Study.create("s") as study:
        count = study.run("count-up", 1)
        table = study.run("count-twice", count)
        study.revise(count, start=10)
    counter.location.unlink()
    api.plugins()
    with api.Study.open("s") as study:
        assert study.result(table).rows == ((4,),)
        with pytest.raises(api.StudyError, match="plugin that is missing"):
            study.result(count)
        with pytest.raises(api.PluginError, match=r"'count-up'.* a plugin that is missing"):
            study.revise(count, start=3)
        with pytest.warns(api.WorkbenchWarning, match="Left stale.*Double"):
            study.recompute()
        assert not study.is_damaged(study.graph[count])
        study.rename(count, "Kept")
        study.copy_to("copy")
    put("counter.py", COUNTER, HEADING)
    with api.Study.open("copy") as study:
        assert not listed("counter").loaded
        assert study.result(count).value == 11
        study.recompute()
        assert study.result(table).rows == ((22,),)


def test_opening_a_study_runs_no_code_from_it(counter, tmp_path, monkeypatch):
    with api.Study.create("s") as study:
        count = study.run("count-up")
    counter.location.unlink()
    api.plugins()
    for folder in (tmp_path / "s", tmp_path / "s" / "plugins"):
        folder.mkdir(exist_ok=True)
        (folder / "counter.py").write_text(HEADING + COUNTER + "Path('ran').touch()")
    monkeypatch.chdir("s")
    monkeypatch.syspath_prepend(tmp_path / "s")
    with api.Study.open(".") as study, pytest.raises(api.StudyError, match="missing"):
        study.result(count)
    assert not (tmp_path / "s" / "ran").exists()
