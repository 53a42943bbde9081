"""Set up MEG Workbench in .venv, then use it. Needs only Python 3.11 or later.

usage: python installers/bootstrap.py ACTION [ARGUMENT ...]

  demo       open the simulated demo; arguments go to `meg-workbench demo`
  run        run `meg-workbench` with the arguments
  test       run ruff, mypy, import-linter and pytest; arguments go to pytest
  benchmark  time the product beside its peers; arguments name the benchmarks
  bundle     build the desktop bundle in dist/ (or --out DIR); --check also installs and uses it
"""

import ctypes
import hashlib
import os
import select
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")
CONSTRAINTS = ROOT / "installers" / "constraints.txt"
EXTRAS = {"demo": "", "run": "", "test": "test", "benchmark": "benchmark", "bundle": "bundle"}
DEVELOPING = ("test", "benchmark", "bundle")
# -P: a folder named workbench where the user stands must not be taken for ours.
PROGRAM = ("-P", "-m", "workbench")
KERNEL_SOURCES = (
    "workbench/**/*kernels.py",
    "plugins/**/*kernels.py",
    "workbench/core/running/jit*.py",
    "workbench/__init__.py",  # Each version has its own cache.
    "resources/kernel-types.txt",
    "installers/constraints.txt",
)


class SetupError(Exception):
    """The set-up cannot go on. The message says what to do."""


class Need(NamedTuple):
    """Something that the system must have, and its package for each package manager."""

    what: str
    apt: str
    dnf: str


LIBRARIES = [
    Need("libGL.so.1", "libgl1", "libglvnd-glx"),
    Need("libEGL.so.1", "libegl1", "libglvnd-egl"),
    Need("libOpenGL.so.0", "libopengl0", "libglvnd-opengl"),
    Need("libGLX_mesa.so.0", "libglx-mesa0", "mesa-libGL"),
    Need("libX11.so.6", "libx11-6", "libX11"),
    Need("libX11-xcb.so.1", "libx11-xcb1", "libX11-xcb"),
    Need("libdbus-1.so.3", "libdbus-1-3", "dbus-libs"),
    Need("libfontconfig.so.1", "libfontconfig1", "fontconfig"),
    Need("libglib-2.0.so.0", "libglib2.0-0", "glib2"),
    Need("libxcb-cursor.so.0", "libxcb-cursor0", "xcb-util-cursor"),
    Need("libxcb-glx.so.0", "libxcb-glx0", "libxcb"),
    Need("libxcb-icccm.so.4", "libxcb-icccm4", "xcb-util-wm"),
    Need("libxcb-image.so.0", "libxcb-image0", "xcb-util-image"),
    Need("libxcb-keysyms.so.1", "libxcb-keysyms1", "xcb-util-keysyms"),
    Need("libxcb-randr.so.0", "libxcb-randr0", "libxcb"),
    Need("libxcb-render-util.so.0", "libxcb-render-util0", "xcb-util-renderutil"),
    Need("libxcb-shape.so.0", "libxcb-shape0", "libxcb"),
    Need("libxcb-sync.so.1", "libxcb-sync1", "libxcb"),
    Need("libxcb-xfixes.so.0", "libxcb-xfixes0", "libxcb"),
    Need("libxcb-xkb.so.1", "libxcb-xkb1", "libxcb"),
    Need("libxkbcommon-x11.so.0", "libxkbcommon-x11-0", "libxkbcommon-x11"),
]
SOFTWARE_GL = Need("Mesa's software renderer", "libgl1-mesa-dri", "mesa-dri-drivers")
FONTS = Need("a font", "fonts-dejavu-core", "dejavu-sans-fonts")
# The tests print names in several scripts, and the bundle packs these. Each is known by a file.
NOTO = {
    "NotoSans[[-]*": Need("Noto Sans", "fonts-noto-core", "google-noto-sans-fonts"),
    "NotoSansThai*": Need("Noto Sans Thai", "fonts-noto-core", "google-noto-sans-thai-fonts"),
    "NotoSansCJK*": Need("Noto Sans CJK", "fonts-noto-cjk", "google-noto-sans-cjk-fonts"),
}
SYSTEM_FONTS = Path("/usr/share/fonts")
XVFB = Need("Xvfb", "xvfb", "xorg-x11-server-Xvfb")
GIT = Need("git", "git", "git")
PDFTOTEXT = Need("pdftotext", "poppler-utils", "poppler-utils")
BUNDLE_PROGRAMS = [Need("objdump", "binutils", "binutils"), PDFTOTEXT]
TEST_PROGRAMS = [
    GIT,
    PDFTOTEXT,
    Need("dciodvfy", "dicom3tools", "dicom3tools"),
    Need("dcmdump", "dcmtk", "dcmtk"),
    Need("dcm2niix", "dcm2niix", "dcm2niix"),
]


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def lacks_display() -> bool:
    shown = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform == "linux" and not shown


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing_needs(action: str) -> list[Need]:
    """What this Linux system lacks for the window, and for the developers' actions."""
    drivers = ("lib*/dri/*swrast*", "lib/*/dri/*swrast*", "lib*/libgallium*", "lib/*/libgallium*")
    present = {need: _loads(need.what) for need in LIBRARIES}
    present[SOFTWARE_GL] = any(any(Path("/usr").glob(pattern)) for pattern in drivers)
    present[FONTS] = any(SYSTEM_FONTS.rglob("*.[ot]t[fc]"))
    if action in ("test", "bundle"):
        present |= {need: any(SYSTEM_FONTS.rglob(file)) for file, need in NOTO.items()}
    if action in DEVELOPING and lacks_display():
        present[XVFB] = bool(shutil.which("Xvfb"))
    programs = {"test": TEST_PROGRAMS, "bundle": BUNDLE_PROGRAMS}.get(action, [])
    present |= {need: bool(shutil.which(need.what)) for need in programs}
    return [need for need, found in present.items() if not found]


def install_commands(needs: Sequence[Need]) -> list[list[str]]:
    """The commands that install `needs`; none if the package manager is unknown."""
    if shutil.which("apt-get"):
        install = ["apt-get", "install", "-y", "--no-install-recommends"]
        return [["apt-get", "update"], [*install, *sorted({need.apt for need in needs})]]
    if shutil.which("dnf"):
        return [["dnf", "install", "-y", *sorted({need.dnf for need in needs})]]
    return []


def prepare_system(action: str) -> bool:
    """Install what is missing as root, or say how to. Returns whether nothing is missing now."""
    if sys.platform != "linux" or not (needs := missing_needs(action)):
        return True
    if os.geteuid() == 0:
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        for command in install_commands(needs):
            say(f"+ {shlex.join(command)}")
            subprocess.run(command, env=quiet, stdout=sys.stderr, check=False)
        if not (needs := missing_needs(action)):
            return True
    say(f"This system lacks {', '.join(need.what for need in needs)}.")
    line = " && ".join(shlex.join(["sudo", *command]) for command in install_commands(needs))
    say(f"Install with:\n  {line}" if line else "Install these with its package manager.")
    return False


def _has_working_venv() -> bool:
    return PYTHON.exists() and any(SCRIPTS.glob("pip*"))


def prepare_venv(extra: str) -> None:
    """Install the project, unless it was installed from the same declarations at the same place."""
    declared = [(ROOT / "pyproject.toml").read_bytes(), CONSTRAINTS.read_bytes(), bytes(ROOT)]
    state = hashlib.sha256(b"\0".join(declared)).hexdigest()
    stamp = VENV / f"installed-{extra or 'product'}.txt"
    if not _has_working_venv():
        say(f"Making {VENV}")
        if subprocess.run([sys.executable, "-m", "venv", "--clear", VENV], check=False).returncode:
            raise SetupError("Python cannot make .venv. On Debian or Ubuntu, install python3-venv.")
    elif stamp.exists() and stamp.read_text() == state:
        return
    say("Installing MEG Workbench and its libraries. The first time takes a few minutes.")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += ["--no-compile", "-c", str(CONSTRAINTS.relative_to(ROOT))]
    pip += ["-e", f".[{extra}]" if extra else "."]
    if subprocess.run(pip, cwd=ROOT, stdout=sys.stderr, check=False).returncode:
        raise SetupError("The installation failed; pip's reason is above. Mend it and run again.")
    byte_compile(VENV / ("Lib" if os.name == "nt" else "lib"))
    stamp.write_text(state)


def byte_compile(*folders: Path) -> None:
    """Compile on all cores, where pip would use one, and leave out the libraries' own tests.

    Where Python may not write bytecode, each process would otherwise compile it all again. A file
    that does not compile is a template, or fails when it is imported.
    """
    options = ["-qq", "-j", "0", "-x", r"site-packages[/\\].*[/\\]tests[/\\]"]
    command = [str(PYTHON), "-W", "ignore", "-m", "compileall", *options, *map(str, folders)]
    subprocess.run(command, check=False)


def compile_kernels() -> bool:
    """Fill the user's cache of kernels. Returns whether that succeeded."""
    command = [str(PYTHON), *PROGRAM, "compile-kernels"]
    return not subprocess.run(command, stdout=sys.stderr, check=False).returncode


def prepare_kernels() -> None:
    """Compile ahead, once for each state of the kernels. What fails is compiled when it is used."""
    files = sorted(path for pattern in KERNEL_SOURCES for path in ROOT.glob(pattern))
    state = hashlib.sha256(b"\0".join([bytes(ROOT), *map(Path.read_bytes, files)])).hexdigest()
    stamp = VENV / "compiled.txt"
    if not (stamp.exists() and stamp.read_text() == state):
        say("Compiling the numerics for this processor. That is done once, in about a minute.")
        byte_compile(ROOT / "workbench", ROOT / "plugins")
        compile_kernels()
        stamp.write_text(state)


@contextmanager
def display() -> Iterator[dict[str, str]]:
    """The environment in which windows open: on a virtual screen, if there is no other."""
    if not lacks_display():
        yield dict(os.environ)
        return
    # Xvfb picks a free display and writes its number when ready. Without -noreset it restarts
    # whenever its last client leaves, and refuses the next one meanwhile.
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1920x1200x24", "+extension", "GLX"]
    command += ["-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout
            ready = select.select([server.stdout], [], [], 60)[0]
            number = server.stdout.readline().decode().strip() if ready else ""
            if not number:
                raise SetupError(f"Xvfb did not start. To see why, run: {shlex.join(command)}")
            yield os.environ | {"DISPLAY": f":{number}", "QT_QPA_PLATFORM": "xcb"}
        finally:
            server.terminate()


def check(arguments: Sequence[str]) -> int:
    """Run every check, so that one run shows all that is wrong."""
    python = str(PYTHON)
    checks = {
        "ruff check": [python, "-m", "ruff", "check"],
        "ruff format": [python, "-m", "ruff", "format", "--check"],
        "mypy": [python, "-m", "mypy"],
        "import-linter": [str(SCRIPTS / "lint-imports")],
        "pytest": [python, "-m", "pytest", "-n", "2", "--dist", "loadgroup", *arguments],
    }
    failed = []
    with display() as environment, ThreadPoolExecutor(1) as beside:
        environment["OPENBLAS_NUM_THREADS"] = "1"  # Two workers with BLAS pools starve each other.
        # mypy leaves a core idle, and pytest's workers would each compile the same kernels.
        kernels = beside.submit(compile_kernels)
        for name, command in checks.items():
            if name == "pytest" and not kernels.result():
                failed.append("compile-kernels")
            say(f"== {name}")
            if subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode:
                failed.append(name)
    if failed:
        say(f"Failed: {', '.join(failed)}")
    return 1 if failed else 0


def benchmark(names: Sequence[str]) -> int:
    with display() as environment:
        # These hold numpy's BLAS to an older processor's kernels, for us and the peer alike.
        for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
            environment.pop(name, None)
        command = [str(PYTHON), "-m", "tests.benchmarks", *names]
        return subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode


def bundle(arguments: Sequence[str]) -> int:
    with display() as environment:
        environment["PYTHONPATH"] = str(ROOT)  # --out is relative to where the user stands.
        command = [str(PYTHON), "-P", "-m", "installers.bundle", *arguments]
        return subprocess.run(command, env=environment, check=False).returncode


def perform(action: str, arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (This runs before any version check by pip.)
        raise SetupError("MEG Workbench needs Python 3.11 or later.")
    complete = prepare_system(action)
    if not complete and action in DEVELOPING:
        raise SetupError("Install what is missing, then run this again.")
    prepare_venv(EXTRAS[action])
    if action in ("test", "benchmark"):
        byte_compile(ROOT / "workbench", ROOT / "plugins")
    if action in ("demo", "run", "benchmark"):
        prepare_kernels()
    if action == "test":
        return check(arguments)
    if action == "benchmark":
        return benchmark(arguments)
    if action == "bundle":
        return bundle(arguments)
    if action == "demo":
        if not complete and not lacks_display():
            say("No window opens until that is installed; the demo's results are printed.")
            arguments = [*arguments, "--no-gui"]
        arguments = ["demo", *arguments]
    return subprocess.run([PYTHON, *PROGRAM, *arguments], check=False).returncode


def main(arguments: Sequence[str]) -> int:
    if arguments and arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    if not arguments or arguments[0] not in EXTRAS:
        say(__doc__)
        return 2
    try:
        return perform(arguments[0], list(arguments[1:]))
    except SetupError as error:
        say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
