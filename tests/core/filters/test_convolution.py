import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench.core.filters import convolution
from workbench.core.filters.fir import convolve_segments


@pytest.fixture(scope="module", autouse=True)
def always_compiled():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(convolution, "_FEWEST_ROWS", 1)
        patch.setattr(convolution, "_FEWEST_VALUES", 0)
        yield


def by_scipy(data, taps):
    half = len(taps) // 2
    wide = np.pad(data, ((0, 0), (half, half)), "reflect", reflect_type="odd")
    return scipy.signal.fftconvolve(wide, taps[None], "valid", axes=1)


@settings(deadline=None)
@given(
    ends=st.sets(st.integers(0, 5000), min_size=2, max_size=2),
    half=st.integers(0, 1200),
    chosen=st.lists(st.booleans(), min_size=1, max_size=40),
)
def test_any_range_of_rows_in_any_units_equals_scipys(ends, half, chosen):
    random, chosen = np.random.default_rng(half), np.array(chosen)
    units = 10.0 ** random.integers(-15, 4, (len(chosen), 1))
    data = random.standard_normal((len(chosen), 5000))
    taps = random.standard_normal(2 * half + 1) / (2 * half + 1) ** 0.5
    expected = np.where(chosen[:, None], by_scipy(data, taps), data)[:, slice(*sorted(ends))]
    ours = convolve_segments(data * units, taps, chosen, *sorted(ends))
    np.testing.assert_allclose(ours / units, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_flat_and_broken_rows_neither_give_nor_take(gap):
    data, taps = np.random.default_rng(0).standard_normal((20, 9000)), np.hanning(101) / 50
    data[3] = 0
    expected = by_scipy(data, taps)
    expected[5, :7000] = by_scipy(data[[5], :7000], taps)
    expected[5, 7010:] = by_scipy(data[[5], 7010:], taps)
    data[5, 7000:7010], expected[5, 7000:7010] = gap, np.nan
    ours = convolve_segments(data, taps, np.ones(20, bool), 0, 9000)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-12)
    assert not ours[3].any()


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    data, results = np.random.default_rng(0).standard_normal((70, 3000)), []
    for threads in "13":
        monkeypatch.setenv("MEG_WORKBENCH_THREADS", threads)
        results.append(convolve_segments(data, np.hanning(301), np.ones(70, bool), 0, 3000))
    np.testing.assert_array_equal(*results)
