import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import simulate
from workbench import api
from workbench.io.fif import buffer_writing
from workbench.io.fif.buffers import buffers_of
from workbench.io.fif.outline import walked
from workbench.io.fif.tags import ID_TYPE


@pytest.fixture(scope="module", params=["short", "int", "single", "double"])
def raw(request, tmp_path_factory):
    """Split files of each sample type, with a gain for each channel."""
    raw = simulate.plain_raw(np.random.default_rng(0).integers(-99, 99, (40, 9000)), first_samp=77)
    for number, channel in enumerate(raw.info["chs"]):
        channel["cal"] = 1 / (number + 1)
    path = tmp_path_factory.mktemp("buffers") / "x_raw.fif"
    options = {"split_size": 2**20 + 700_000, "buffer_size_sec": 4.2, "fmt": request.param}
    return mne.io.read_raw(simulate.saved(raw, path, **options), verbose="error")


@given(
    ends=st.sets(st.integers(0, 9000), min_size=2, max_size=2),
    channels=st.lists(st.integers(0, 39), min_size=1, unique=True) | st.just(list(range(40))),
)
def test_any_range_of_any_channels_equals_mnes(raw, ends, channels):
    ours = buffers_of(raw).read(*sorted(ends), np.array(channels))
    np.testing.assert_array_equal(ours, raw.get_data(channels, *sorted(ends)))


@pytest.mark.parametrize("channels", [range(40), [39, 2, 17], [5, *range(9, 28), *range(32, 40)]])
@pytest.mark.parametrize("ends", [(13, 8990), (4197, 4209), (0, 7)])
def test_the_kernel_for_large_reads_equals_mne(raw, channels, ends, monkeypatch):
    monkeypatch.setattr("workbench.io.fif.buffers._WORTH_THE_KERNEL", 0)
    ours = buffers_of(raw).read(*ends, np.array(channels))
    np.testing.assert_array_equal(ours, raw.get_data(list(channels), *ends))


def test_a_file_cut_short_after_opening_is_refused(tmp_path):
    path = simulate.saved(simulate.plain_raw(np.ones(50_000)), tmp_path / "x_raw.fif")
    recording = api.read(path)
    assert recording.read(0, 1) == 1
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(api.FileError, match="cut short"):
        recording.read()


@pytest.mark.parametrize("sfreq", [1000.0, 600.615])
def test_buffers_written_directly_are_the_bytes_that_mne_writes(sfreq, tmp_path, monkeypatch):
    samples = np.random.default_rng(0).standard_normal((37, 70_013)) * 1e-5
    samples[3, 50] = np.nan
    raw = simulate.plain_raw(samples, sfreq=sfreq, first_samp=77)
    for number, channel in enumerate(raw.info["chs"]):
        channel["cal"], channel["range"] = 1 / (number + 1), 0.3
    raw.set_annotations(mne.Annotations([1, 60], [2, 0], ["BAD_cough", "late"]))
    recording, contents = api.read(simulate.saved(raw, tmp_path / "x_raw.fif", fmt="double")), []
    for least in (np.inf, 0):
        monkeypatch.setattr(buffer_writing, "_WORTH_THE_KERNEL", least)
        api.write(recording, path := tmp_path / "copy_raw.fif", overwrite=True)
        with walked(path) as (file, tags):
            contents.append([(e.kind, e.content(file)) for e in tags if e.code != ID_TYPE])
    assert contents[0] == contents[1]
    assert buffer_writing.is_worth_filling(recording, path)
