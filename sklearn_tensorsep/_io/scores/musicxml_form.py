"""The order in which a MusicXML score's bars are played.

music21 refuses common forms, such as a closing repeat sign without an opening one, and reads each
part alone, though endings and jumps often stand over the top part only.
"""

import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

MOST_PASSES = 32  # of one repeat
_WORDS = {
    "dacapo": r"\bd\. ?c\b|\bda capo",
    "dalsegno": r"\bd\. ?s\b|\bdal segno",
    "fine": r"^fine\W*$",
    "tocoda": r"^(to|al) coda",
    "coda": r"^coda\W*$",
}


@dataclass
class _Bar:
    opens: bool = False
    n_passes: int = 0  # where it closes a repeat
    endings: set[int] = field(default_factory=set)  # the passes that play it, if not all do
    leads_back: bool = False  # whether its ending closes with a repeat
    signs: set[str] = field(default_factory=set)


def playing_order(root: Element) -> list[int]:
    """Return the bars' indices. After a da capo or dal segno, repeats are left out."""
    bars, order = _bars(root), []
    index = start = 0
    turn, has_jumped = 1, False
    while index < len(bars):
        bar = bars[index]
        is_past_endings = index and bars[index - 1].endings and not bar.endings
        if (bar.opens or is_past_endings) and index != start:
            start, turn = index, 1
        if bar.endings and (bar.leads_back if has_jumped else turn not in bar.endings):
            index += 1
            continue
        order.append(index)
        if bar.n_passes and not has_jumped and (bar.endings or turn < bar.n_passes):
            index, turn = start, turn + 1
        elif has_jumped and "fine" in bar.signs:
            break
        elif (
            has_jumped and bar.signs & {"tocoda", "coda"} and (coda := _last(bars, "coda")) > index
        ):
            index = coda
        elif not has_jumped and bar.signs & {"dacapo", "dalsegno"}:
            index, has_jumped = _last(bars[:index], "segno") * ("dalsegno" in bar.signs), True
        else:
            index += 1
            if bar.n_passes:
                start, turn = index, 1
    return order


def _last(bars: list[_Bar], sign: str) -> int:
    return max((index for index, bar in enumerate(bars) if sign in bar.signs), default=0)


def _bars(root: Element) -> list[_Bar]:
    """Gather the signs of all parts."""
    parts = [part.findall("measure") for part in root.iterfind("part")]
    bars = [_Bar() for _ in range(max(map(len, parts), default=0))]
    for measures in parts:
        ending: list[_Bar] = []
        for bar, measure in zip(bars, measures, strict=False):
            bar.signs |= _signs(measure)
            marks = {mark.get("type"): mark for mark in measure.iterfind("barline/ending")}
            if "start" in marks:
                numbers = re.findall(r"\d{1,9}", marks["start"].get("number", ""))
                bar.endings, ending = {_checked(int(number)) for number in numbers}, [bar]
            elif ending:
                bar.endings = ending[0].endings
                ending.append(bar)
            for repeat in measure.iterfind("barline/repeat"):
                if repeat.get("direction") == "forward":
                    bar.opens = True
                    continue
                times = re.fullmatch(r"\d{1,9}", repeat.get("times", ""))
                bar.n_passes = _checked(int(times[0])) if times else 2
            if bar.n_passes or marks.keys() - {"start"}:
                for own in ending:
                    own.leads_back = bool(bar.n_passes)
                ending = []
    return bars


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
