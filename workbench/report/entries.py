"""The findings of a report: the accepted dipoles, each with the data that it was fitted to."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Averages, DipoleModel, Dipoles, Evoked, Finding, Findings
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import warn
from workbench.core.inverse.fit_checks import broken_channels, has_offsets
from workbench.core.inverse.uncertainty import as_placed
from workbench.core.signal.excerpts import Excerpts
from workbench.report.contents import FITS, Contents
from workbench.report.heads import PlacedHead, head_of
from workbench.report.privacy import Privacy
from workbench.study.graph import Item

_MOST_SHEETS = 6
_EXCERPT = 0.25


@dataclass(frozen=True)
class Entry:
    """A `dipole`, which is `row` of `item`. With a `finding`, it has a sheet of pictures."""

    number: int
    item: Item
    row: int
    dipole: Dipoles
    head: PlacedHead | None
    finding: Finding | None
    remark: str = ""

    @property
    def name(self) -> str:
        return self.dipole.review(0).name

    @property
    def accepted(self) -> bool:
        return self.dipole.review(0).verdict == "accepted"


def _dipoles(result: Dipoles | DipoleModel | Findings) -> Dipoles:
    return result if isinstance(result, Dipoles) else result.dipoles


def rows_with(result: Dipoles | DipoleModel | Findings, verdict: str) -> list[int]:
    dipoles = _dipoles(result)
    on = result.enabled if isinstance(result, DipoleModel) else np.ones(len(dipoles), bool)
    return [
        row for row in range(len(dipoles)) if on[row] and dipoles.review(row).verdict == verdict
    ]


def _evoked(contents: Contents, fit: Item, dipole: Dipoles) -> Evoked | None:
    """The data as the fit saw them: its condition, its bad channels and its baseline."""
    if not (source := contents.data_of(fit)) or dipole.patterns is None:
        return None
    made = [e for e in contents.graph.ancestry(fit) if e.holds(*FITS) and not e.adjusts][-1]
    data, given = contents.result(source), made.parameters
    bad = [name.strip() for text in given.get("bad", ()) for name in text.split(",")]
    span = given.get("baseline") and (given["baseline"][0] / 1e3, given["baseline"][1] / 1e3)
    sensors = data.sensors.with_bads([name for name in bad if name])
    if dipole.patterns.shape[1] != len(sensors.names):
        return None
    if isinstance(data, Averages):
        evoked = data.condition(dipole.condition or given.get("condition"))
        evoked = evoked.with_sensors(evoked.sensors.with_bads(sensors.bads)) if bad else evoked
        if not span and given.get("remove_offsets") and has_offsets(evoked):
            span = evoked.start, min(0.0, evoked.times[-1])
        evoked = judged = evoked.with_baseline(span) if span else evoked
    else:
        excerpts = Excerpts(replace(data, sensors=sensors))
        at, reach = excerpts.sample_at(dipole.time[0]), round(_EXCERPT * data.sfreq)
        first, last = max(at - reach, 0), min(at + reach, data.n_samples - 1)
        span = span or excerpts.quiet_near(at, at)
        evoked, judged = excerpts.cut(first, last, span), excerpts.quiet(span)[0]
    broken = evoked.sensors.names_of(broken_channels(judged))
    left_out = set(broken) - set(dipole.channels) if given.get("find_bad") else ()
    return replace(evoked, sensors=evoked.sensors.with_bads(left_out))


def _finding(contents: Contents, item: Item, row: int, dipole: Dipoles) -> Finding | None:
    result = contents.result(item)
    if isinstance(result, Findings):
        return result.finding(row)._replace(dipole=dipole)
    try:
        evoked = _evoked(contents, item, dipole)
    except (FileError, InputError) as error:
        warn(f"The data of result {item.number} cannot be drawn. {error}")
        return None
    return Finding(dipole, evoked, {}) if evoked else None


def _named(dipoles: Dipoles, row: int, label: str, privacy: Privacy) -> Dipoles:
    review = dipoles.review(row)
    name = review.name or (label if len(dipoles) == 1 else f"{label}, no. {row + 1}")
    note = "" if privacy.hides else review.note
    return replace(
        dipoles.pick([row]), reviews=(replace(review, name=privacy.text(name), note=note),)
    )


def entries_of(contents: Contents, privacy: Privacy) -> list[Entry]:
    """The accepted dipoles; if there is none, those that nobody has reviewed.

    Of a long series, the best explained dipole has a sheet, on which the others are its members.
    """
    fits = contents.holding(*FITS)
    reviewed = any(rows_with(contents.result(item), "accepted") for item in fits)
    entries: list[Entry] = []
    for item in fits:
        result = contents.result(item)
        dipoles, rows = _dipoles(result), rows_with(result, "accepted" if reviewed else "")
        if not rows:
            continue
        head, label = head_of(contents, item), privacy.label(contents.graph.original(item))
        if head and (sensors := contents.sensors_of(item)):
            dipoles = as_placed(dipoles, head.anatomy, head.head_to_mri, sensors.digitization)
        is_series = isinstance(result, Dipoles) and len(rows) > (_MOST_SHEETS if reviewed else 1)
        best = rows[int(np.nan_to_num(dipoles.g[rows]).argmax())]
        for row in [best] if is_series and not reviewed else rows:
            dipole, finding, remark = _named(dipoles, row, label, privacy), None, ""
            if row == best or not is_series:
                finding = _finding(contents, item, row, dipole)
            if finding and is_series:
                finding = finding._replace(members=dipoles.pick(rows))
                remark = f"The best explained of {len(rows)} dipoles; the others show as dots."
            elif isinstance(result, DipoleModel) and result.enabled.sum() > 1:
                remark = (
                    f"One of a model's {result.enabled.sum()} dipoles. The modelled field is its "
                    "share alone; the goodness of fit is the whole model's."
                )
            entries.append(Entry(len(entries) + 1, item, row, dipole, head, finding, remark))
    return entries
