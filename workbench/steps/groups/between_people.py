"""Whether results differ between groups of people, or go with a number such as their age."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from workbench.core.data import (
    Averages,
    Connectivity,
    RegionSpectra,
    SourceEstimate,
    SourceMap,
    TimeFrequency,
    Waveforms,
)
from workbench.core.data.group_tests import GroupTest
from workbench.core.data.spectra import Spectra
from workbench.core.errors import FileError, InputError, listing
from workbench.core.feedback import note, stage, warn
from workbench.core.groups.design import GroupPlan, planned, warn_of_imbalance
from workbench.core.groups.readings import TestedPart
from workbench.core.groups.signals import Extent, signals_test
from workbench.core.groups.sources import sources_test
from workbench.core.imaging.estimates.morphing import on_shared_sources
from workbench.core.statistics.clusters import Permuting
from workbench.io.files.guarding import noted_files
from workbench.io.tables.participants import Participants, read_participants
from workbench.io.tables.reading import column_key
from workbench.steps.imaging.estimates import OwnForward, OwnSubject, morph_target, placed
from workbench.steps.parameters.common import (
    FROM_TO,
    Alpha,
    ConditionName,
    FormingP,
    RandomSeed,
    Span,
    seconds,
    split_names,
)
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import step

_OF_AVERAGES = only_with("This is for averages.", results=Averages)
_OF_SOURCES = only_with(
    "This is for source estimates and maps.", results=(SourceEstimate, SourceMap)
)
_OF_SIGNALS = not_with("Sources are tested as a whole.", results=(SourceEstimate, SourceMap))

Tested = (
    Averages
    | Waveforms
    | TimeFrequency
    | Spectra
    | RegionSpectra
    | Connectivity
    | SourceEstimate
    | SourceMap
)
_USUAL_CONFOUNDERS = ("age", "sex")


@parameter_group()
class DesignOptions:
    """What is compared between people."""

    column: Annotated[
        str | None,
        Param(
            "The table's column: two groups, or numbers for a regression.",
            blank="the column “group”",
        ),
    ] = None
    groups: Annotated[
        Sequence[str],
        Param("Two of the column's groups; the second is subtracted.", blank="the only two"),
    ] = ()
    covariates: Annotated[
        Sequence[str], Param("Other columns to allow for, such as age.", blank="no covariates")
    ] = ()
    regress: Annotated[
        bool,
        Param(
            "The column's few numbers are amounts, and not codes of groups.",
            advanced=True,
            label="Take the numbers as amounts",
        ),
    ] = False
    equal_variances: Annotated[
        bool,
        Param(
            "Assume that both groups vary alike: Student's t, not Welch's.",
            advanced=True,
            label="Assume equal variances",
        ),
    ] = False

    def plan(self, table: Participants, people: Sequence[str]) -> GroupPlan:
        """Return the design for those of `people` who have the values that it needs."""
        table.check_known(people)
        if absent := [each for each in table.ids if each not in people]:
            warn(f"{table.name} also lists {listing(absent)}, of whom there are no results.")
        trait, others = table.trait(self.column), map(table.trait, split_names(self.covariates))
        plan = planned(people, trait, [*others], self.groups, self.regress, self.equal_variances)
        for title in table.titles:
            if column_key(title) in _USUAL_CONFOUNDERS:
                with suppress(FileError):  # A column that is not used need not be in order.
                    warn_of_imbalance(plan.design, table.trait(title))
        return plan


def _owners(table: Participants, results: Sequence[object], people: Sequence[str]) -> list[str]:
    if people:
        if len(people) != len(results):
            raise InputError(
                f"There are {len(results)} results, but {len(people)} names in people."
            )
        return [table.owner(name) or Path(name).name for name in people]
    owners: list[str] = []
    for number, result in enumerate(results, 1):
        files = sorted(noted_files([result]))
        named = set(filter(None, map(table.owner, files))) - {"sub-emptyroom"}
        if len(named) != 1:
            which = listing((each.name for each in files), 2) or f"Result {number}"
            told = f"rests on files of {listing(sorted(named))}" if named else "names nobody"
            raise InputError(
                f"{which} {told} in {table.name}. Put each person's ID in the file's name, as in "
                "sub-01_rest.npz, or say whose each result is in people."
            )
        owners += named
    return owners


def _refuse(given: dict[str, Any], what: str) -> None:
    if names := [name for name, value in given.items() if value]:
        raise InputError(f"{listing(names)} cannot be given for {what}.")


@step("Test between people", menu="Statistics", label=lambda result: result.title)
def group_test(
    results: Annotated[
        Sequence[Tested],
        Param("Results of one kind, in any order. A person may have several runs.", anyones=True),
    ],
    participants: Annotated[
        Path, Param("A participants.tsv: a row for each person, with a column participant_id.")
    ],
    design: DesignOptions,
    condition: Annotated[ConditionName, _OF_AVERAGES] = None,
    versus: Annotated[
        str | None,
        Param(
            "Of averages: a condition to subtract within each person.",
            suggest="condition",
            label="Minus condition",
            blank="nothing subtracted",
        ),
        _OF_AVERAGES,
    ] = None,
    measure: Annotated[
        str | None,
        Param(
            "Of a TFR: power, evoked, induced or plf. Of spectra: relative or absolute.",
            blank="the first",
        ),
        _OF_SIGNALS,
    ] = None,
    channels: Annotated[
        Sequence[str],
        Param(
            "The channels or regions to test, also by patterns.", suggest="selection", blank="all"
        ),
        _OF_SIGNALS,
    ] = (),
    span: Annotated[
        Span | None, Param("The times to test.", "ms", parts=FROM_TO, blank="all")
    ] = None,
    band: Annotated[
        Span | None,
        Param("The frequencies to test.", "Hz", parts=FROM_TO, blank="all"),
        _OF_SIGNALS,
    ] = None,
    networks: Annotated[
        bool,
        Param(
            "In a matrix, test networks of pairs that share a region, not single pairs.",
            label="Test networks, not pairs",
        ),
        only_with("This is for matrices of connectivity.", results=Connectivity),
    ] = False,
    permutations: Annotated[
        int, Param("How many times the people are rearranged.", minimum=19, maximum=1_000_000)
    ] = 1000,
    alpha: Alpha = 0.05,
    forming_p: FormingP = 0.05,
    people: Annotated[
        Sequence[str],
        Param(
            "Whose each result is.", blank="as their files say", advanced=True, files_of="results"
        ),
    ] = (),
    allow_for_amounts: Annotated[
        bool,
        Param(
            "Allow for numbers of trials or durations that bias a result.",
            advanced=True,
            label="Allow for amounts of data",
        ),
    ] = True,
    align: Annotated[
        bool,
        Param(
            "Of averages: first move the heads to one position.",
            advanced=True,
            label="Align the head positions",
        ),
        _OF_AVERAGES,
    ] = True,
    magnitudes: Annotated[
        bool,
        Param(
            "Of sources: drop the signs of the values first.",
            advanced=True,
            label="Ignore the signs",
        ),
        _OF_SOURCES,
    ] = False,
    masked: Annotated[
        bool,
        Param(
            "Of sources: show t in significant clusters alone.",
            advanced=True,
            label="Show significant clusters only",
        ),
        _OF_SOURCES,
    ] = True,
    spacing: Annotated[
        float,
        Param(
            "Between the template's sources, if people's differ.",
            "mm",
            minimum=2,
            maximum=50,
            advanced=True,
        ),
        _OF_SOURCES,
    ] = 7,
    random_seed: RandomSeed = 0,
    subject: Annotated[OwnSubject, _OF_SOURCES] = None,
    forward: Annotated[OwnForward, _OF_SOURCES] = None,
) -> GroupTest | SourceEstimate:
    """Test whether two groups of people differ, or a result goes with a number such as age.

    It takes averages, waveforms, TFRs, spectra, matrices or sources, and finds each person's row
    by name. Returns t and the clusters, or a matrix's pairs, with their corrected p. For sources
    that is an estimate of t.
    """
    if len(kinds := dict.fromkeys(type(each).__name__ for each in results)) > 1:
        raise InputError(
            f"The results are of several kinds ({listing(kinds)}). Test one at a time."
        )
    if (permutations + 1) * alpha < 1 - 1e-9:
        raise InputError(
            f"{permutations} permutations cannot give a p of {alpha:g}. Use "
            f"{1 / alpha:.0f} or more."
        )
    table = read_participants(participants)
    owners = _owners(table, results, people)
    plan = design.plan(table, owners)
    used = sorted(
        (k for k, e in enumerate(owners) if e in plan.design.people), key=owners.__getitem__
    )
    chosen: list[Any] = [results[k] for k in used]
    owners, permuting = (
        [owners[k] for k in used],
        Permuting(permutations, alpha, forming_p, random_seed),
    )
    extent = Extent(span and seconds(span), band, align, networks, allow_for_amounts)
    if not isinstance(chosen[0], Averages):
        _refuse({"condition": condition, "versus": versus}, "results other than averages")
    if not isinstance(chosen[0], SourceEstimate | SourceMap):
        _refuse({"magnitudes": magnitudes}, "results other than sources")
        choices = TestedPart(condition, versus, measure, channels)
        test = signals_test(chosen, owners, plan, choices, extent, permuting)
        if not test.n_significant:
            note(test.verdict)
        return test
    _refuse(
        {"measure": measure, "channels": channels, "band": band, "networks": networks}, "sources"
    )
    with stage(0, 0.2):
        given = [placed(each, subject, forward) for each in chosen]
        shared = on_shared_sources(given, lambda origin: morph_target(origin, None, spacing))
    with stage(0.2, 1):
        return sources_test(shared, owners, plan, extent, permuting, magnitudes, masked)
