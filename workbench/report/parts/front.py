"""The findings on the first page: a picture, a line for each, and what else one must know."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from workbench.core.clinical.mapping.laterality import laterality_of
from workbench.core.clinical.spikes.tally import TOO_WEAK, by_side, stray_sides
from workbench.core.data import Dipoles, Findings, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE
from workbench.report.contents import Contents
from workbench.report.document import Block, Part, capitalised, caution, counted, cut, paragraph
from workbench.report.drawing import Artist
from workbench.report.parts import cautions, findings, lines
from workbench.report.parts.acquisition import duration_text
from workbench.report.parts.entries import Entry, count_with
from workbench.report.privacy import Privacy
from workbench.study.graph import Item

_WARNINGS_TOLD, _LONGEST_WARNING = 2, 150
_NOT_REVIEWED = (
    "Not reviewed: nobody has accepted any dipole of this study. These are fits, and no findings."
)


def _led(lead: str, text: str) -> Block:
    """A paragraph whose first words a layout may set in bold."""
    return paragraph(f"{lead}: {text}") | {"lead": f"{lead}:"}


def _named(contents: Contents, privacy: Privacy, lead: str, item: Item, alike: list[Item]) -> str:
    """`lead`, with what tells the item from others of its kind."""
    return f"{lead} ({privacy.title(item)} [{item.number}])" if alike[1:] else lead


def _language(contents: Contents, privacy: Privacy) -> Iterator[Block]:
    tasks = [each for each in contents.holding(Findings) if laterality_of(contents.result(each))]
    for item in tasks:
        found = contents.result(item)
        verdicts = {found.dipoles.review(row).verdict for row in range(len(found))}
        laterality = laterality_of(found)
        assert laterality
        text = laterality.sentence
        if verdicts == {"rejected"}:
            text = f"All its sites were rejected, so this is no finding. {text}"
        elif "accepted" not in verdicts:
            text = f"Not reviewed. {text}"
        if len(found):
            text += " A weak site can be missed, also beside a lesion."
        yield _led(_named(contents, privacy, "Language", item, tasks), text)


def _sides(counts: Mapping[str, int]) -> str:
    text = f"{counts.get('left', 0)} on the left and {counts.get('right', 0)} on the right"
    others = {"midline": "at the midline", TOO_WEAK: TOO_WEAK}
    return text + "".join(
        f", and {counts[k]} {words}" for k, words in others.items() if counts.get(k)
    )


def _searched(spikes: Spikes) -> str:
    runs, whole = spikes.runs, " in all" * bool(spikes.later_runs)
    return (
        f"{counted(len(runs), 'run')} ({duration_text(sum(each.duration for each in runs))}{whole})"
    )


def _list_behind(contents: Contents, item: Item) -> Item | None:
    lists = [each for each in contents.graph.ancestry(item) if each.holds(Spikes)]
    return lists[-1] if lists else None


def _how_chosen(contents: Contents, fit: Item, listed: Item) -> Iterator[str]:
    """Whether a person has looked at the spikes of a fit."""
    verdicts = contents.result(listed).verdicts
    waiting = int((verdicts == CANDIDATE).sum())
    if not (verdicts == ACCEPTED).any():
        yield "All are unreviewed candidates." * bool(waiting)
    elif waiting:
        are_used = contents.graph.original(fit).parameters.get("candidates")
        others = "not counted, which may be on either side"
        yield f"Unreviewed candidates {'among them' if are_used else others}: {waiting}."
    lists = (each for each in contents.graph.ancestry(listed) if each.holds(Spikes))
    if any(each.parameters.get("accept_above") is not None for each in lists):
        yield "They were accepted by the detector's score alone, and not one by one."


def _clusters(found: Findings) -> str:
    kept = [k for k in range(len(found)) if found.dipoles.review(k).verdict != "rejected"]
    members = tuple(found.members[k] for k in kept)
    rows = by_side(replace(found, dipoles=found.dipoles.pick(kept), members=members)).rows
    every, strays = ({str(row[0]): int(row[k]) for row in rows} for k in (1, 3))
    text = _sides(every) + ", without those of rejected clusters" * (len(kept) < len(found)) + "."
    if 0 < (total := found.summary.get("Accepted spikes", 0)) < sum(every.values()):
        text += f" Some of the {total} are in several clusters, and count for each."
    if count := sum(strays.values()):
        return f"{text} In no cluster: {count} of them, {_sides(strays)}."
    count = found.summary.get("In no cluster", 0)  # Older studies have no dipoles for these.
    return f"{text} In no cluster: {count} more." if count else f"{text} All are in clusters."


def _passed_over(found: Findings, privacy: Privacy) -> list[Block]:
    """A focus that was found and is not among the lines would otherwise read as none."""
    told = []
    for row in range(len(found)):
        if (review := found.dipoles.review(row)).verdict != "accepted":
            side, count = found.dipoles.side(row), len(found.members[row]) if found.members else 0
            about = f"{side}, {counted(count, 'spike')}, {review.verdict or 'not reviewed'}"
            told.append(f"{privacy.text(review.name)} ({about})")
    return [caution(f"Found, but not among the accepted: {'; '.join(told)}.")] if told else []


def _spikes(contents: Contents, entries: list[Entry], privacy: Privacy) -> Iterator[Block]:
    fits = [e for e in contents.holding(Dipoles, Findings) if _list_behind(contents, e)]
    fits = [e for e in fits if contents.resolver.inputs_of(contents.graph.original(e), Spikes)]
    shown = {each.item.number for each in entries}
    clustered = [each for each in fits if each.holds(Findings)]
    told = [each for each in fits if each in clustered or each.number in shown or not clustered]
    for item in told:
        result, listed = contents.result(item), _list_behind(contents, item)
        assert listed
        if isinstance(result, Findings):
            text = _clusters(result)
        else:
            kept = [k for k in range(len(result)) if result.review(k).verdict != "rejected"]
            text = f"{_sides(Counter(stray_sides(result.pick(kept))))}."
        said = [f"In {_searched(contents.result(listed))}, {text}"]
        text = " ".join([*said, *_how_chosen(contents, item, listed)])
        yield _led(_named(contents, privacy, "Spikes", item, told), text.strip())
        is_shown_unreviewed = entries and not entries[0].accepted
        if isinstance(result, Findings) and not (is_shown_unreviewed and _none_judged(result)):
            yield from _passed_over(result, privacy)
    used = {each.number for fit in fits for each in contents.graph.ancestry(fit)}
    for item in contents.holding(Spikes):
        is_passed_on = any(each.holds(Spikes) for each in contents.graph.dependants(item))
        is_idle = contents.resolver.context(item).spikes not in (item, None)
        if not (contents.graph.original(item).number in used or is_passed_on or is_idle):
            yield _unfitted(contents.result(item))


def _none_judged(found: Findings) -> bool:
    return not any(found.dipoles.review(row).verdict for row in range(len(found)))


def _unfitted(spikes: Spikes) -> Block:
    accepted, waiting = (int(np.sum(spikes.verdicts == each)) for each in (ACCEPTED, CANDIDATE))
    text = f"In {_searched(spikes)}, {accepted or 'none'} accepted"
    text += ", and not located here" * bool(accepted)
    return _led(
        "Spikes", f"{text}." + f" Candidates that are not reviewed: {waiting}." * bool(waiting)
    )


def _not_found(contents: Contents, privacy: Privacy) -> Iterator[Block]:
    for item in contents.holding(Findings):
        found = contents.result(item)
        if (text := found.summary.get("Not found")) and not laterality_of(found):
            yield _led(privacy.title(item), text)


def _not_shown(contents: Contents, entries: list[Entry]) -> str:
    is_reviewed = not entries or entries[0].accepted
    counts = {"rejected": count_with(contents, "rejected")}
    counts["not reviewed"] = count_with(contents, "") * is_reviewed
    told = [f"{count} {what}" for what, count in counts.items() if count]
    return f"Dipoles that are not shown: {' and '.join(told)}." if told else ""


def _warnings(contents: Contents, entries: list[Entry]) -> list[Block]:
    """The first few are told in brief, so that the reader can weigh them."""
    found = cautions.inherited(contents, entries)
    for entry in entries:
        for text in cautions.own(contents, entry):
            found.setdefault(text, []).append(entry.label)
    told = [
        f"{capitalised(cautions.findings_named(labels))}: {_first_sentence(text)}"
        for text, labels in found.items()
    ]
    searches = cautions.of_searches(contents, entries).values()
    told += [f"The search for spikes: {_first_sentence(text)}" for e in searches for text in e]
    more = f", with {len(told) - _WARNINGS_TOLD} more," * (len(told) > _WARNINGS_TOLD)
    where = f" The full text{more} is under “MEG and EEG findings”."
    return [_led("Warnings", " ".join(told[:_WARNINGS_TOLD]) + where)] if told else []


def _first_sentence(text: str) -> str:
    return cut(text.partition(". ")[0].removesuffix("."), _LONGEST_WARNING) + "."


def summary(contents: Contents, entries: list[Entry], artist: Artist, privacy: Privacy) -> Part:
    """Return the findings for the first page."""
    blocks: list[Block] = []
    if not entries:
        blocks.append(paragraph("The study holds no accepted dipole, and none to review."))
    elif not entries[0].accepted:
        blocks.append(caution(_NOT_REVIEWED))
    caveats = dict.fromkeys(each.head.anatomy.caveat for each in entries if each.head)
    blocks += [caution(each) for each in caveats if each]
    blocks += findings.overview(contents, entries, artist, privacy)
    small = [_not_shown(contents, entries)]
    if entries:
        table, key = lines.table(contents, entries)
        blocks += [table, *map(caution, lines.at_the_lesion(contents, entries))]
        small.insert(0, key)
    blocks += [*_language(contents, privacy), *_spikes(contents, entries, privacy)]
    blocks += _not_found(contents, privacy)
    blocks += _warnings(contents, entries)
    if any(small):
        blocks.append(paragraph(" ".join(small).strip()) | {"small": True})
    return Part("Findings", blocks, role="summary")
