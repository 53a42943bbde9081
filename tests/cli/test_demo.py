import re
from pathlib import Path

import numpy as np

from workbench import api
from workbench.demo.patient import RESPONSES


def test_the_demo_finds_its_simulated_sources(run, monkeypatch, note_figure):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    code, out, err = run("demo --out here")
    assert (code, err) == (0, "")
    assert out.startswith("SIMULATED")
    assert "No window opened: there is no display" in out
    with api.Study.open("here") as study:
        assert not any(map(study.is_stale, study.graph))
        fits = [study.result(item) for item in study.graph.holding(api.Dipoles)]
        [model] = map(study.result, study.graph.holding(api.DipoleModel))
        images = [study.result(item) for item in study.graph.holding(api.SourceEstimate)]
    for image in images:
        peak = image.sources.positions[image.at(0.035).argmax()]
        peak = image.head_to_mri.inverse().move(peak, "mri") * 1e3
        assert np.linalg.norm(peak - RESPONSES[2].position) < 15, image.title
    assert [each.method for each in images] == ["sLORETA", "MCE"]
    left_to_right = model.dipoles.position[np.argsort(model.dipoles.position[:, 0])] * 1e3
    np.testing.assert_allclose(left_to_right, [each.position for each in RESPONSES[:2]], atol=5)
    assert "SI and SII lock at 38 Hz" in out
    assert abs(float(re.search(r"The muscle follows .* by (\S+) ms", out)[1]) - 20) < 2
    assert re.search(r"Rank after SSS: [67]\d\n", out)
    errors = re.findall(r"(?:Hand N20m|temporal spikes).*: (\S+) mm from", out)
    assert len(errors) == 3 and max(map(float, errors)) < 5
    assert Path("here/report.pdf").read_bytes().startswith(b"%PDF")
    assert api.read("here/navigator").t1.data.ndim == 3
    assert "MEG 1043 is noisy" in out
    for fit, response in zip(fits, (*RESPONSES, RESPONSES[0]), strict=True):
        error = np.linalg.norm(fit.position[0] * 1e3 - response.position)
        note_figure(response.name, error)
        assert error < 5
        assert f"{error:.1f}" in out

    assert "--overwrite" in run("demo --no-gui --out here")[2]
    Path("here/notes.txt").write_text("mine")
    assert "also holds notes.txt" in run("demo --no-gui --out here --overwrite")[2]
    assert Path("here/notes.txt").exists()
