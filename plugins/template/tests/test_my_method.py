from workbench import api
from workbench.api import testing


def test_the_curve_peaks_with_the_simulated_source():
    source = testing.Source(waveform=testing.bump(latency=120))
    curve = api.my_method(testing.averages([source]), smooth=10)
    assert abs(curve.times[curve.values[0].argmax()] - 0.120) < 0.005


def test_the_contract():
    testing.check_plugin("my_method")
    testing.check_step(api.my_method, testing.averages(), smooth=10)
