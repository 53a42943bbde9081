"""What may leave a study: the free text that its user has kept, and where no output may go."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from workbench.core.data import Recording
from workbench.core.data.identity import Identity
from workbench.core.errors import FileError, PluginError, StudyError, WorkbenchError
from workbench.core.feedback import collecting_warnings
from workbench.io import formats, writers
from workbench.io.deidentify.free_text import Typed
from workbench.io.deidentify.gate import Gate
from workbench.io.deidentify.identities import identities_in
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.outline import holds
from workbench.io.files.guarding import files_behind, holds_recording, refuse_replacing
from workbench.study.study import Study

_SETTING = "kept text"


def kept_text(study: Study) -> list[str]:
    """Return the free text that stays in the study's de-identified reports and exports."""
    return list(study.setting(_SETTING, []))


def keep_text(study: Study, texts: Iterable[str]) -> None:
    """Set the free text that stays in the study's de-identified reports and exports.

    It replaces the earlier choice. `free_text` lists what there is to choose from.
    """
    if study.read_only:
        raise StudyError(f"The choice cannot be saved in this study: {study.read_only}.")
    study.set_setting(_SETTING, sorted({texts} if isinstance(texts, str) else set(texts)))


def _sources(study: Study) -> Iterator[object]:
    """A result that cannot be read is passed over: its labels are stopped as unknown words."""
    notes = study.resolver.notes
    yield Identity(family_name=notes.patient, id=notes.patient_id, others=(notes.born,))
    for item in study.graph:
        with suppress(StudyError, PluginError):
            yield study.stored(item)
    yield Typed(tuple(item.label for item in study.graph if item.named))
    yield from (study.folder, *sorted(study.graph.files()))


def _named_in(files: Iterable[Path]) -> list[Identity]:
    """Events and tables have no header, but the measurements that they came from have."""
    found = []
    for path in files:
        with suppress(WorkbenchError), collecting_warnings():
            if holds_recording(path) or holds(path, FifKind.AVERAGES) or any(path.glob("*.res4")):
                found += identities_in([formats.read(path)])
    return found


def gate_of(source: object, keep: Iterable[str] = ()) -> Gate:
    """Return the gate for what leaves a study, or for one result. `keep` adds to a study's list."""
    keep = [keep] if isinstance(keep, str) else keep
    if isinstance(source, Study):
        return Gate(_sources(source), [*kept_text(source), *keep])
    files = sorted(files_behind(source))
    return Gate([source, *files, *(() if identities_in([source]) else _named_in(files))], keep)


def free_text(source: object) -> dict[str, str]:
    """Return each free text of a result or a study, with what de-identifying makes of it.

    A text that is kept stands for itself, and one that is dropped has "".
    """
    return gate_of(source).listing()


def refuse_inputs(study: Study, kind: type, path: Path) -> None:
    """Refuse to write a result of that type to a file or into a folder that the study reads."""
    if {each.resolve() for each in (path, *writers.outputs(kind, path))} & study.graph.files():
        raise FileError(f"The study reads {path}, so it is never written. Choose another name.")
    refuse_replacing(writers.outputs(kind, path), study.graph.files(), kind is Recording)
