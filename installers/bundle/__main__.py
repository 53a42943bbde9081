"""Build the bundle for this system, check it, and pack it."""

import argparse
import compileall
import json
import os
import platform
import py_compile
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from installers.bundle.contents import OWN_FOLDERS, ROOT
from installers.bundle.notices import NoticeError, write_notices
from workbench import __version__

HERE = Path(__file__).parent
ICON = ROOT / "resources" / "icons" / "workbench.svg"
_DRAW_ICON = """
import sys
from PySide6.QtCore import QSize
from PySide6.QtGui import QImageReader
reader = QImageReader(sys.argv[1])
reader.setScaledSize(QSize(1024, 1024))
sys.exit(not reader.read().save(sys.argv[2]))
"""


def _call(*command: str | Path, **variables: str) -> None:
    subprocess.run(command, cwd=ROOT, env=os.environ | variables, check=True)


def freeze(out: Path) -> None:
    work = out / "work"
    work.mkdir(parents=True, exist_ok=True)
    _call(sys.executable, "-c", _DRAW_ICON, ICON, work / "icon.png")
    places = ["--distpath", str(out), "--workpath", str(work)]
    _call(sys.executable, "-m", "PyInstaller", "--noconfirm", *places, HERE / "meg-workbench.spec")


def complete(out: Path) -> None:
    """Add our source, its byte code, which a read-only folder cannot get later, and notices."""
    app = out / "MEG Workbench.app" / "Contents" / "Resources"
    folder = app if sys.platform == "darwin" else out / "meg-workbench"
    inside = folder if sys.platform == "darwin" else folder / "_internal"
    # In one go, since the source may have been edited during the minutes of freezing.
    for name, place in OWN_FOLDERS.items():
        shutil.rmtree(inside / place, ignore_errors=True)
        shutil.copytree(ROOT / name, inside / place, ignore=shutil.ignore_patterns(".*", "__pyc*"))
    for package in ("workbench", "workbench_plugins"):
        if not compileall.compile_dir(
            inside / package,
            quiet=1,
            stripdir=str(inside),
            # Copying changes the files' times.
            invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH,
        ):
            raise SystemExit(f"error: {package} does not compile.")
    sources = json.loads((out / "work" / "sources.json").read_text())
    shutil.rmtree(folder / "licences", ignore_errors=True)
    write_notices([Path(each) for each in sources if each not in (None, "-")], folder / "licences")
    if sys.platform == "linux":
        shutil.copy(HERE / "linux" / "install.sh", folder)
        shutil.copyfile(ICON, folder / "meg-workbench.svg")


def _as_installed(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid, member.gid, member.uname, member.gname = 0, 0, "root", "root"
    member.mode = 0o755 if member.mode & 0o100 else 0o644
    return member


def pack(out: Path) -> Path:
    """The one file to hand out. The branches for Windows and macOS have never been run."""
    name = f"meg-workbench-{__version__}-{platform.system()}-{platform.machine()}".lower()
    if sys.platform == "win32":
        defined = [f"/DVersion={__version__}", f"/DBundle={out / 'meg-workbench'}"]
        _call("iscc", *defined, f"/O{out}", f"/F{name}", HERE / "windows" / "setup.iss")
        packed = out / f"{name}.exe"
    elif sys.platform == "darwin":
        app, packed = out / "MEG Workbench.app", out / f"{name}.dmg"
        _call("codesign", "--force", "--deep", "--sign", "-", app)  # `complete` broke the seal.
        _call("hdiutil", "create", "-ov", "-format", "UDZO", "-srcfolder", app, packed)
    else:
        packed = out / f"{name}.tar.gz"
        with tarfile.open(packed, "w:gz", compresslevel=4) as archive:
            archive.add(out / "meg-workbench", "meg-workbench", filter=_as_installed)
    return packed


def check(out: Path) -> None:
    tests = ["-m", "slow", "-v", "--tb=short", "tests/installers/test_bundle.py"]
    _call(sys.executable, "-m", "pytest", *tests, MEG_WORKBENCH_BUNDLE=str(out / "meg-workbench"))


def main() -> int:
    parser = argparse.ArgumentParser(prog="bootstrap.py bundle", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist", metavar="DIR")
    which = parser.add_mutually_exclusive_group().add_argument
    which("--check", action="store_true", help="Install and use it before packing (Linux).")
    which("--check-only", action="store_true", help="Check the bundle that is there already.")
    options = parser.parse_args()
    out, checking = options.out.resolve(), options.check or options.check_only
    if checking and sys.platform != "linux":
        parser.error("The check is for Linux. Elsewhere, run the bundle's doctor and demo.")
    if options.check_only and not (out / "meg-workbench" / "install.sh").is_file():
        parser.error(f"{out} holds no bundle. Use --check, which builds one.")
    try:
        if not options.check_only:
            freeze(out)
            complete(out)
        if checking:
            check(out)
        if not options.check_only:
            print(f"Wrote {pack(out)}")
    except subprocess.CalledProcessError:
        print("error: The bundle is not ready; the reason is above.", file=sys.stderr)
        return 1
    except (NoticeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
