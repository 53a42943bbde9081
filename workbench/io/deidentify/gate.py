"""The gate through which every text of a de-identified output passes."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from workbench.core.feedback import note
from workbench.core.record import parts_of
from workbench.io.deidentify.free_text import CHANNEL, DROPPED, free_texts_in
from workbench.io.deidentify.identities import identities_in
from workbench.io.deidentify.neutral_names import naming_key, number_for
from workbench.io.deidentify.telltales import identifiers, name_words, telltales
from workbench.io.deidentify.vocabulary import WORD, lengths_at, own_phrases, phrases_of

REMOVED = "[removed]"
_SITE = r"(Fp|AFp?|AFF|F|FF?[CT]|F[CT]{2}|FT|T|C|[CT]{1,2}P{1,2}|P|PP?OO?|OI?|I|N|M|SP)(z|\d\d?h?)"
_VENDORS_NAME = re.compile(
    r"(MEG|EEG|EOG|ECG|EKG|EMG|STI|MISC|BIO|SYS|C?HPI|REF|RFM|RFG|AUX|DC|ADC|TRIG|[UH][AD][DA]C"
    r"|TRG|MIO"
    r"|UPPT|UTRG|USPT|UDIO|SCLK|HLC)[ _]?\d{1,4}(-\d{3,4})?"
    r"|(M[LRZ][CFOPT]|B?[GPQR])[ _]?\d\d?(-\d{3,4})?"
    r"|IAS(_[DXYZ]{1,2}|[XYZ][-+])|[AEX]\d{1,3}|M[LRC]?[xyz]a?A|G[xyz]{2}A|UACurrent|STIM"
    r"|TRIGGER|RESPONSE|G\d-[A-Z\d]{2}-([XYZ]|RAD|TAN)|(v|h|V|H)EOG|PCA-v\d{1,2}"
    rf"|(?i:((EEG|POL)[ _-]?)?({_SITE}|[AEX]\d{{1,3}})\.{{0,2}}"
    rf"( ?[-:] ?({_SITE}|A[12]|REF|LE|AVG?|G2|A1\+?A2))?(-\d)?)"
    r"|((EEG|POL|E[COKM]G) )?(E[COKM]G|[LR]OC)[ _]?[12LR]?(-(REF|Ref|LE))?|Status"
)
"""Channels and projections as the instruments and the 10-5 system name them."""
_CHANNELS_IN = re.compile(rf"(?<!\w)(?:{_VENDORS_NAME.pattern})(?!\w)")
_STRETCH = re.compile("\0(?:[ ,_^'’-]*\0)*")
_CODE = re.compile(
    r"\d\.\d+\.\d|\d\d \d\d? \d\d|\b[A-Z][. ] ?[A-Z]\b"
    r"|\b(?!BAD)([A-Za-z]{2,3}[-_]?\d{3}|[A-Za-z][-_]?\d{4})"
    r"|^\d\d?([/:]\d\d?|\.\d\d?\.)$|(?i:\b(id|patient|case)[\W_]*\d{3})"
)
"""A date with dots or spaces, a day or an hour, initials, or a few letters before a number."""
_NEUTRAL = re.compile(r"(text|name|subject) \d{5}")
_COLOUR = re.compile("#[0-9a-f]{6}")
_NUMBERS = re.compile(r"\d[\W\d_]*")
_MOST_DIGITS, _MOST_TOLD = 5, 40
_COMPOSED = ("title", "text")
_HIDDEN = "\0"


def _could_be_an_identifier(text: str) -> bool:
    """More digits side by side than an event's code has, decimals apart; or a `_CODE`."""
    text = _CHANNELS_IN.sub("x", text)
    digits = (re.findall(r"\d", re.sub(r"\.\d+", "", group)) for group in _NUMBERS.findall(text))
    return any(len(each) > _MOST_DIGITS for each in digits) or bool(_CODE.search(text))


class Gate:
    """A filter of text that lets pass only numbers, the program's own words and those to `keep`.

    `sources` are results, identities and paths. Their labels get the same neutral names wherever
    they are quoted, and the names and identifiers in their headers never pass, even if kept.
    """

    def __init__(self, sources: Iterable[object] = (), keep: Iterable[str] = ()) -> None:
        self.keep = frozenset(unicodedata.normalize("NFC", each) for each in keep)
        self.replaced: dict[str, str] = {}
        """Each text that was stopped, with what stands in its place."""
        self._sources, self._key = list(sources), naming_key()
        people = identities_in(self._sources)
        self._identifiers = re.compile(identifiers(people), re.IGNORECASE)
        self._name_words, self._telltales = name_words(people), telltales(people)
        self._kept = phrases_of(self.keep)
        self._neutral: dict[str, str] = {}
        self._taken: set[str] = set()
        self._prose: dict[str, str] = {}
        self._labels = free_texts_in(self._sources)
        self._listed = list(self._labels)
        for path in (each for each in parts_of(self._sources) if isinstance(each, Path)):
            for name in (path.name, path.name.partition(".")[0]):
                self._labels.setdefault(name, "file")

    def including(self, result: object) -> "Gate":
        """Return a gate that also knows `result`, and adds to the same list of `replaced` texts."""
        wider = Gate([*self._sources, result], self.keep)
        wider.replaced, wider._neutral, wider._taken = self.replaced, self._neutral, self._taken
        return wider

    def is_free(self, text: str) -> bool:
        """Return whether a label is not wholly the program's own, and so passes only if kept."""
        if _VENDORS_NAME.fullmatch(text):  # A lab may call its patient MEG0815.
            return self._labels.get(text) != CHANNEL and len(text) > 3 and self.knows(text)
        return _could_be_an_identifier(text) or _HIDDEN in self._hide(text, with_kept=False)

    def knows(self, number: str) -> bool:
        """Return whether a number is the identifier, birthday or day of someone in `sources`."""
        return bool(self._identifiers.fullmatch(number))

    def label(self, text: str, noun: str = "name") -> str:
        """Return a name that a person or a file gave, or a neutral one such as "`noun` 48213"."""
        text = unicodedata.normalize("NFC", text)
        if not self.is_free(text):
            return text
        if text in self.keep:
            return self._told(text, self._hide(text))
        if noun == DROPPED:
            return self._told(text, "")
        noun = self._labels.get(text) or noun
        if noun != CHANNEL and self._is_made_of_labels(text):
            return _with_removed(self._hide(self._with_neutral_names(text)))
        return self._told(text, self._neutral_name(text, noun))

    def person(self, text: str) -> str:
        """Return a neutral name for what stands for a person or a day, whatever its words."""
        text = unicodedata.normalize("NFC", text)
        if text in self.keep or self.is_free(text) or not text or _NEUTRAL.fullmatch(text):
            return self.label(text, "text")
        return self._told(text, self._neutral_name(text, "text"))

    def prose(self, text: str) -> str:
        """Return the program's own text, with neutral names for the labels that it quotes."""
        if text not in self._prose:
            whole = unicodedata.normalize("NFC", text)
            if _COLOUR.fullmatch(whole) or (
                _VENDORS_NAME.fullmatch(whole) and not self.is_free(whole)
            ):
                return text
            hidden = self._hide(self._with_neutral_names(whole), self.replaced)
            self._prose[text] = _with_removed(hidden)
        return self._prose[text]

    def listing(self, as_if_unkept: bool = False) -> dict[str, str]:
        """Return the free text of the sources, each with what it becomes."""
        gate = Gate(self._sources) if as_if_unkept else self
        free = (text for text in self._listed if self.is_free(text))
        own = (
            t for t in free if self._labels[t] not in _COMPOSED or not gate._is_made_of_labels(t)
        )
        return {text: gate.label(text, self._labels[text]) for text in own}

    def tell(self) -> None:
        """Warn of the texts that were replaced, so that the user can see them and keep some."""
        pairs = [f"“{old}” ({new or 'left out'})" for old, new in self.replaced.items()]
        if pairs:
            more = f" and {len(pairs) - _MOST_TOLD} more" * (len(pairs) > _MOST_TOLD)
            note(
                f"Replaced, as free text that was not kept: {', '.join(pairs[:_MOST_TOLD])}{more}."
            )

    def _told(self, text: str, new: str) -> str:
        if (new := _with_removed(new)) != text:
            self.replaced[text] = new
        return new

    def _is_made_of_labels(self, text: str) -> bool:
        """As the title "dSPM of Tone" is of our words and a condition."""
        rest = self._quoted.sub("x", text)
        return rest not in (text, "x") and not self.is_free(rest)

    def _neutral_name(self, text: str, noun: str) -> str:
        if text not in self._neutral:
            noun = self._labels.get(text) or noun
            number = number_for(text, self._key)
            # Neither of two keeps a number that they share: files would differ in which came first.
            if any(map(self.is_free, self._by_number[noun, number] - {text})):
                number = number_for(f"{text}{_HIDDEN}", self._key)
                while self._by_number[noun, number]:
                    number += 1
            meaning = noun == "condition" and re.match("BAD|EDGE", text.upper())
            prefix = f"{meaning[0]}_" if meaning else f"{noun} "
            while f"{prefix}{number}" in self._taken:
                number += 1
            self._neutral[text] = f"{prefix}{number}"
            self._taken.add(self._neutral[text])
        return self._neutral[text]

    @cached_property
    def _by_number(self) -> defaultdict[tuple[str, int], set[str]]:
        found = defaultdict(set)
        for text, noun in self._labels.items():
            found[noun, number_for(text, self._key)].add(text)
        return found

    @cached_property
    def _quoted(self) -> re.Pattern[str]:
        """Titles and cells are left out, since they are often made of other labels."""
        labels = (text for text, noun in self._labels.items() if noun not in _COMPOSED)
        texts = {*self.keep, *filter(self.is_free, labels)} - {""}
        ordered = sorted(texts, key=lambda text: (-len(text), text))
        known = "|".join(map(re.escape, ordered)) or "(?!)"
        return re.compile(rf"(?<![^\W_])(?<!\d\.)(?:{known})(?![^\W_]|\.\d)")

    def _with_neutral_names(self, text: str) -> str:
        """A label that is a word of one of our sentences leaves that sentence alone."""

        def neutral(found: re.Match[str]) -> str:
            label, (start, end) = found[0], found.span()
            is_part = any(
                a <= start and end <= b and b - a > end - start for a, b in self._own(text)
            )
            if label in self.keep or is_part:
                return label
            return self.label(label, self._labels[label]) or REMOVED

        return self._quoted.sub(neutral, text)

    def _own(self, text: str, with_kept: bool = False) -> list[tuple[int, int]]:
        """The stretches that are phrases. A known name counts only inside one of ours."""
        found = list(WORD.finditer(text))
        words = [each[0].casefold() for each in found]
        spans = []
        for at, length in enumerate(lengths_at(own_phrases(), words)):
            if set(words[at : at + length]) - self._name_words:
                spans.append((found[at].start(), found[at + length - 1].end()))
        for at, length in enumerate(lengths_at(self._kept, words) if with_kept else ()):
            kept = (k for k in range(at, at + length) if words[k] not in self._name_words)
            spans += [found[k].span() for k in kept]
        return spans

    def _hide(
        self, text: str, stopped: dict[str, str] | None = None, with_kept: bool = True
    ) -> str:
        """`text` with `_HIDDEN` for each stretch that may not pass. Those join `stopped`."""
        text = text.replace(REMOVED, "\1")
        hidden = [False] * len(text)
        for found in WORD.finditer(text):
            hidden[found.start() : found.end()] = [True] * len(found[0])
        passing = [*self._own(text, with_kept), *map(re.Match.span, _CHANNELS_IN.finditer(text))]
        for start, end in passing:
            hidden[start:end] = [False] * (end - start)
        for found in self._telltales.finditer(text):
            hidden[found.start() : found.end()] = [True] * len(found[0])
        marked = "".join(
            _HIDDEN if gone else letter for letter, gone in zip(text, hidden, strict=True)
        )

        def joined(found: re.Match[str]) -> str:
            if stopped is not None:
                stopped[text[found.start() : found.end()]] = REMOVED
            return _HIDDEN

        return _STRETCH.sub(joined, marked).replace("\1", REMOVED)


def _with_removed(text: str) -> str:
    return text.replace(_HIDDEN, REMOVED)
