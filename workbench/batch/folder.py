"""A batch's folder: where things lie in it, who may write there, and which study is whose."""

import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from workbench.core.errors import FileError, StudyError
from workbench.io.files.access import writing
from workbench.study.replay.case import Case
from workbench.study.storage.connection import is_study

_LONGEST_NAME = 120  # In bytes.
_PARENTS_IN_NAME = 4
_HANDOVER_SECONDS = 60
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def _safe(name: str) -> str:
    """A name that any system takes for one folder, neither hidden nor leading elsewhere."""
    name = re.sub(r'[\x00-\x1f\x7f<>:"/\\|?*\ud800-\udfff]', "_", name)
    name = name.encode()[-_LONGEST_NAME:].decode(errors="ignore").strip(". ") or "recording"
    return f"_{name}" if _DEVICES.match(name) else name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _longer_name(case: Case, level: int) -> str:
    """The name behind that many of the recording's folders; past the last, with a number."""
    parents = case.recording.parent.parts[1:][-_PARENTS_IN_NAME:]
    if level > len(parents):
        return _safe(f"{case.name}_{level - len(parents) + 1}")
    return _safe("_".join([*parents[len(parents) - level :], case.name]))


@dataclass(frozen=True)
class BatchFolder:
    path: Path

    @property
    def private(self) -> Path:
        return self.path / ".batch"

    def study(self, case: Case) -> Path:
        return self.path / f"{case.name}.study"

    def log(self, case: Case) -> Path:
        return self.path / "logs" / f"{case.name}.log"

    @contextmanager
    def _locked(self, name: str, seconds: float, refusal: str) -> Iterator[None]:
        import filelock

        lock = filelock.FileLock(self.private / name)
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=seconds)
        except filelock.Timeout:
            raise StudyError(refusal) from None
        except OSError as error:
            raise FileError(
                f"{self.path} cannot be written: {error.strerror}. Choose another folder."
            ) from error
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out. The system lets go when this process ends, however that happens."""
        if is_study(self.path) or self.path.is_file():
            raise FileError(f"{self.path} is a file or a study. Give a folder for the studies.")
        refusal = f"Another batch is running in {self.path}. Wait for it, or choose another folder."
        with self._locked("lock", 0, refusal):
            yield

    @contextmanager
    def working_on(self, case: Case) -> Iterator[None]:
        """Wait until the worker of a run that was ended has let go of the case."""
        refusal = (
            f"A worker of an earlier run still holds {self.study(case)}. End it, and run again."
        )
        with self._locked(f"{case.name}.case", _HANDOVER_SECONDS, refusal):
            yield

    def _owners(self) -> dict[str, list[str]]:
        """For each study: the name asked for, and the recording's relative and absolute path."""
        file = self.private / "names.json"
        if not file.exists():
            return {}
        try:
            entries = json.loads(file.read_bytes()).items()
            return {_safe(name): [str(a), str(b), str(c)] for name, (a, b, c) in entries}
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise FileError(f"{file} is damaged. Choose another folder for the batch.") from error

    def _relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self.path)).as_posix()
        except ValueError:  # On another Windows drive.
            return str(path)

    def named(self, cases: Sequence[Case]) -> list[Case]:
        """Return the cases under distinct names.

        A recording keeps the one that it was ever given here.
        """
        owners = self._owners()
        known = {(asked, path): name for name, (asked, *paths) in owners.items() for path in paths}
        names = [
            known.get((case.name, str(case.recording)))
            or known.get((case.name, self._relative(case.recording)))
            for case in cases
        ]
        uses = Counter(names)
        names = [name if uses[name] == 1 else None for name in names]
        taken = set(map(_folded, owners))
        for level in count():
            wanted = {k: _longer_name(c, level) for k, c in enumerate(cases) if not names[k]}
            if not wanted:
                break
            rivals = Counter(map(_folded, wanted.values()))
            for k, name in wanted.items():
                alone = rivals[_folded(name)] == 1 or level > _PARENTS_IN_NAME
                if alone and _folded(name) not in taken:
                    names[k] = name
                    taken.add(_folded(name))
        return [replace(case, name=name or "") for case, name in zip(cases, names, strict=True)]

    def remember(self, asked: Sequence[Case], named: Sequence[Case]) -> None:
        owners = self._owners()
        for given, case in zip(asked, named, strict=True):
            owners[case.name] = [given.name, self._relative(case.recording), str(case.recording)]
        with writing(self.private / "names.json") as scratch:
            scratch.write_text(json.dumps(owners, indent=1))
