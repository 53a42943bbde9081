"""A small study of a simulated measurement with a planted identity, and reading reports back."""

import base64
import io
import re
import shutil
import subprocess
from datetime import UTC, date, datetime
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from tests.support import oracle
from tests.support.simulate import evoked_raw, saved
from workbench import api
from workbench.report.compose import compose
from workbench.report.contents import Contents
from workbench.report.template import Template

PLANTED = ("Quillon", "Zarbeth", "HX-40417", "1961", "2019", "Opperley", "left-sided aura")
SPHERE = tuple(oracle.ORIGIN * 1e3)


def planted_recording(folder):
    raw = evoked_raw()
    raw.info["subject_info"] = {
        "first_name": "Quillon",
        "last_name": "Zarbeth",
        "his_id": "HX-40417",
        "birthday": date(1961, 7, 23),
    }
    raw.info["experimenter"], raw.info["description"] = "Opperley", "left-sided aura"
    raw.set_meas_date(datetime(2019, 3, 14, tzinfo=UTC))
    return saved(raw, folder / "zarbeth_19610723_raw.fif")


def fitted_study(folder, recording):
    """Its items are the recording, the averages and a fit that nobody has reviewed."""
    study = api.Study.create(folder)
    averages = study.run(api.average, recording, ["Touch=1"], window=(-100, 200))
    study.run(api.fit_dipole, averages, 100, sphere=SPHERE)
    return study


def poppler(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} (poppler-utils) is not installed")
    return subprocess.run([program, *arguments], capture_output=True, check=True).stdout.decode()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.words, self.tags, self.addresses = [], set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.words.append(text)

    @property
    def pictures(self):
        files = (base64.b64decode(each.partition(",")[2]) for each in self.addresses)
        return [np.asarray(Image.open(io.BytesIO(each)).convert("RGB"), int) for each in files]


def text_of(path):
    """As a reader that we did not write sees it, on one line."""
    is_pdf = path.suffix == ".pdf"
    text = poppler("pdftotext", "-raw", path, "-") if is_pdf else " ".join(Page(path).words)
    return re.sub(r"\s+", " ", text)


def without_pictures(monkeypatch):
    """Make every figure blank and of its own size, for tests of words and pages."""

    def blank(draw, height, clean):
        Image.new("L", (1190, round(170 * height)), 200).save(content := io.BytesIO(), "png")
        return content.getvalue()

    monkeypatch.setattr("workbench.report.drawing.drawn", blank)


def sections_of(study):
    """The report's sections by their titles, as the layouts get them."""
    sections = compose(Contents(study), Template.load()).content["sections"]
    return {each["title"]: each["blocks"] for each in sections}


def first_page(study):
    """The rows of the first page's table, and the sentences around it."""
    blocks = sections_of(study)["Findings"]
    rows = [row for each in blocks if "marks" in each for row in each["rows"]]
    return rows, " ".join(each.get("text", "") for each in blocks)


def pages_of(path):
    """The text of each page of a PDF."""
    pages = poppler("pdftotext", "-raw", path, "-").split("\f")[:-1]
    return [re.sub(r"\s+", " ", each) for each in pages]
