import pytest

from workbench.core.errors import FileError
from workbench.gui.shell import warm_up


@pytest.mark.parametrize("cache", ["full", "empty", "blocked"])
def test_the_windows_process_compiles_only_the_first_page(cache, monkeypatch):
    ready, runs = [], []

    def compile_kernels():
        if cache == "blocked":
            raise FileError("It cannot be written.")
        runs.append(len(ready))

    monkeypatch.setattr(warm_up.opengl, "is_available", lambda: True)
    monkeypatch.setattr(warm_up, "compile_kernels", compile_kernels)
    monkeypatch.setattr(warm_up, "is_compiled", lambda _use: cache == "full" or bool(runs))
    monkeypatch.setattr(warm_up, "make_ready", lambda use: ready.append(use.name))
    warm_up.warm_up()
    page = ["extend_envelope", "paint_envelope"]
    assert runs == [len(page)] * (cache == "empty")
    if cache == "blocked":
        assert ready == page
    else:
        assert ready[:2] == page and {"decode", "accumulate", "solid_angles"} <= set(ready)
