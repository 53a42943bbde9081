# PyInstaller's definition for all three systems. `python installers/bootstrap.py bundle` runs it.
# The branches for Windows and macOS have never been run.
import json
import sys
from pathlib import Path

from PyInstaller.utils.hooks import copy_metadata

sys.path.insert(0, str(Path(SPECPATH).parents[1]))
from installers.bundle import contents
from workbench import __version__

work = Path(workpath).parent
analysis = Analysis(
    [str(Path(SPECPATH, "launcher.py"))],
    pathex=[str(contents.ROOT)],
    hiddenimports=contents.hidden_imports(),
    excludes=list(contents.EXCLUDED),
    # Reports and `doctor` name the libraries' versions, and Dask finds its parts by entry points.
    datas=[
        *contents.data_files(),
        *(each for name in contents.distributions() for each in copy_metadata(name)),
    ],
    # numba caches kernels by their source files.
    module_collection_mode={"workbench": "py"},
    hooksconfig={"matplotlib": {"backends": ["Agg"]}},
)
binaries = [each for each in analysis.binaries if contents.is_wanted(*each)]
datas = [each for each in analysis.datas if contents.is_wanted(*each)]
# The licence notices are made from this list.
sources = [source for _, source, kind in [*analysis.pure, *binaries, *datas] if kind != "SYMLINK"]
(work / "sources.json").write_text(json.dumps(sources))

archive = PYZ(analysis.pure)


def program(name, console):
    return EXE(
        archive,
        analysis.scripts,
        [("X utf8", None, "OPTION")],
        exclude_binaries=True,
        name=name,
        console=console,
        upx=False,
        icon=None if sys.platform == "linux" else str(work / "icon.png"),
    )


programs = [program("meg-workbench", console=sys.platform != "darwin")]
if sys.platform == "win32":
    programs.append(program("MEG Workbench", console=False))
# A folder, not one file: it starts at once, and Qt's libraries stay replaceable.
folder = COLLECT(*programs, binaries, datas, name="meg-workbench", upx=False)
if sys.platform == "darwin":
    BUNDLE(
        folder,
        name="MEG Workbench.app",
        icon=str(work / "icon.png"),
        bundle_identifier="meg-workbench",
        version=__version__,
        info_plist={"NSHighResolutionCapable": True},
    )
