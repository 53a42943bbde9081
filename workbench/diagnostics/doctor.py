"""The diagnosis of an installation, as data and as text."""

from dataclasses import asdict, dataclass
from typing import Any

from workbench.core.feedback import stage


@dataclass(frozen=True)
class Diagnosis:
    """The findings of `doctor`, as plain values. `str` gives the text that the command prints."""

    program: dict[str, str]
    versions: dict[str, str | None]
    opengl: dict[str, Any]
    threads: dict[str, Any]
    folders: dict[str, dict[str, Any]]
    plugins: list[dict[str, Any]]
    self_test: list[dict[str, Any]]

    @property
    def passed(self) -> bool:
        """Whether every numerical test passed."""
        return all(each["passed"] for each in self.self_test)

    @property
    def warnings(self) -> list[str]:
        """The faults that limit the program without making its numbers wrong."""
        detail = self.opengl["detail"].rstrip(".")
        lines = [] if self.opengl["available"] else [f"3D views cannot be drawn: {detail}."]
        lines += [
            f"The {name} folder cannot be written: {each['path']}"
            for name, each in self.folders.items()
            if not each["writable"]
        ]
        return lines + [
            f"The plugin {each['name']} failed. {each['error']}"
            for each in self.plugins
            if each["state"] == "failed"
        ]

    @property
    def verdict(self) -> str:
        """The self-test's outcome in one line."""
        if self.passed:
            return "The numerical self-test passed."
        return "The numerical self-test FAILED. Do not rely on results: install the program again."

    def as_dict(self) -> dict[str, Any]:
        """Return all the findings as a dict that is fit for JSON."""
        return asdict(self) | {"passed": self.passed, "warnings": self.warnings}

    def __str__(self) -> str:
        lines = []
        for title, rows in _sections(self).items():
            lines += [title, *(f"  {name:<19} {value}" for name, value in rows), ""]
        return "\n".join([*lines, *(f"warning: {each}" for each in self.warnings), self.verdict])


def _test_line(test: dict[str, Any]) -> str:
    found = (
        test["failure"] or f"error {test['error']:.1e}, limit {test['limit']:.0e} ({test['unit']})"
    )
    return f"{'passed' if test['passed'] else 'FAILED'}  {found}"


def _pool_line(pool: dict[str, Any]) -> str:
    known = ", ".join(filter(None, (pool["version"], pool["processor"])))
    return f"{pool['threads']} ({known})" if known else str(pool["threads"])


def _sections(found: Diagnosis) -> dict[str, list[tuple[str, str]]]:
    threads, opengl = found.threads, found.opengl
    return {
        "MEG Workbench": list(found.program.items()),
        "Self-test": [(each["name"], _test_line(each)) for each in found.self_test],
        "OpenGL": [("available" if opengl["available"] else "not available", opengl["detail"])],
        "Threads": [
            ("numerics", f"{threads['numerics']} on {threads['cores']} cores"),
            *((each["library"], _pool_line(each)) for each in threads["pools"]),
        ],
        "Folders": [
            (name, each["path"] + ("" if each["writable"] else " (cannot be written)"))
            for name, each in found.folders.items()
        ],
        "Plugins": [(each["name"], f"{each['state']}, {each['origin']}") for each in found.plugins],
        "Libraries": [(name, each or "not installed") for name, each in found.versions.items()],
    }


def doctor() -> Diagnosis:
    """Test the numerics, and return that with the versions, OpenGL, threads, folders and plugins.

    It needs no display, and loads every enabled plugin. The first call compiles kernels.
    """
    from workbench.diagnostics import opengl, self_test, survey

    with stage(0.0, 0.8):
        tests = [asdict(each) for each in self_test.self_test()]
    with stage(0.8, 1.0):
        plugins = survey.loaded_plugins()
    return Diagnosis(
        survey.program(),
        survey.versions(),
        opengl.probe()._asdict(),
        survey.threads(),
        survey.folders(),
        plugins,
        tests,
    )
