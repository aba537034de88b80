"""The order in which a score's bars are played. A sign over one part holds for all."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from .signs import Signs

MOST_PASSES = 32  # of one repeat


class _Ending(NamedTuple):
    first: int
    last: int
    passes: int  # a bit for each


class _Repeat(NamedTuple):
    start: int
    end: int  # of its last ending, if it has any
    n_passes: int


class _Replay(NamedTuple):
    """After the jump in bar `jump`: the bar in which the music leaves, and where it goes on."""

    jump: int = -1
    exit: int = -1
    onward: int = -1


def playing_order(signs: Signs) -> Iterator[int]:
    """Yield the bars' indices. After a jump back, repeats are left out unless they say so."""
    repeats, endings = _repeats(signs)
    turns, visits, taken = Counter[_Repeat](), Counter[int](), set[int]()
    ended_by = defaultdict(list)
    for own in set(repeats.values()):
        ended_by[own.end].append(own)
    index, replay = 0, _Replay()

    def is_due(sign: str, usually: bool) -> bool:
        times = signs.times.get((sign, index))
        return index in signs[sign] and bool(times >> visits[index] & 1 if times else usually)

    while index < signs.n_bars:
        is_replay, is_played = index <= replay.jump, True
        if ending := endings.get(index):
            if (repeat := repeats.get(ending.last)) is None:  # it closes with a jump
                is_played = ending.last not in taken
            elif is_replay:
                is_played = ending.last == repeat.end and ending.passes >> repeat.n_passes > 0
            else:
                is_played = bool(ending.passes >> turns[repeat] + 1 & 1)
            is_played |= is_replay and ending.first <= replay.exit <= ending.last
        onward, repeat = index + 1, repeats.get(index)
        if is_played:
            visits[index] += 1
            yield index
            may_repeat = not is_replay or index in signs["after-jump"]
            if repeat and may_repeat and turns[repeat] + 1 < repeat.n_passes:
                turns[repeat] += 1
                index = repeat.start
                continue
            if index == replay.exit:
                onward, replay = replay.onward, _Replay(replay.jump)
            elif is_due("jump", index not in taken):
                taken.add(index)
                onward, replay = _replay_from(index, signs)
                turns.clear()
            elif is_due("tocoda", visits[index] == 2 and not signs["jump"]):
                onward = _coda_after(index, signs["tocoda"][index], signs)
        for own in ended_by.get(index, ()):
            del turns[own]
        index = onward


def _replay_from(jump: int, signs: Signs) -> tuple[int, _Replay]:
    """Return where a da capo or dal segno leads, and how the music goes on from there."""
    segno, words = signs["jump"][jump], signs["words"].get(jump, "")
    start, stop = signs.movement_of(jump)
    if segno:
        marked = signs.between(f"segno {segno}", 0, jump) or signs.between("segno", 0, jump)
        start = marked[-1] if marked else start
    exits = []
    if "coda" not in words or "fine" in words or not signs.between("tocoda", start, jump):
        for fine in (signs.between("fine", start, stop - 1) or signs.minuets_end(start, jump))[:1]:
            exits.append((fine, jump + 1 if fine <= jump else stop))
    if not (exits and "fine" in words):
        for leap in signs.between("tocoda", start, jump):
            if ("tocoda", leap) not in signs.times:
                exits.append((leap, _coda_after(leap, signs["tocoda"][leap], signs, jump)))
    return start, _Replay(jump, *min((own for own in exits if own[1] > jump), default=()))


def _coda_after(leap: int, name: str, signs: Signs, jump: int = 0) -> int:
    """Without a sign, the coda follows the jump."""
    stop, last = signs.movement_of(leap)[1] - 1, max(leap, jump)
    named = signs.between(f"coda {name}", leap + 1, stop)
    later = [own for own in named if own > last] or named or signs.between("coda", last + 1, stop)
    return later[0] if later else last + 1


def _repeats(signs: Signs) -> tuple[dict[int, _Repeat], dict[int, _Ending]]:
    """Return the repeat that each closing sign belongs to, and the endings that may be skipped.

    Signs pair up as brackets do. Without an opening one, a repeat starts where the last ended.
    """
    # A repeat that opens within an ending, or after it, is not that ending's.
    signs["ending's close"] = {
        index: ""
        for index in signs["close"]
        for first in signs.between("ending", 0, index)[-1:]
        if len(signs.between("open", first + (int(signs["ending"][first]) & 2 > 0), index))
        < len(signs.between("close", first, index))
    }
    groups = {own.last: group for group in _ending_groups(signs) for own in group}
    repeats: dict[int, _Repeat] = {}
    endings: list[_Ending] = []
    opened, starts = list[int](), [0]
    for index in sorted({*signs["open"], *signs["close"], *signs["movement"]}):
        if index in signs["movement"]:
            opened, starts = [], [index]
        if index in signs["open"]:
            opened.append(index)
        if index in signs["close"] and index not in repeats:
            first, end, n_passes, closes = index, index, int(signs["close"][index]), [index]
            if index in signs["ending's close"] and (group := groups.get(index)):
                # After a lone ending, the last one is not marked.
                n_passes = max(own.passes for own in group).bit_length() - (len(group) > 1)
                closed = [own for own in group if own.last in signs["ending's close"]]
                first, end, closes = group[0].first - 1, group[-1].last, [k.last for k in closed]
                endings += closed
            if n_passes > MOST_PASSES:
                raise ValueError(f"A repeat is played more often than the limit of {MOST_PASSES}.")
            if starts[-1] > first and len(starts) > 1:  # endings may follow an inner repeat at once
                starts.pop()
            start = opened.pop() if opened else starts[-1]
            repeats |= dict.fromkeys(closes, _Repeat(start, end, n_passes))
            starts.append(max(end + 1, starts[-1]))
    endings += [
        own
        for last, group in groups.items()
        for own in group[:-1]
        if own.last == last and last in signs["jump"] and last not in repeats
    ]
    return repeats, {index: own for own in endings for index in range(own.first, own.last + 1)}


def _ending_groups(signs: Signs) -> list[list[_Ending]]:
    """An ending's bracket is often drawn too short, or never closed."""
    groups: list[list[_Ending]] = []
    for first, following in pairwise([*sorted(signs["ending"]), signs.n_bars]):
        passes, stops = int(signs["ending"][first]), signs.between("stop", first, following - 1)
        closes = signs.between("ending's close", first, following - 1)
        is_next = bool(groups) and groups[-1][-1].last + 1 == first and not passes & 2
        passes = passes or (1 << groups[-1][-1].passes.bit_length() if is_next else 2)
        has_next = following < signs.n_bars and not int(signs["ending"][following]) & 2
        if has_next and (closes or signs.between("jump", first, following - 1)) == [following - 1]:
            last = following - 1
        else:
            last = min(stops + closes if passes & 2 or stops else [], default=first)
        if is_next and len(groups[-1]) <= MOST_PASSES:
            groups[-1].append(_Ending(first, last, passes))
        else:
            groups.append([_Ending(first, last, passes)])
    return groups
