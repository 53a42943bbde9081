"""A document as PDF, as pictures of the PDF's pages, and as one HTML file."""

import base64
import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from workbench.core.errors import FileError
from workbench.io.files.access import reading
from workbench.io.files.scratch import scratch_folder
from workbench.io.tables.text import read_text
from workbench.report.document import Document
from workbench.report.figures.fonts import FONT_PACKAGES
from workbench.report.template import HTML_LAYOUT, PDF_LAYOUT, Template


@cache
def _fonts() -> Any:
    """The machine's own fonts are left out, so that a report is the same everywhere."""
    import typst

    folders = [str(files(package)) for package in FONT_PACKAGES]
    return typst.Fonts(include_system_fonts=False, font_paths=folders)


def _layout(template: Template, name: str) -> str:
    with reading(template.path(name), "a template"):
        return read_text(template.path(name))


def _faulty(template: Template, name: str, error: Exception) -> FileError:
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
    return FileError(
        f"The template {template.path(name)} has a fault: {cause}. Mend it, or remove it to use "
        "the usual one."
    )


def _typeset(document: Document, template: Template, **options: Any) -> Any:
    import typst

    with scratch_folder() as scratch:
        folder = Path(scratch)  # Typst reads nothing outside it.
        (folder / PDF_LAYOUT).write_text(_layout(template, PDF_LAYOUT), encoding="utf-8")
        (folder / "report.json").write_text(json.dumps(document.content), encoding="utf-8")
        for name, png in document.pictures.items():
            (folder / name).write_bytes(png)
        try:
            return typst.compile(
                str(folder / PDF_LAYOUT), root=str(folder), font_paths=_fonts(), **options
            )
        except typst.TypstError as error:
            raise _faulty(template, PDF_LAYOUT, error) from error


def as_pdf(document: Document, template: Template) -> bytes:
    return _typeset(document, template, format="pdf")


def as_pages(document: Document, template: Template, dpi: float) -> list[bytes]:
    """Return each page of the PDF as a PNG file."""
    pages = _typeset(document, template, format="png", ppi=dpi)
    return pages if isinstance(pages, list) else [pages]


def as_html(document: Document, template: Template) -> bytes:
    from jinja2 import StrictUndefined, TemplateError
    from jinja2.sandbox import SandboxedEnvironment

    pictures = {
        name: "data:image/png;base64," + base64.b64encode(png).decode()
        for name, png in document.pictures.items()
    }
    jinja = SandboxedEnvironment(autoescape=True, trim_blocks=True, undefined=StrictUndefined)
    try:
        page = jinja.from_string(_layout(template, HTML_LAYOUT))
        return page.render(**document.content, pictures=pictures).encode()
    except TemplateError as error:
        raise _faulty(template, HTML_LAYOUT, error) from error
