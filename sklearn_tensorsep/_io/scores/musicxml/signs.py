"""The signs that give a score its form, gathered from all parts, and where its movements begin."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

from .notes import Mark, number_in, passes_in

_WORDS = re.compile(
    r"(?P<remark>\b(?:on|after|before|in|for|bei)(?: the)? (?:d\. ?[cs]\b|da capo|dal segno))"
    r"|(?P<dacapo>\bd\. ?c\b|^dc\b|\bda capo)|(?P<dalsegno>\bd\. ?s\b|^ds\b|\bdal segno)"
    r"|(?P<fine>^\W*fine\W*$)|(?P<tocoda>(?:^al|^alla|\bto|^da) (?:coda|[\U0001d10c\ue048]))"
    r"|(?P<coda>^(?:coda|[\U0001d10c\ue048 ])+\W*$)|(?P<segno>^[\U0001d10b\ue047]$)"
    r"|(?P<trio>^(?:trio|alternativo|minore|m[ei]nuet\w* (?:ii|2))\b)"
    r"|(?P<title>^[ivx]{1,4}\. \w|^(?:m[ei]nuet|scherzo\b))(?!.*(?:d\. ?[cs]\b|capo|segno))"
)
_MINUET = re.compile(r"\b(m|m[ei]n(?:u\w*)?|scherzo)\b")
_JUMPS = ("dacapo", "dalsegno")
_SOUNDS = {*_JUMPS, "segno", "coda", "tocoda", "fine", "forward-repeat"}


class Signs(defaultdict[str, dict[int, str]]):
    """For each kind of sign, the bars that have it, with its name or number there.

    - "open" and "close" are repeat signs, and "ending" and "stop" an ending's bracket.
    - "jump" names its segno, or nothing for a da capo, and "words" is its text. "segno", "coda",
      "tocoda" and "fine" are as in `<sound>`; "segno a" lists those of one name.
    - "drawn jump" and the like are the same signs as words or symbols.
    - "movement" is where one begins.

    `times` holds the passes on which a sign is obeyed, if it says so.
    """

    def __init__(
        self, marks: list[Mark], measures: list[Element], lengths: Sequence[float]
    ) -> None:
        super().__init__(dict)
        self.n_bars, self.times = len(measures), dict[tuple[str, int], int]()
        self._sorted: dict[str, list[int]] = {}
        for _, bar, at, _, element in marks:
            if element.tag == "barline":
                self._add_barline(element, bar, at)
            elif element.tag == "attributes":
                for tag in ("time", "key") if not at else ():
                    if element.find(tag) is not None:
                        self[tag][bar] = ""
            else:
                self._add_direction(element, bar, bar + (0 < at > lengths[bar] - 1e-6))
        self._move_early_words()
        self._find_movements(measures)
        self._trust_words()

    def between(self, sign: str, first: int, last: int) -> list[int]:
        """Return the bars with a sign, in order. Of very many, the first and last will do."""
        if len(self._sorted.setdefault(sign, [])) != len(self[sign]):
            self._sorted[sign] = sorted(self[sign])
        bars = self._sorted[sign]
        low, high = bisect_left(bars, first), bisect_right(bars, last)
        return bars[low:high] if high - low < 64 else bars[low : low + 32] + bars[high - 32 : high]

    def movement_of(self, bar: int) -> tuple[int, int]:
        later = self.between("movement", bar + 1, self.n_bars)
        return self.between("movement", 0, bar)[-1], later[0] if later else self.n_bars

    def minuets_end(self, start: int, jump: int) -> list[int]:
        """Without a Fine, a minuet ends before its trio: in a new key, or after two repeats."""
        trios = self.between("drawn trio", start + 1, jump)
        if not trios and _MINUET.search(self["words"].get(jump, "")):
            parts = [own + 1 for own in self.between("close", start, jump - 1)]
            parts = [own + (own in self["ending"]) for own in parts]
            trios = [own for own in parts if own in self["key"]] or parts[1:]
        return [own - 1 for own in trios]

    def _add_barline(self, barline: Element, bar: int, at: float) -> None:
        is_left = barline.get("location") == "left"
        before, after = bar - is_left, bar + (not is_left and at > 0)
        self["barline"][before] = ""
        if barline.findtext("bar-style", "").strip() == "light-heavy":
            self["final"][before] = ""
        for own in barline:
            if own.tag == "repeat" and own.get("direction") == "forward":
                self["open"][after] = ""
            elif own.tag == "repeat" and before >= 0:
                self["close"][before] = str(int(number_in(own.get("times", "2"))))
                if own.get("after-jump") == "yes":
                    self["after-jump"][before] = ""
            elif own.tag == "ending" and own.get("type") == "start":
                number = own.get("number", "").strip() or own.text or ""
                self["ending"][bar] = str(passes_in(number))
            elif own.tag == "ending":
                self["stop"][before] = ""
            elif own.tag in ("segno", "coda"):
                self[f"drawn {own.tag}"][after] = ""
        for sign in {"segno", "coda"} & barline.attrib.keys():
            self[sign][after] = self[f"{sign} {barline.get(sign)}"][after] = ""

    def _add_direction(self, direction: Element, bar: int, onward: int) -> None:
        """`onward` is the bar that a jump to this place would begin with."""
        words = ""
        for own in direction.iter():
            if own.tag == "words":
                words += f" {own.text or ''}"
            elif own.tag in ("segno", "coda"):
                self[f"drawn {own.tag}"][onward if own.tag == "segno" else bar] = ""
            elif own.tag == "sound":
                for sign in _SOUNDS & own.attrib.keys():
                    if (name := own.get(sign) or "1") != "no":
                        kind = "jump" if sign in _JUMPS else "open" if "repeat" in sign else sign
                        own_bar = onward if kind in ("segno", "coda", "open") else bar
                        self[kind][own_bar] = name * (sign != "dacapo")
                        self[f"{kind} {name}"][own_bar] = ""
                        if times := passes_in(own.get("time-only", "")):
                            self.times[kind, bar] = times
        if words := " ".join(words.lower().split()):
            self["text"][bar] = ""
            if (found := _WORDS.search(words)) and found.lastgroup in _JUMPS:
                self["words"][bar] = words
                self["drawn jump"][bar] = "any" * (found.lastgroup == "dalsegno")
            elif found:
                self[f"drawn {found.lastgroup}"][bar] = ""

    def _move_early_words(self) -> None:
        """Long words under a section's end are often attached to the bar before its last."""
        for bar in self["drawn jump"].keys() - self["barline"].keys() - self["jump"].keys():
            is_new = any(bar + 1 in self[own] for own in ("time", "coda", "drawn coda", "text"))
            if not is_new and (bar + 1 in self["barline"] or bar + 2 in self["time"]):
                for sign in ("drawn jump", "words"):
                    self[sign][bar + 1] = self[sign].pop(bar)

    def _find_movements(self, measures: list[Element]) -> None:
        """One begins with a title, with bar 1, or with a metre after a final bar line or a jump.

        A trio and a coda may begin so too, but belong to what is before them.
        """
        self["any jump"] = self["jump"] | self["drawn jump"]
        self["leave"] = self["fine"] | self["drawn fine"] | self["tocoda"] | self["drawn tocoda"]
        self["exit"] = self["leave"] | {k - 1: "" for k in self["drawn trio"]}
        ends = (self["final"].keys() - self["close"].keys()) | self["any jump"].keys()
        numbers = [own.get("number", "") for own in measures]
        codas = self["coda"] | self["drawn coda"]
        counted = {
            bar
            for bar, (old, new) in enumerate(pairwise(numbers), 1)
            if new in ("0", "1") and old not in ("0", "1")
            if bar in self["time"] or (old.isdecimal() and measures[bar].get("implicit") != "yes")
        }
        titled = {k for k in self["drawn title"] if k - 1 in self["final"] or k in self["time"]}
        starts = (counted | titled | ({k + 1 for k in ends} & self["time"].keys())) - codas.keys()
        self["start"], heads = dict.fromkeys(starts, ""), [0]
        if starts and self["drawn jump"] and not (counted or self["jump"]):
            # In a file of several movements that marks so little, a metre and a heading must do.
            starts |= (self["time"].keys() & self["text"].keys()) - codas.keys()
        for start in sorted(starts - {0}):
            jump = min(self.between("any jump", start, self.n_bars), default=-1)
            since = max([heads[-1], *self.between("any jump", 0, start - 1)])
            is_open = self.between("leave" if start in self["start"] else "exit", since, start - 1)
            is_trio = jump >= 0 and (is_open or start - 1 in self["exit"]) and start not in titled
            others = self.between("exit", start, jump - 1) + self.between("start", start + 1, jump)
            heads += [start] if others or not is_trio else []
        self["movement"] = dict.fromkeys(heads, "")

    def _trust_words(self) -> None:
        """What is only drawn counts in a movement that has no `<sound>` of that kind."""
        for sign in ("jump", "fine", "segno", "coda", "tocoda"):
            drawn = self[f"drawn {sign}"].items()
            self[sign] |= {k: v for k, v in drawn if not self.between(sign, *self._span(k))}
        for bar in self["drawn coda"]:  # of two coda signs, the first says where to leap
            jumps = self.between("jump", bar, self._span(bar)[1])
            if jumps and not self.between("tocoda", *self._span(bar)):
                self["tocoda"][bar] = ""

    def _span(self, bar: int) -> tuple[int, int]:
        start, stop = self.movement_of(bar)
        return start, stop - 1
