"""What a recording holds, and when."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._core.public import public
from .._core.validation import MAX_SOURCES, Array, check_number
from .._core.wording import clock, listed, number_word
from .instruments import INSTRUMENTS, NOISES, checked_guesses

Noise = tuple[str, float, float]  # kind, start, stop
_MOST_TIMES = 3  # of one kind of noise, that are spelled out
_UNKNOWN_MASK = 0.5
_WORDS = {"bass": "bass", "vocals": "singer", "other": "player", "chimes": "set of chimes"}


@public()
@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """What sounds in a recording. `str(scene)` says it in plain words.

    It is what the `scene` stage of `AutoSeparator` gives. Every field is optional. One that has
    an entry for each player is emptied if it has another length, so that `players` can be replaced.

    Attributes
    ----------
    players : tuple of str
        The likeliest instrument of each pitched player, from the highest part to the lowest.
        `"other"` is a player whose instrument is not known.
    player_probabilities : tuple of float
        How likely each of those names is.
    player_registers : tuple of float
        Each player's mean MIDI pitch.
    player_sides : tuple of float
        Where each player is, from -1 in the first channel to 1 in the last.
    count_probabilities : tuple of float
        The probability of one pitched player, of two and so on, by the audio alone.
    singer : float
        The probability of a lead singer who glides freely over an accompaniment, as in a pop song.
    drums : float
        The probability that drums play.
    positions : tuple of float
        For each stereo position of a panned mix, the fraction of the sound on it, largest first.
        Mono has one position, and a room has none.
    noises : tuple of (kind, start, stop)
        When there is `"applause"`, `"speech"` or other `"noise"`, in seconds.
    unheard : tuple of str
        Those of the recording's `instruments` that do not seem to play.
    masks : ndarray of shape (n_frames, n_bands, 2) or None
        The drums' and the noise's fractions of the power, in frames that are `FRAME_SECONDS` apart
        and in the bands at `BAND_HZ`. They guide those terms of a fit.
    music : ndarray of shape (n_frames,) or None
        The probability that music sounds in each such frame. Pieces are found by it.
    embeddings : ndarray of shape (n_players, n) or None
        Unit vectors that are alike for one player in several pieces.

    Examples
    --------
    >>> print(Scene(players=["violin", "cello", "piano"], noises=[("applause", 252, 270)]))
    a violin, a cello and a piano; applause from 4:12
    """

    FRAME_SECONDS: ClassVar[float] = 0.032
    BAND_HZ: ClassVar[Array] = 500 * np.expm1(np.linspace(0.05, np.log1p(7700 / 500), 64))

    players: Sequence[str] = ()
    player_probabilities: Sequence[float] = ()
    player_registers: Sequence[float] = ()
    player_sides: Sequence[float] = ()
    count_probabilities: Sequence[float] = ()
    singer: float = 0.0
    drums: float = 0.0
    positions: Sequence[float] = ()
    noises: Sequence[Noise] = ()
    unheard: Sequence[str] = ()
    masks: Array | None = field(default=None, repr=False)
    music: Array | None = field(default=None, repr=False)
    embeddings: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        players = tuple(name or "other" for name in checked_guesses(self.players) or ())
        if len(players) > MAX_SOURCES or not all(INSTRUMENTS[n].is_pitched for n in players):
            raise ValueError(
                f"players must be at most {MAX_SOURCES} pitched instruments, got {players}. Drums "
                "and noises have their own fields."
            )
        checked: dict[str, Any] = {"players": players, "unheard": checked_guesses(self.unheard)}
        for name in ("player_probabilities", "count_probabilities", "positions"):
            checked[name] = tuple(_fractions(name, getattr(self, name), (-1,)).tolist())
        for name in ("singer", "drums"):
            check_number(name, getattr(self, name), 0, 1)
        checked["noises"] = tuple((kind, float(a), float(b)) for kind, a, b in self.noises)
        if not all(kind in NOISES and a < b for kind, a, b in checked["noises"]):
            raise ValueError(f"noises must be rows of (one of {NOISES}, start, later stop).")
        for name, shape in (("masks", (-1, len(self.BAND_HZ), 2)), ("music", (-1,))):
            if (values := getattr(self, name)) is not None:
                checked[name] = _fractions(name, values, shape)
        for name in ("player_probabilities", "player_registers", "player_sides", "embeddings"):
            if (rows := getattr(self, name)) is not None and len(rows) != len(players):
                checked[name] = None if name == "embeddings" else ()  # they were of other players
        vars(self).update(checked)

    @property
    def is_song(self) -> bool:
        """Whether a lead singer is likely."""
        return self.singer > 0.5

    @property
    def has_drums(self) -> bool:
        """Whether drums are likely."""
        return self.drums > 0.5

    def masks_at(self, times: Array) -> Array:
        """Return `masks` at these seconds. Without any, each noise gets a fixed fraction."""
        if self.masks is None or not len(self.masks):
            masks = np.zeros((len(times), len(self.BAND_HZ), 2), np.float32)
            for _, start, stop in self.noises:
                masks[(times >= start) & (times < stop), :, 1] = _UNKNOWN_MASK
            return masks
        places = np.minimum(times / self.FRAME_SECONDS, len(self.masks) - 1)
        before, after = (self.masks[nearest(places).astype(int)] for nearest in (np.floor, np.ceil))
        return np.asarray(
            before + (after - before) * (places % 1).astype(np.float32)[:, None, None]
        )

    def __str__(self) -> str:
        return "; ".join(filter(None, [music_in_words(self), noises_in_words(self.noises)]))


def as_scene(result: Any) -> Scene:
    if not isinstance(result, Scene):
        raise TypeError(f"It must be a Scene, got {type(result).__name__}.")
    return result


def music_in_words(scene: Scene) -> str:
    heard = ["other" if name in scene.unheard else name for name in scene.players]
    players = sorted(heard, key=lambda name: INSTRUMENTS[name].plays_chords)
    parts = [_counted(name, n) for name, n in Counter(players).items()]
    if scene.is_song:  # a band's players are seldom known
        parts = ["a singer with " + ("a band" if scene.has_drums else "an accompaniment")]
    elif scene.has_drums:
        parts.append("drums")
    places = f", at {number_word(len(scene.positions))} positions" * (len(scene.positions) > 1)
    return (listed(parts) or "no notes and no drums") + places


def noises_in_words(noises: Sequence[Noise]) -> str:
    phrases = []
    for kind in dict.fromkeys(noise[0] for noise in noises):
        times = list(dict.fromkeys(clock(start) for name, start, _ in noises if name == kind))
        if len(times) > _MOST_TIMES:
            times[_MOST_TIMES - 1 :] = [f"{number_word(len(times) - _MOST_TIMES + 1)} later times"]
        phrases.append(f"{kind} from {listed(times)}")
    return "; ".join(phrases)


def _counted(name: str, count: int) -> str:
    word = _WORDS.get(name, name.replace("-", " "))
    if count == 1:
        return f"{'an' if word[0] in 'aeio' else 'a'} {word}"
    return f"{number_word(count)} {word}{'es' if word.endswith('ss') else 's'}"


def _fractions(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values, np.float32 if len(shape) > 1 else float)
    is_right = array.ndim == len(shape) and array.shape[1:] == shape[1:]
    if not (is_right and ((array >= 0) & (array <= 1 + 1e-4)).all()):
        sizes = ", ".join(["n", *map(str, shape[1:])])
        raise ValueError(f"{name} must lie between 0 and 1, and have the shape ({sizes}).")
    return array
