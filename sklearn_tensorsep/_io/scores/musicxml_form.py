"""The order in which a MusicXML score's bars are played.

music21 refuses common forms, such as a closing repeat sign without an opening one, and reads each
part alone, though endings and jumps often stand over the top part only.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from xml.etree.ElementTree import Element

MOST_PASSES = 32  # of one repeat
_WORDS = {
    "dacapo": r"\bd\. ?c\b|\bda capo",
    "dalsegno": r"^d\. ?s\b|\bdal segno",
    "fine": r"^fine\W*$",
    "tocoda": r"^(to|al) coda",
    "coda": r"^coda\W*$",
}


@dataclass
class _Bar:
    starts_movement: bool = False
    opens: bool = False
    n_passes: int = 0  # where it closes a repeat
    endings: set[int] = field(default_factory=set)  # the passes that play it, if not all do
    leads_back: bool = False  # whether its ending closes with a repeat
    signs: set[str] = field(default_factory=set)


def playing_order(root: Element) -> list[int]:
    """Return the bars' indices. After a da capo or dal segno, repeats are left out."""
    bars = _bars(root)
    firsts = [index for index, bar in enumerate(bars) if bar.starts_movement or not index]
    movements = pairwise([*firsts, len(bars)])
    return [start + index for start, stop in movements for index in _unfolded(bars[start:stop])]


def _unfolded(bars: list[_Bar]) -> Iterator[int]:
    index = start = 0
    turn, has_jumped, is_back = 1, False, False
    while index < len(bars):
        bar = bars[index]
        if bar.leads_back and (has_jumped or turn not in bar.endings):
            index, is_back = index + 1, False
            continue
        before = bars[max(index - 1, 0)]
        is_past_endings = before.endings and not (bar.endings or before.opens)
        if (bar.opens or is_past_endings) and not is_back and index > start:
            start, turn = index, 1
        yield index
        coda = _last(bars, "coda") if has_jumped and bar.signs & {"tocoda", "coda"} else 0
        is_back = not has_jumped and bool(bar.n_passes) and (bar.leads_back or turn < bar.n_passes)
        if is_back:
            index, turn = start, turn + 1
        elif has_jumped and "fine" in bar.signs:
            return
        elif coda > index:
            index = coda
        elif not has_jumped and bar.signs & {"dacapo", "dalsegno"}:
            index, has_jumped = _last(bars[:index], "segno") * ("dalsegno" in bar.signs), True
        else:
            index += 1
            if bar.n_passes:
                start, turn = index, 1


def _last(bars: list[_Bar], sign: str) -> int:
    return max((index for index, bar in enumerate(bars) if sign in bar.signs), default=0)


def _bars(root: Element) -> list[_Bar]:
    """Gather the signs of all parts."""
    parts = [part.findall("measure") for part in root.iterfind("part")]
    bars = [_Bar() for _ in range(max(map(len, parts), default=0))]
    for measures in parts:
        for bar, before, measure in zip(bars[1:], measures, measures[1:], strict=False):
            bar.starts_movement |= _starts_movement(before, measure)
        for bar, measure in zip(bars, measures, strict=False):
            bar.signs |= _signs(measure)
            for repeat in measure.iterfind("barline/repeat"):
                times = re.fullmatch(r"\d{1,9}", repeat.get("times", ""))
                if repeat.get("direction") == "forward":
                    bar.opens = True
                else:
                    bar.n_passes = _checked(int(times[0])) if times else 2
    for measures in parts:
        _mark_endings(bars, measures)
    return bars


def _mark_endings(bars: list[_Bar], measures: list[Element]) -> None:
    """Only an ending that closes with a repeat, and has another after it, is ever skipped."""
    marks = [{own.get("type"): own for own in m.iterfind("barline/ending")} for m in measures]
    starts = [index for index, own in enumerate(marks) if "start" in own]
    for start, following in pairwise([*starts, len(marks)]):
        ends = (
            k for k in range(start, following) if bars[k].n_passes or marks[k].keys() - {"start"}
        )
        last, passes = next(ends, start), _passes(marks[start]["start"].get("number", ""))
        leads_back = bool(
            bars[last].n_passes and (1 in passes or following == last + 1 < len(marks))
        )
        is_unclosed = bars[last].n_passes and not leads_back  # the sign is a later section's
        for bar in bars[start : (start if is_unclosed else last) + 1]:
            bar.endings, bar.leads_back = passes, leads_back and bool(passes)


def _passes(text: str) -> set[int]:
    spans = re.findall(r"(\d{1,9})(?:\D?-\D?(\d{1,9}))?", text)
    return {k for low, high in spans for k in range(int(low), _checked(int(high or low)) + 1)}


def _starts_movement(before: Element, measure: Element) -> bool:
    """The bars are counted anew, or a new metre follows a final bar line or a da capo."""
    old, new = (own.get("number", "") for own in (before, measure))
    if new in ("0", "1") and old.isdecimal() and old not in ("0", "1"):
        return measure.get("implicit") != "yes" or measure.find("attributes/time") is not None
    signs, is_thick = _signs(before), before.findtext("barline/bar-style") == "light-heavy"
    is_final = is_thick and before.find("barline/repeat") is None and "fine" not in signs
    has_metre = measure.find("attributes/time") is not None and "coda" not in _signs(measure)
    return has_metre and (is_final or "dacapo" in signs)


def _signs(measure: Element) -> set[str]:
    sounds = (sound.attrib.items() for sound in measure.iter("sound"))
    signs = {name for own in sounds for name, value in own if value != "no"}
    signs |= {own.tag for own in measure.iterfind(".//direction-type/*")}
    for words in measure.iter("words"):
        text = (words.text or "").strip().lower()
        signs |= {sign for sign, pattern in _WORDS.items() if re.search(pattern, text)}
    return signs


def _checked(n_passes: int) -> int:
    if n_passes > MOST_PASSES:
        raise ValueError(f"A repeat is played more often than the limit of {MOST_PASSES} times.")
    return n_passes
