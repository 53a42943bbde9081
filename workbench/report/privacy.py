"""What a de-identified report leaves out. Otherwise, text passes as it is."""

import re
from pathlib import Path
from typing import Any

from workbench.core.data import Anatomy, Averages, Recording
from workbench.core.errors import StudyError
from workbench.io.deidentify import Identity, identity_of, scrubber
from workbench.report.contents import Contents
from workbench.study.graph import Item
from workbench.study.step import known_step

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("", text)


def _identities(contents: Contents) -> list[Identity]:
    """Those of results that were left out count too: their labels and warnings are printed."""
    notes = contents.notes
    found = [Identity(family_name=notes.patient, id=notes.patient_id, others=(notes.born,))]
    for item in contents.graph.holding(Recording, Averages, Anatomy):
        if not item.sources:
            try:
                result = contents.result(item)
            except StudyError:
                if item.number in contents.gone:
                    continue
                raise
            found.append(identity_of(result if isinstance(result, Anatomy) else result.sensors))
    return found


class Privacy:
    def __init__(self, contents: Contents, hides: bool) -> None:
        self.hides, self._graph = hides, contents.graph
        people = _identities(contents) if hides else []
        self._people = scrubber(people)
        read = [each for each in contents.holding(Anatomy) if hides and not each.sources]
        subjects = [contents.result(each).name for each in read]
        self._files = scrubber(people, [*contents.graph.files(), contents.study.folder, *subjects])

    def text(self, text: str) -> str:
        """For any text. A file called lesion.nii must not take that word out of the report."""
        return printable(self._people(text) if self.hides else text)

    def quoting(self, text: str) -> str:
        """For text that may quote the name of a file, as a warning does."""
        return self._files(text) if self.hides else text

    def everywhere(self, content: Any) -> Any:
        """`text`, applied to all the text in blocks."""
        if isinstance(content, dict):
            return {k: v if k == "kind" else self.everywhere(v) for k, v in content.items()}
        if isinstance(content, list):
            return [self.everywhere(each) for each in content]
        return self.text(content) if isinstance(content, str) else content

    def label(self, item: Item) -> str:
        """A label that a person typed, or that a file gave, may hold a name that we do not know."""
        if not self.hides:
            return item.label
        from_file = any(isinstance(value, Path) for value in item.parameters.values())
        if item.named or from_file or item.holds(Anatomy):
            return f"{item.kind.replace('-', ' ').capitalize()} {item.number}"
        return self.quoting(item.label)

    def title(self, item: Item) -> str:
        """The `label` of the item's original, with its run where that tells it from others."""
        label, run = self.label(self._graph.original(item)), self._graph.run_to_name(item)
        return f"{label} ({self.label(run)})" if run else label

    def file(self, path: Path) -> str:
        return "withheld" if self.hides else path.name

    def withholds(self, item: Item, name: str) -> bool:
        """Whether a step's setting is free text that must not be printed."""
        value = item.parameters[name]
        members = value if isinstance(value, tuple) else (value,)
        if not self.hides or not any(isinstance(each, str) for each in members):
            return False
        parameter = step.parameters.get(name) if (step := known_step(item.step)) else None
        return not (parameter and (parameter.choices or parameter.spec.suggest))
