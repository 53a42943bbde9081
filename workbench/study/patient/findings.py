"""The one list of a study's findings, which the slices, the report and the navigator all read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, DipoleModel, Dipoles, Findings, Spikes, Table
from workbench.core.data.spikes import ACCEPTED
from workbench.core.data.symbols import SYMBOLS
from workbench.core.dipoles.review import dipoles_of
from workbench.core.errors import StudyError, listing
from workbench.io.presets import built_in_presets
from workbench.study.graph import Item
from workbench.study.patient.resolver import Context, Placing, Resolver

FITS = (Dipoles, DipoleModel, Findings)
PROPOSED, LEFT_OUT, TO_FIT = "proposed", "left out", "to be fitted"


@dataclass(frozen=True)
class ListedFinding:
    """The `dipole` in `row` of `item`. Only accepted findings have a `number`, from 1 up.

    `kind` is "dipole", "function", "spike" or "spike cluster". `verdict` is "accepted",
    "rejected", "proposed", or "left out" of the report. Accepted spikes that no fit rests on are
    one entry of the kind "spikes", which is "to be fitted" and has no dipole.

    `function` is a key of `SYMBOLS`, which gives the `shape`, and the `colour` unless the user
    chose one.
    """

    number: int | None
    name: str
    kind: str
    side: str
    run: str
    colour: str
    verdict: str
    item: Item
    row: int
    dipole: Dipoles | None
    context: Context
    function: str = "spikes"

    @property
    def shape(self) -> str:
        """The shape of its marker, such as "triangle"."""
        return SYMBOLS[self.function].shape

    @property
    def title(self) -> str:
        """The name, after its number if it has one."""
        return f"{self.number}. {self.name}" if self.number else self.name

    @property
    def is_named(self) -> bool:
        """Whether it has a name of its own, and not just one from its item's label."""
        return bool(dipoles_of(self.context.resolver.result(self.item)).review(self.row).name)

    @property
    def stranger(self) -> Item | None:
        """The run that makes it another person's than the patient's, if any."""
        patient = self.context.patient
        others = () if patient.is_group else patient.others
        return next((each for each in self.context.runs if each in others), None)

    @property
    def head(self) -> str:
        """The head that `position` lies in: "patient's MRI", "template", or nothing."""
        placing = self.placing
        return "" if not placing else "template" if placing.anatomy.is_template else "patient's MRI"

    @property
    def is_stale(self) -> bool:
        """Whether its item needs recomputing."""
        return self.item.number in self.context.resolver.graph.stale

    @property
    def placing(self) -> Placing | None:
        """How it lies on the patient's MRI, or else on the template."""
        return self.context.placing if self.dipole else None

    @property
    def position(self) -> Array | None:
        """The place (3,) in the MRI frame, in m; None without a dipole or a head."""
        if not (self.dipole and (placing := self.placing)):
            return None
        return placing.head_to_mri.move(self.dipole.position[0], "head")

    @property
    def members(self) -> Dipoles | None:
        """The single dipoles that it sums up, such as a cluster's spikes."""
        result = self.context.resolver.result(self.item)
        return result.finding(self.row).members if isinstance(result, Findings) else None


def findings_of(resolver: Resolver, skip_unreadable: bool = False) -> list[ListedFinding]:
    """Return the accepted findings by their numbers, and then the others, in the order of making.

    Of a series of dipoles, only those with a verdict are listed, or else the best explained.
    """
    gone, found = resolver.left_out(), list[ListedFinding]()
    for original in resolver.originals(*FITS, Spikes):
        item, entries = resolver.graph.chain(original)[-1], _unfitted
        if original.holds(*FITS):
            entries = _entries
        try:
            found += entries(resolver.context(item), original.number in gone)
        except StudyError:
            if not (skip_unreadable or original.number in gone):
                raise
    accepted = (each for each in found if each.verdict == "accepted")
    numbered = [replace(each, number=number) for number, each in enumerate(accepted, start=1)]
    return numbered + [each for each in found if each.verdict != "accepted"]


def _run(context: Context) -> str:
    return listing((each.label for each in context.runs), 3) if context.runs else ""


def function_of(resolver: Resolver, item: Item) -> str:
    """Return the key in `SYMBOLS` of what a fit shows, by the step that made it."""
    original = resolver.graph.original(item)
    if resolver.inputs_of(original, Spikes):
        return "spikes"
    if not original.holds(Findings):
        return "dipole"
    if original.step != "map-function":
        return "other"
    protocol = original.parameters.get("protocol", "somatosensory-hand")
    if original.parameters.get("preset") and not original.parameters.get("name"):
        # A preset that renames the response may map anything.
        usual = built_in_presets("protocols")[protocol]
        names = (each.name.partition(",")[0] for each in resolver.result(original).dipoles.reviews)
        if not all(f"name = {name}" in usual for name in names):
            return "other"
    return str(protocol.partition("-")[0])


def _entries(context: Context, is_left_out: bool) -> Iterator[ListedFinding]:
    resolver, item = context.resolver, context.item
    original, result = resolver.graph.original(item), resolver.result(item)
    dipoles, of_spikes = dipoles_of(result), bool(resolver.inputs_of(original, Spikes))
    rows = list(range(len(dipoles)))
    if isinstance(result, DipoleModel):
        rows = np.flatnonzero(result.enabled).tolist()
    elif isinstance(result, Dipoles) and len(rows) > 1 and not of_spikes:
        judged = [row for row in rows if dipoles.review(row).verdict]
        rows = judged or [int(np.nan_to_num(dipoles.g).argmax())]
    sums_up = isinstance(result, Findings) and original.step != "inspect-spike"
    kinds = ("function", "spike cluster") if sums_up else ("dipole", "spike")
    usual_function = function_of(resolver, item)
    for row in rows:
        review = dipoles.review(row)
        group = review.group.strip().lower()
        function = (
            group
            if group in SYMBOLS and "spikes" not in (group, usual_function)
            else usual_function
        )
        label = original.label if len(dipoles) == 1 else f"{original.label}, no. {row + 1}"
        usual = f"Spike at {dipoles.time[row]:.3f} s" if of_spikes else label
        if dipoles.run is not None and context.runs[1:]:
            usual += f" of run {dipoles.run[row] + 1}"
        name, colour = review.name or usual, review.colour or SYMBOLS[function].colour
        yield ListedFinding(
            None,
            name,
            kinds[of_spikes],
            dipoles.side(row),
            _run(context),
            colour,
            LEFT_OUT if is_left_out else review.verdict or PROPOSED,
            item,
            row,
            replace(dipoles.pick([row]), reviews=(replace(review, name=name, colour=colour),)),
            context,
            function,
        )


def _unfitted(context: Context, is_left_out: bool) -> Iterator[ListedFinding]:
    resolver, item = context.resolver, context.item
    graph = resolver.graph
    is_fitted = any(e.holds(*FITS) for e in graph.descendants(graph.original(item)))
    if is_left_out or is_fitted or (context.runs and context.spikes != item):
        return
    if count := int((resolver.result(item).verdicts == ACCEPTED).sum()):
        name = f"{count} accepted spike{'s' * (count > 1)}"
        yield ListedFinding(
            None, name, "spikes", "", _run(context), "", TO_FIT, item, 0, None, context
        )


def why_not_drawn(finding: ListedFinding, needs_head: bool) -> str:
    """Return why a finding has no true place in an export, and the way out; "" if it has one.

    With `needs_head`, it must lie on an MRI of the patient.
    """
    context = finding.context
    assert finding.dipole
    start = f"Finding {finding.number}, “{finding.name}”,"
    if stranger := finding.stranger:
        return (
            f"{start} is of another person ({stranger.label}) than the study's first files. Leave "
            "either person's files out of the report."
        )
    if not np.isfinite(finding.dipole.position).all():
        return f"{start} has no position. Reject it."
    placing = finding.placing
    if not needs_head or (placing and not placing.anatomy.is_template):
        return ""
    if not context.runs:
        return (
            f"{start} was read from a file, which does not say in which head frame it is. Fit it "
            "to its measurement, or leave it out of the report."
        )
    where = "only on the template head, which must not guide surgery" if placing else "on no MRI"
    return f"{start} lies {where}. Coregister {context.runs[0].label} to the patient's MRI."


def findings_table(findings: list[ListedFinding]) -> Table:
    """Return a row for each finding, with its place in the head frame and in the MRI's, in mm."""
    places = [f"{frame}_{axis}_mm" for frame in ("head", "mri") for axis in "xyz"]
    titles = (
        "number",
        "name",
        "kind",
        "side",
        "run",
        "colour",
        "verdict",
        "stale",
        "drawn_on",
        *places,
    )
    unknown, rows = np.full(3, np.nan), []
    for each in findings:
        head, mri = each.dipole.position[0] if each.dipole else unknown, each.position
        millimetres = (np.r_[head, unknown if mri is None else mri] * 1e3).round(2).tolist()
        texts = each.name, each.kind, each.side, each.run, each.colour, each.verdict
        rows.append(
            (each.number or "", *texts, "yes" if each.is_stale else "no", each.head, *millimetres)
        )
    return Table(titles, tuple(rows))
