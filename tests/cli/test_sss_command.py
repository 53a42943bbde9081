import mne
import pytest

from tests.support.sss import ratio


def test_the_written_file_records_the_processing(run, data, tmp_path):
    raw, folder = data / "vectorview/sample_audvis_raw.fif", data / "maxfilter"
    files = {"calibration": folder / "sss_cal_3053.dat", "cross_talk": folder / "ct_sparse.fif"}
    line = "sss {raw} --origin 0 0 40 --frame head --calibration {calibration} --cross-talk "
    line += "{cross_talk} --temporal 2000 --no-regularize --no-detect-bads -o a_raw_sss.fif"
    assert run(line, raw=raw, **files)[0] == 0
    ours, original = (mne.io.read_raw(each, verbose="error") for each in ("a_raw_sss.fif", raw))
    options = {"st_duration": 2, "st_overlap": False, "regularize": None, "verbose": "error"}
    theirs = mne.preprocessing.maxwell_filter(original, (0, 0, 0.04), **files, **options)
    assert ratio(ours.get_data("meg"), theirs.get_data("meg")) > 1000
    assert ours.info["bads"] == ["EEG 053"]
    assert mne.compute_rank(ours.copy().pick("meg"), "info", verbose="error") == {"meg": 80}
    code, _, error = run("sss a_raw_sss.fif -o b_raw_sss.fif")
    assert (code, "through SSS already (rank 80)" in error) == (2, True)
    assert not (tmp_path / "b_raw_sss.fif").exists()


def test_a_shielded_empty_room_comes_out_as_an_ordinary_file(run, data):
    code, _, error = run(
        "sss {raw} -o a_raw.fif", raw=data / "maxfilter/test_move_anon_erm_raw.fif"
    )
    assert (code, "device frame" in error) == (0, True)
    ours = mne.io.read_raw("a_raw.fif", verbose="error")
    assert not ours.info.get("maxshield")


def test_mne_refuses_to_do_it_again(run, simulated_raw):
    assert run("sss {raw} --origin 0 0 40 -o a_raw.fif", raw=simulated_raw)[0] == 0
    ours = mne.io.read_raw("a_raw.fif", verbose="error")
    with pytest.raises(RuntimeError, match="already"):
        mne.preprocessing.maxwell_filter(ours, (0, 0, 0.04), verbose="error")


def test_another_measurement_is_a_destination(run, data, simulated_raw):
    other = data / "vectorview/left_auditory-ave.fif"
    line = "sss {raw} --origin 0 0 40 --destination {other} -o a_raw.fif"
    assert run(line, raw=simulated_raw, other=other)[0] == 0
    ours, theirs = (mne.io.read_info(each, verbose="error") for each in ("a_raw.fif", other))
    assert ours["dev_head_t"]["trans"] == pytest.approx(theirs["dev_head_t"]["trans"], abs=1e-6)
