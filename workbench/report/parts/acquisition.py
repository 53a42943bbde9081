"""How the runs were measured: once what they share, and in a table what they do not."""

from workbench.core.data import Averages, HeadPositions, Recording, Spikes, Table
from workbench.core.data.identity import Identity
from workbench.core.data.kinds import KINDS
from workbench.core.errors import listing
from workbench.io.deidentify.identities import identity_of
from workbench.report.contents import Contents
from workbench.report.document import Block, Part, facts, in_sentence, paragraph, tables
from workbench.report.facts.cleaning import movement_facts
from workbench.report.parts import prose
from workbench.report.privacy import Privacy
from workbench.study.graph import Item

_ALWAYS_BY_RUN = ("Duration", "Averages")


def duration_text(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 120 else f"{seconds / 60:.1f} min"


def _movement(contents: Contents, item: Item) -> str:
    tracked = contents.resolver.context(item).head_positions
    if not tracked or tracked.number in contents.gone:
        return "not tracked" if contents.holding(HeadPositions) else ""
    return f"up to {movement_facts(contents.result(tracked))['largest_shift_mm']:.1f} mm"


def _run(contents: Contents, item: Item, privacy: Privacy) -> dict[str, str]:
    data = contents.result(contents.graph.original(item))
    sensors = data.sensors
    who = Identity() if privacy.hides else identity_of(sensors)
    first = data.conditions[0] if isinstance(data, Averages) else data
    counts = [each for each in sensors.counts().items() if each[0] not in ("stim", "misc")]
    return {
        "Measured on": who.measurement_date,
        "Operator": who.operator,
        "System": sensors.system,
        "Sampling rate": f"{first.sfreq:.6g} Hz",
        "Pass band": "{:.3g} to {:.4g} Hz".format(*sensors.band) if sensors.band else "",
        "Duration": duration_text(data.duration) if isinstance(data, Recording) else "",
        "Averages": listing((f"{e.name} ({e.trials} trials)" for e in data.conditions), 4)
        if isinstance(data, Averages)
        else "",
        "Marked bad": listing(contents.result(item).sensors.bads, 6) or "none",
        "Head movement": _movement(contents, item),
        "Channels": ", ".join(f"{n} {in_sentence(KINDS[kind].title)}" for kind, n in counts),
        "Comments": who.comments,
    }


def _labels(contents: Contents, privacy: Privacy) -> list[str]:
    """Runs bear the numbers that the spikes' tables give them, if all lists agree on those."""
    orders = (contents.resolver.spike_runs(each) for each in contents.holding(Spikes))
    several = {tuple(run.number for run in each) for each in orders if each[1:]}
    longest = max(several, key=len, default=())
    order = longest if all(each == longest[: len(each)] for each in several) else ()
    return [
        (f"{order.index(run.number) + 1}: " if run.number in order else "") + privacy.label(run)
        for run in map(contents.graph.original, contents.measurements)
    ]


def _runs(contents: Contents, privacy: Privacy) -> list[Block]:
    runs = [_run(contents, each, privacy) for each in contents.measurements]
    labels = _labels(contents, privacy)
    if not runs:
        return [paragraph("The study holds no measurement.")]
    if len(runs) == 1:
        return [facts({"Run": labels[0]} | runs[0])]
    differing = [
        title
        for title, text in runs[0].items()
        if any(each[title] != text for each in runs) or (text and title in _ALWAYS_BY_RUN)
    ]
    shared = {title: text for title, text in runs[0].items() if title not in differing}
    rows = tuple(
        (label, *(run[title] or "–" for title in differing))
        for label, run in zip(labels, runs, strict=True)
    )
    return [facts(shared), *tables(Table(("Run", *differing), rows))]


def acquisition(contents: Contents, privacy: Privacy) -> Part:
    """Return the second of the five parts."""
    return Part("Acquisition", _runs(contents, privacy) + prose.headed(contents, privacy, "state"))
