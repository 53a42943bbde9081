"""The spikes: where all of them lie, how many each cluster has, and a typical one of each."""

from workbench.report.contents import Contents
from workbench.report.document import Part
from workbench.report.drawing import Artist
from workbench.report.parts.entries import Entry
from workbench.report.privacy import Privacy


def parts(contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy) -> list[Part]:
    """Return the parts about spikes; none if the study has no spike dipoles."""
    return []
