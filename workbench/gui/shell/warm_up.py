"""Load in the background the kernels and libraries that the first page, average and fit need."""

import logging
from importlib import import_module

from workbench.core.errors import WorkbenchError
from workbench.diagnostics.compiling import compile_kernels
from workbench.diagnostics.kernel_table import KernelUse, is_compiled, kernel_uses, make_ready
from workbench.gui.views import opengl
from workbench.io.libraries import import_libraries
from workbench.study.plugins.catalogue import plugins

_FIRST_PAGE = ("gui.views.traces",)
_SOON = (
    *("io.fif", "core.filters", "core.signal"),
    *("core.anatomy.mesh", "core.forward", "core.dipoles"),
)
_LIBRARIES = ("filelock", "scipy.spatial", "scipy.ndimage")
"""Opening a study or drawing a first view would import these on the GUI thread."""

logger = logging.getLogger(__name__)


def _uses_in(packages: tuple[str, ...]) -> list[KernelUse]:
    starts, uses = [f"workbench.{each}." for each in packages], kernel_uses()
    return [use for start in starts for use in uses if use.module.startswith(start)]


def warm_up() -> None:
    for use in _uses_in(_FIRST_PAGE):
        make_ready(use)
    for name in _LIBRARIES:
        import_module(name)
    import_libraries()
    plugins()  # Forms list their methods.
    opengl.is_available()
    soon = _uses_in(_SOON)
    if not all(map(is_compiled, soon)):
        # In other processes: here the compiler would take the interpreter from the window.
        try:
            compile_kernels()
        except WorkbenchError:
            logger.warning("The kernels are compiled when they are used", exc_info=True)
    for use in filter(is_compiled, soon):
        make_ready(use)
