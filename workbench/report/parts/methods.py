"""The methods in prose, made from the steps that the findings rest on."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from workbench.core.data import Anatomy, Averages, Coregistration, Recording, Structure
from workbench.core.data.reports import PinnedView
from workbench.core.dipoles.review import dipoles_of
from workbench.report.contents import Contents
from workbench.report.cortex import origin_sentence
from workbench.report.document import Part, capitalised, counted, in_sentence, paragraph, spans
from workbench.report.parts.cautions import behind, findings_named
from workbench.report.parts.entries import Entry
from workbench.study.graph import Item
from workbench.study.patient.findings import FITS
from workbench.study.steps.step import known_step

_SIGNALS, _HEAD, _SOURCES = range(3)
# These change no number, or what they did is told with the result that uses them.
_UNSPOKEN = {
    *("read", "events", "annotation-events", "import-events", "edit-events", "channel-types"),
    *("find-heartbeats", "find-blinks", "make-projections", "ica", "head-positions"),
    *("head-model", "covariance", "review-dipoles", "join-spikes", "merge-spikes"),
    *("suggest-bads", "find-sss-bads", "propose-cleaning", "annotations", "trial-table"),
}
_FIXED = {
    "mark-bad": "Bad channels were left out",
    "annotate": "Spans that were marked as bad were left out",
    "annotate-movement": "Spans with head movement were left out",
    "remove-coil-signals": "The signals of the head-position coils were subtracted",
    "regress-references": "What the reference sensors predicted of the MEG was subtracted",
    "join": "The runs were joined end to end",
    "rebuild-electrodes": "Any EEG electrode found to be bad was rebuilt by spherical splines",
    "segment": "Scalp, skull and brain were segmented from the patient's T1",
    "template": "The template head was scaled to the digitised points, in place of an MRI",
    "import-lesion": "The lesion was taken from a mask",
    "grow-lesion": "The lesion was outlined by its brightness, from a chosen point",
    "find-vessels": "Vessels were found by their brightness and shape",
    "find-spikes": "A detector proposed spikes by their amplitude, sharpness and dipolarity",
    "find-similar-spikes": "Spikes were proposed by their likeness to a chosen one",
    "kurtosis-spikes": "Spikes were proposed at the peaks of a beamformer's kurtosis",
    "import-spikes": "Spikes were read from a table",
    "mark-spikes": "Spikes were marked by hand",
}


def _joined(texts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def _band(highpass: float | None, lowpass: float | None) -> str:
    if highpass and lowpass:
        return f"from {highpass:g} to {lowpass:g} Hz"
    return f"above {highpass:g} Hz" if highpass else f"below {lowpass:g} Hz" if lowpass else ""


def _filtered(given: dict[str, Any], _: object) -> str:
    notches = _joined([f"{each:g}" for each in given.get("notch") or ()])
    parts = [_band(given.get("highpass"), given.get("lowpass"))]
    parts.append(notches and f"with a notch at {notches} Hz")
    return f"The signals were filtered {', '.join(filter(None, parts))}" if any(parts) else ""


def _averaged(given: dict[str, Any], averages: Averages) -> str:
    first = averages.conditions[0]
    text = "Trials were averaged from {:z.0f} to {:z.0f} ms".format(*first.times[[0, -1]] * 1e3)
    if span := first.baseline:
        text += f", with a baseline from {span[0] * 1e3:z.0f} to {span[1] * 1e3:z.0f} ms"
    band = _band(given.get("highpass"), given.get("lowpass"))
    return text + f", and filtered {band}" * bool(band)


def _coregistered(given: dict[str, Any], fit: Coregistration) -> str:
    head = "the template" if fit.anatomy.is_template else "the MRI"
    text = f"The measurement was coregistered to {head}"
    if not fit.used.any():
        return f"{text}, with no digitised point to check it"
    points = counted(int(fit.used.sum()), "digitised point")
    return f"{text}; {points} lie a median of {fit.median_distance * 1e3:.1f} mm from the scalp"


def _mapped(given: dict[str, Any], found: Any) -> str:
    settings = str(found.summary.get("Settings", "")).partition(", least SNR")[0]
    text = f"The {given['protocol'].replace('-', ' ')} protocol located current dipoles"
    return f"{text} ({settings})" if settings else text


def _reviewed(given: dict[str, Any], _: object) -> str:
    if (score := given.get("accept_above")) is None:
        return ""
    return f"Candidates with a score of {score:g} or more were accepted by that rule"


def _phase(given: dict[str, Any]) -> str:
    return "on its rising phase" if given.get("phase") == "rising" else "at its peak"


_WORDED: dict[str, Callable[[dict[str, Any], Any], str]] = {
    "filter": _filtered,
    "crop": lambda given, _: "The data from {:g} to {:g} ms were kept".format(*given["span"]),
    "average": _averaged,
    "coregister": _coregistered,
    "map-function": _mapped,
    "review-spikes": _reviewed,
    "fit-dipole": lambda *_: "Single current dipoles were fitted",
    "fit-spikes": lambda given, _: f"A current dipole was fitted to each spike {_phase(given)}",
    "cluster-spikes": lambda given, _: (
        "Spikes were clustered by their field patterns and positions, and a current dipole was "
        f"fitted to each spike and to each cluster's average {_phase(given)}"
    ),
}
_CLEANING = ("sss", "clean", "projections", "remove-components")


def _cleaned(data: Recording | Averages) -> str:
    """By what the data record, since files come cleaned too, and `clean` chooses for itself."""
    sensors, means = data.sensors, []
    if sss := sensors.sss:
        means.append(
            f"{'temporal ' * bool(sss.temporal)}signal space separation"
            + " with movement compensation" * sss.movement_compensated
        )
    means += ["signal space projection"] * any(each.enabled for each in sensors.projections)
    means += ["the removal of independent components"] * bool(sensors.removed_components)
    return f"Interference was suppressed by {_joined(means)}" if means else ""


def _models(result: Any) -> str:
    dipoles = dipoles_of(result)
    if not len(dipoles):
        return ""
    if not (dipoles.head_model or dipoles.noise_model):
        return "The head model and the noise of the fits are not recorded"
    sensors = dict.fromkeys(filter(None, map(dipoles.sensors_title, range(len(dipoles)))))
    head, noise = (
        in_sentence(each) or "not recorded" for each in (dipoles.head_model, dipoles.noise_model)
    )
    used = f"used {' or '.join(sensors)}, with" if sensors else "had"
    return f"The fits {used} the head model “{head}” and the noise model “{noise}”"


def _declared(item: Item) -> str:
    """Any other step, a plugin's too, says in its own words what it does."""
    step = known_step(item.step)
    if not step or not step.summary:
        return f"The step “{step.title if step else item.step}” was run"
    purpose = in_sentence(step.summary.partition(". ")[0].rstrip("."))
    return f"The step “{step.title}” was used to {purpose}"


class _Sentence(NamedTuple):
    topic: int
    text: str


def _of_step(contents: Contents, item: Item) -> str:
    if item.holds(Anatomy) and item.step in ("read", "cortex"):
        return origin_sentence(contents.result(item)).rstrip(".")
    if item.step == "read" and item.holds(*FITS):
        return "Dipoles were read from a file"
    is_joined = any(each.step == "join-spikes" for each in contents.graph.dependants(item))
    if item.step == "mark-spikes" and is_joined and not len(contents.result(item)):
        return ""  # It only stands for runs that a search left out.
    if item.step in _WORDED:
        return _WORDED[item.step](item.parameters, contents.result(item))
    is_told = item.step in _UNSPOKEN or item.step in _CLEANING
    return "" if is_told else _FIXED.get(item.step) or _declared(item)


def _sentences(contents: Contents, end: Item, items: list[Item]) -> Iterator[_Sentence]:
    """Of the result `end`, which rests on `items`. What only some of its runs had, says so."""
    graph = contents.graph
    runs, data = {each.number for each in graph.runs_of(end)}, graph.ancestry(end)
    treated: dict[_Sentence, set[int]] = {}
    for item in items:
        own = {each.number for each in graph.runs_of(item)}
        is_signal = item.holds(Recording, Averages)
        if is_signal and not (item in data and own & runs):  # As an empty room's filter.
            continue
        topic = _HEAD if item.holds(Anatomy, Coregistration, Structure) else _SOURCES
        texts = [_of_step(contents, item)]
        users = (each for each in graph.dependants(item) if each in data)
        # A head is placed by a file's digitised points, whatever was done to its signals.
        is_analysed = any(not e.holds(Recording, Averages, Anatomy, Coregistration) for e in users)
        if is_signal and (item == end or is_analysed):
            texts.insert(0, _cleaned(contents.result(item)))
        for text in filter(None, texts):
            sentence = _Sentence(_SIGNALS if is_signal else topic, text)
            treated.setdefault(sentence, set()).update(own if is_signal else runs)
    for (topic, text), some in treated.items():
        share = f", in {len(some)} of {len(runs)} runs" if some < runs else ""
        yield _Sentence(topic, text + share)
    if end.holds(*FITS) and (text := _models(contents.result(end))):
        yield _Sentence(_SOURCES + 1, text)


def _whose(labels: list[str], results: list[int]) -> str:
    parts = [findings_named(labels)] * bool(labels)
    return "; ".join(parts + [spans(results, "[{}]")] * bool(results))


def _is_one_analysis(contents: Contents, ends: list[Item]) -> bool:
    """As a search that found no spike is, with the head that was placed for it."""
    return sum(not each.holds(Anatomy, Coregistration) for each in ends) == 1


def methods(contents: Contents, entries: list[Entry], with_log: bool) -> Part:
    """Return the third of the five parts. A sentence that is not true of all names its findings."""
    fitted = {each.item.number: each for each in entries}
    subjects = [(each.item, behind(contents, each)) for each in fitted.values()]
    others = [
        contents.last(each)
        for each in contents.kept
        if not each.adjusts and contents.has_section(each)
    ]
    if shows_none := not (subjects or others):
        others = [
            e for e in contents.kept if not (contents.graph.dependants(e) or e.holds(PinnedView))
        ]
    subjects += [(each, contents.graph.ancestry(each)) for each in others]
    true_of: dict[_Sentence, list[Item]] = {}
    for end, items in subjects:
        for sentence in _sentences(contents, end, items):
            true_of.setdefault(sentence, []).append(end)
    paragraphs: dict[int, list[str]] = {}
    for sentence in sorted(true_of, key=lambda each: each.topic):
        ends = true_of[sentence]
        labels = [each.label for each in entries if each.item in ends]
        whose = _whose(labels, [each.number for each in ends if each.number not in fitted])
        text = sentence.text
        if len(ends) < len(subjects) and not (shows_none and _is_one_analysis(contents, others)):
            text = f"For {whose}, {in_sentence(text) if text[:2] != 'A ' else 'a' + text[1:]}"
        paragraphs.setdefault(min(sentence.topic, _SOURCES), []).append(f"{capitalised(text)}.")
    texts = [" ".join(each) for each in paragraphs.values()] or ["No analysis was run."]
    texts[-1] += " The log has every step with its settings." * with_log
    return Part("Methods of analysis", list(map(paragraph, texts)))
