"""Which files a result was read from, and the files that no output may replace."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from weakref import WeakKeyDictionary

from workbench.core.data import Averages, Recording
from workbench.core.errors import FileError
from workbench.core.feedback import collecting_warnings
from workbench.core.record import RECORD_TAGS, parts_of
from workbench.io.fif import outline
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.split_parts import first_part
from workbench.io.files.access import reading
from workbench.io.files.sets import files_read
from workbench.io.recordings import FileSource
from workbench.io.vendors.kinds import artemis_samples, fil_samples, is_4d, is_kit

_READ_FROM: WeakKeyDictionary[object, frozenset[Path]] = WeakKeyDictionary()


def _bearers(result: object) -> list[object]:
    """A measurement's sensors outlast a `replace` of it, and go with each of its conditions."""
    own = [result, result.sensors] if isinstance(result, Recording | Averages) else [result]
    return [each for each in own if type(each) in RECORD_TAGS]


def noted_files(values: Iterable[object]) -> set[Path]:
    """Return the paths among `values`, and those that the results among them were read from."""
    found: set[Path] = set()
    for value in values:
        if isinstance(value, list | tuple):
            found |= noted_files(value)
        elif isinstance(value, Path):
            found.add(value.absolute())
        else:
            found.update(*(_READ_FROM.get(each, ()) for each in _bearers(value)))
    return found


def note_files(result: object, files: Iterable[Path]) -> None:
    """Remember, for as long as the result lives, that it rests on these files or folders."""
    files = frozenset(each.absolute() for each in files)
    for bearer in _bearers(result):
        if bearer is result or bearer not in _READ_FROM:  # Sensors are their first file's.
            _READ_FROM[bearer] = _READ_FROM.get(bearer, frozenset()) | files


def files_behind(result: object) -> set[Path]:
    """Return the files and folders that a result, or any part of it, was read from."""
    parts = [each for each in parts_of(result) if not isinstance(each, Path)]
    sources = (each for each in parts if isinstance(each, FileSource))
    return noted_files([*parts, *((*each.parts, *each.companions.values()) for each in sources)])


def _with_their_parts(inputs: Iterable[Path]) -> list[Path]:
    found = [each for each in inputs if each.exists()]
    for each in list(found):
        with suppress(FileError), collecting_warnings():
            found += files_read(each)
            is_later = (
                outline.holds(each, FifKind.RECORDING) and outline.outline(each).previous_part
            )
            if is_later and (first := first_part(each)):
                found += files_read(first)
    return found


def holds_recording(path: Path) -> bool:
    """Return whether a file has a recording's samples or trials, of any vendor."""
    if not (path.is_file() and path.stat().st_size):
        return False
    with suppress(FileError), reading(path, "a file"):
        if not outline.is_fif(path):
            is_ctf = path.suffix.lower() in (".meg4", ".res4")
            is_bin = bool(artemis_samples(path) or fil_samples(path))
            return is_ctf or is_kit(path) or is_4d(path) or is_bin
        return outline.outline(path).kind in (FifKind.RECORDING, FifKind.TRIALS)
    return "raw" in path.name.lower()  # It is cut short, and may be all that is left of one.


def refuse_replacing(outputs: Iterable[Path], inputs: Iterable[Path], is_recording: bool) -> None:
    """Refuse an output that is one of the `inputs`, or one of their split parts or companions.

    Unless the result `is_recording`, refuse any output that holds a recording too.
    """
    if not (taken := [each for each in outputs if each.exists()]):
        return
    kept = _with_their_parts(inputs)
    for output in taken:
        if any(each.exists() and output.samefile(each) for each in kept):
            raise FileError(
                f"{output} is an input, and inputs are never written. Choose another name."
            )
        if not is_recording and holds_recording(output):
            raise FileError(
                f"{output} is a recording, which only a recording may replace. Choose another name."
            )
