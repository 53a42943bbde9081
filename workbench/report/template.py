"""The report's template: the product's files, each of which a site may replace by its own."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from workbench import places
from workbench.core.errors import FileError, unknown
from workbench.io.files.access import reading, writing
from workbench.io.pictures import read_as_png
from workbench.io.tables.text import read_text

SITE, PDF_LAYOUT, HTML_LAYOUT, LOGO = "site.json", "report.typ", "report.html", "logo.png"
PAPERS = ("a4", "us-letter")
# What the sections of the first templates held, and is now a section of its own.
_SPLIT = {"history": "patient", "acquisition": "patient", "log": "methods"}
_FIRST_ORDER = [
    *("patient", "text", "summary"),
    *("findings", "quality", "results", "views", "warnings", "methods", "software"),
]


def site_folder() -> Path:
    return places.settings_folder() / "report"


def _settings(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    with reading(path, "the report's settings, in JSON"):
        return {**json.loads(read_text(path))}


def _completed(own: list[str], usual: list[str]) -> list[str]:
    """A site's list that names none of the newer sections gets them, and keeps its own order."""
    if own == _FIRST_ORDER:
        return usual
    if {*own} - {*_FIRST_ORDER}:
        return own
    order = list(own)
    for name in (each for each in usual if each not in _FIRST_ORDER):
        if _SPLIT.get(name, "text") in own:
            earlier = {*usual[: usual.index(name)]} - ({"methods"} if name != "log" else set())
            order.insert(max(k for k, each in enumerate(order) if each in earlier) + 1, name)
    return order


@dataclass(frozen=True)
class Template:
    """A report's layouts and site details.

    `settings` are those of site.json, over the product's.
    """

    folder: Path
    settings: dict[str, Any]

    @classmethod
    def load(cls, folder: Path | None = None) -> "Template":
        if folder and not folder.is_dir():
            raise FileError(f"The template {folder} is not a folder. Check its name.")
        folder = folder or site_folder()
        usual, own = _settings(places.resource("report", SITE)), _settings(folder / SITE)
        for name, value in own.items():
            if name not in usual:
                raise unknown(f"setting in {folder / SITE}", name, usual)
            members = value if isinstance(value, list) else [value]
            if type(value) is not type(usual[name]) or not all(isinstance(v, str) for v in members):
                kind = "a list of texts" if isinstance(usual[name], list) else "text"
                raise FileError(f"In {folder / SITE}, {name!r} must be {kind}.")
        settings = usual | own
        for name in (each for each in settings["sections"] if each not in usual["sections"]):
            raise unknown(f"section in {folder / SITE}", name, usual["sections"])
        if settings["paper"] not in PAPERS:
            raise unknown(f"paper in {folder / SITE}", settings["paper"], PAPERS)
        sections = _completed(settings["sections"], usual["sections"])
        return cls(folder, settings | {"sections": sections})

    def path(self, name: str) -> Path:
        own = self.folder / name
        return own if own.exists() else places.resource("report", name)

    def logo(self) -> bytes | None:
        return read_as_png(self.folder / LOGO) if (self.folder / LOGO).exists() else None


def _made_folder() -> Path:
    try:
        site_folder().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"{site_folder()} cannot be made: {error.strerror}.") from error
    return site_folder()


def save_site(**settings: str) -> None:
    """Change the site's settings, for every study."""
    path = _made_folder() / SITE
    text = json.dumps(_settings(path) | settings, indent=2, ensure_ascii=False)
    with writing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def save_logo(picture: Path | None) -> None:
    if picture is None:
        (site_folder() / LOGO).unlink(missing_ok=True)
        return
    content = read_as_png(picture)
    with writing(_made_folder() / LOGO) as scratch:
        scratch.write_bytes(content)


def copy_for_editing() -> Path:
    """Copy into the site's folder each of the product's files that it lacks, and return it."""
    save_site(**Template.load().settings)
    for name in (PDF_LAYOUT, HTML_LAYOUT):
        if not (site_folder() / name).exists():
            with writing(site_folder() / name) as scratch:
                shutil.copyfile(places.resource("report", name), scratch)
    return site_folder()
