"""What a de-identified report leaves out. Otherwise, text passes as it is."""

import re
from pathlib import Path
from typing import Any, TypeVar

from workbench.core.data import Anatomy
from workbench.io.deidentify.free_text import DROPPED
from workbench.io.deidentify.gate import Gate
from workbench.io.deidentify.results import deidentified
from workbench.report.contents import Contents
from workbench.study.graph import Item
from workbench.study.steps.step import known_step

T = TypeVar("T")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("", text)


class Privacy:
    """The filter of a report's texts. With a `gate`, the report is de-identified."""

    def __init__(self, contents: Contents, gate: Gate | None) -> None:
        self.hides, self._graph, self._gate = gate is not None, contents.graph, gate
        self.kept = gate.keep if gate else frozenset()

    def text(self, text: str) -> str:
        """Return the report's own text, which may quote labels and the names of files."""
        return printable(self._gate.prose(text) if self._gate else text)

    def free(self, text: str, noun: str = DROPPED) -> str:
        """Return a text that a person or a file gave, if it may pass, or else its neutral name."""
        return printable(self._gate.label(text, noun) if self._gate else text)

    def result(self, result: T) -> T:
        """Return a result as a section may see it: as part of the report, it holds no MRI."""
        return deidentified([result], self._gate)[0] if self._gate else result

    def everywhere(self, content: Any) -> Any:
        """Return the blocks with `text` applied to all the text in them."""
        if isinstance(content, dict):
            return {k: v if k == "kind" else self.everywhere(v) for k, v in content.items()}
        if isinstance(content, list):
            return [self.everywhere(each) for each in content]
        return self.text(content) if isinstance(content, str) else content

    def label(self, item: Item) -> str:
        """Return the item's label as it may be printed.

        When de-identifying, one that a person typed or a file gave becomes the kind and the number.
        """
        from_file = any(isinstance(value, Path) for value in item.parameters.values())
        is_given = item.named or from_file or item.holds(Anatomy)
        if self.hides and is_given and item.label not in self.kept:
            return f"{item.kind.replace('-', ' ').capitalize()} {item.number}"
        return self.text(item.label)

    def title(self, item: Item) -> str:
        """Return the `label` of the item's original, with its run where that tells it apart."""
        label, run = self.label(self._graph.original(item)), self._graph.run_to_name(item)
        return f"{label} ({self.label(run)})" if run else label

    def file(self, path: Path) -> str:
        return "withheld" if self.hides else path.name

    def withholds(self, item: Item, name: str) -> bool:
        """Return whether a step's setting is free text that must not be printed."""
        value = item.parameters[name]
        members = value if isinstance(value, tuple) else (value,)
        if not self.hides or not any(isinstance(each, str) for each in members):
            return False
        parameter = step.parameters.get(name) if (step := known_step(item.step)) else None
        return not (parameter and (parameter.choices or parameter.spec.suggest))
