import json
import shutil

from workbench import api


def test_a_study_is_relinked_packed_unpacked_and_cleared(run, tmp_path, simulated_raw):
    with api.Study.create(tmp_path / "a.study") as study:
        study.run(api.average, shutil.copy(simulated_raw, tmp_path / "a_raw.fif"), "1")
    (tmp_path / "a_raw.fif").rename(tmp_path / "b_raw.fif")
    assert run("relink a.study")[1].split() == ["missing", str(tmp_path / "a_raw.fif")]
    code, _, error = run("pack a.study -o x.study.zip")
    assert code == 2 and "Relink" in error and error.count("\n") == 1
    assert run("relink a.study .")[1].endswith(f"-> {tmp_path / 'b_raw.fif'}\n")
    assert run("pack a.study -o x.study.zip")[0] == 0
    assert run("unpack x.study.zip")[1] == f"Wrote {tmp_path / 'x.study'}\n"
    assert "(kept: needed for browsing)" in run("disk-use x.study")[1]
    assert "no result 9" in run("disk-use x.study --clear-result 9")[2]
    use = json.loads(run("disk-use x.study --clear all --json")[1])
    assert [each["cleared"] for each in use["results"]] == [False, True]
    assert use["freed"] > 300_000 and use["files"] == simulated_raw.stat().st_size
