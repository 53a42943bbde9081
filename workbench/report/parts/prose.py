"""What the user has written. The program adds no word of interpretation."""

import re

from workbench.core.data.reports import WRITTEN
from workbench.report.contents import Contents
from workbench.report.document import Block, Part, heading, paragraph
from workbench.report.privacy import Privacy

_WITHHELD = "Withheld from a de-identified report."
_NO_IMPRESSION = "No impression has been written."
# A longer impression (in letters) is printed once only.
_LONGEST_REPEATED = 900


def paragraphs(contents: Contents, privacy: Privacy, field: str) -> list[Block]:
    """Return one of the `WRITTEN` fields; nothing if it is blank."""
    if not (text := contents.notes.written.get(field)):
        return []
    text = privacy.free(text.replace("\r", "\n") if "\n" not in text else text) or _WITHHELD
    return [paragraph(each) for each in re.split(r"\n\s*\n", text.strip())]


def headed(contents: Contents, privacy: Privacy, field: str, blank: str = "") -> list[Block]:
    """Return a field under its heading. A blank one reads `blank`, or else is left out."""
    blocks = paragraphs(contents, privacy, field) or [paragraph(blank)] * bool(blank)
    return [heading(WRITTEN[field]), *blocks] if blocks else []


def _leading(contents: Contents) -> str:
    """Comments take the place of an impression, as older studies have nothing else."""
    written = contents.notes.written
    return "text" if "text" in written and "impression" not in written else "impression"


def question(contents: Contents, privacy: Privacy) -> list[Part]:
    blocks = paragraphs(contents, privacy, "question")
    return [Part(WRITTEN["question"], blocks, role="question")] if blocks else []


def impression(contents: Contents, privacy: Privacy) -> Part:
    field = _leading(contents)
    blocks = paragraphs(contents, privacy, field) or [paragraph(_NO_IMPRESSION)]
    return Part(WRITTEN[field], blocks, role="impression")


def interpretation(contents: Contents, privacy: Privacy, with_comments: bool) -> Part:
    """Return the last of the five parts: the impression once more, and the comments."""
    text = contents.notes.written.get("impression", "")
    if _leading(contents) == "text":
        return Part("Interpretation", [paragraph(_NO_IMPRESSION)])
    if len(text) > _LONGEST_REPEATED:
        blocks = [paragraph("See the impression at the beginning of this report.")]
    else:
        blocks = impression(contents, privacy).blocks
    return Part("Interpretation", blocks + headed(contents, privacy, "text") * with_comments)
