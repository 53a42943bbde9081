"""Plugins' sections, the results that the user has ticked, and pinned views."""

from workbench.core.data import Table
from workbench.core.data.reports import PinnedView
from workbench.core.errors import StudyError, WorkbenchError
from workbench.core.feedback import tracked
from workbench.report.contents import Contents
from workbench.report.document import Block, Part, paragraph, picture, tables
from workbench.report.drawing import Artist
from workbench.report.privacy import Privacy
from workbench.report.sections import section_of
from workbench.study.graph import Item

_SCREEN_DPI = 110


def _result(contents: Contents, item: Item, artist: Artist, privacy: Privacy) -> Part:
    result = privacy.result(contents.result(item))
    try:
        section = section_of(result)
        blocks = list(map(paragraph, section.paragraphs))
        blocks += [block for table in section.tables for block in tables(table)]
        blocks += [artist.picture((item.key, k), draw) for k, draw in enumerate(section.figures)]
    except WorkbenchError:
        raise
    except Exception as error:  # A plugin's code.
        raise StudyError(
            f"The section of “{item.label}” (number {item.number}) failed: {error}. Leave it out."
        ) from error
    is_plain = isinstance(result, Table) or section.title == type(result).__name__
    title = privacy.label(item) if is_plain else section.title
    return Part(f"{title} [{item.number}]", blocks, level=2)


def results(contents: Contents, artist: Artist, privacy: Privacy) -> list[Part]:
    originals = [each for each in contents.kept if not each.adjusts and contents.has_section(each)]
    return [_result(contents, contents.last(each), artist, privacy) for each in tracked(originals)]


def views(contents: Contents, privacy: Privacy) -> list[Part]:
    """Pixels cannot be searched for names, so only the user can call a view anonymous."""
    views = [contents.result(each) for each in contents.holding(PinnedView)]
    blocks: list[Block] = [
        picture(view.png.tobytes(), privacy.free(view.caption, "view"), _SCREEN_DPI)
        for view in views
        if view.anonymous or not privacy.hides
    ]
    if withheld := len(views) - len(blocks):
        blocks.append(
            paragraph(f"Views withheld, since they may show a name or a face: {withheld}.")
        )
    return [Part("Pinned views", blocks, level=2)] if views else []
