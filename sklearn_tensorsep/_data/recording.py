"""Audio, and what is known about it."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from .._core.items import Kind
from .._core.public import public
from .._core.validation import MAX_CHANNELS, MOST_ROWS_OF_TALL_ARRAY, Array, check_sample_rate
from . import migrations
from .hints import Hints, Note, PitchRange, Span, make_hints, source_names_of

_PREVIEW_SECONDS = 60


@public()
class Recording:
    """A mixture, with whatever is known about its sources.

    The hints follow the recording through any cross-validation split. A step's own argument,
    where it is set, wins over them.

    Parameters
    ----------
    samples : array of shape (n_channels, n_samples) or (n_samples,)
        The audio. It is copied, and never rescaled.
    sample_rate : int
        Samples per second.
    n_sources : int or "auto", optional
        How many sources play. The other hints imply it; without them, `"auto"` has it counted.
    source_names : sequence of str, optional
        One name per source. By default the instruments name them. Beside notes with the source
        -1, the last sources may go without.
    instruments : sequence of str, optional
        What plays each source, such as `["violin", "piano"]`. The stems come in this order, and
        of equal instruments the higher part comes first. `"rest"` is all that is not named.
    pitch_ranges : sequence, optional
        One (lowest, highest) pair of MIDI pitches per source, or None for an unpitched one.
    notes : sequence, optional
        Rows of (source index, onset in seconds, offset in seconds, MIDI pitch). The source -1
        means that the player is not known, and `VoiceNTF` then finds one.
    aligned : bool, default=False
        Whether the notes' times are known to be the performance's own. A step with `align=True`
        then leaves them as they are.
    tutti : (float, float), optional
        The start and stop, in seconds, of a passage in which every source plays. Where some rest
        for long, a model can learn there what is typical of each, such as its register.
    unscored : sequence, optional
        Rows of (source index, start, stop): segments in which a source's notes are missing from
        `notes`, and must be detected. Given at all, it says that the other notes are right.
    likely_instruments : sequence of str or None, optional
        What a score suggests for each source. Unlike `instruments`, the audio may overrule it.

    Examples
    --------
    >>> import numpy as np
    >>> Recording(np.zeros(22050), 44100, source_names=["flute", "cello"])
    Recording(0.50 s, mono, 44100 Hz, 2 sources: flute, cello)
    """

    _kind = Kind.RECORDING

    def __init__(
        self,
        samples: ArrayLike,
        sample_rate: int,
        *,
        n_sources: int | str | None = None,
        source_names: Sequence[str] | None = None,
        instruments: Sequence[str] | None = None,
        pitch_ranges: Sequence[Sequence[float] | None] | None = None,
        notes: Iterable[Sequence[float]] | None = None,
        aligned: bool = False,
        tutti: Sequence[float] | None = None,
        unscored: Iterable[Sequence[float]] | None = None,
        likely_instruments: Sequence[str | None] | None = None,
    ) -> None:
        if isinstance(sample_rate, float) and sample_rate % 1 == 0:
            sample_rate = int(sample_rate)
        check_sample_rate(sample_rate)
        self._samples = _checked_samples(samples)
        self._sample_rate = int(sample_rate)
        hints = n_sources, source_names, pitch_ranges, notes, aligned, tutti, instruments
        self._hints: Hints = make_hints(*hints, unscored, likely_instruments)
        self._check_tutti()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.recording(state))

    @property
    def samples(self) -> Array:
        """The audio, read-only, of shape (n_channels, n_samples)."""
        view = self._samples.view()
        view.flags.writeable = False
        return view

    @property
    def sample_rate(self) -> int:
        """Samples per second."""
        return self._sample_rate

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return self._samples.shape[0]

    @property
    def n_samples(self) -> int:
        """The number of samples in each channel."""
        return self._samples.shape[1]

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.n_samples / self.sample_rate

    @property
    def n_sources(self) -> Any:
        """The number of sources if a hint gives it, and else `"auto"` or None."""
        return self._hints["n_sources"]

    @property
    def source_names(self) -> tuple[str, ...] | None:
        """One name per source, if known."""
        return source_names_of(self._hints)

    @property
    def instruments(self) -> tuple[str, ...] | None:
        """What plays each source, by the names in the table of instruments, if known."""
        return self._hints["instruments"]

    @property
    def pitch_ranges(self) -> tuple[PitchRange, ...] | None:
        """Each source's (lowest, highest) MIDI pitch or None, if known."""
        return self._hints["pitch_ranges"]

    @property
    def notes(self) -> tuple[Note, ...] | None:
        """Rows of (source index, onset, offset, MIDI pitch), if known."""
        return self._hints["notes"]

    @property
    def aligned(self) -> bool:
        """Whether the notes' times are known to be the performance's own."""
        return self._hints["aligned"]

    @property
    def tutti(self) -> tuple[float, float] | None:
        """The start and stop in seconds of a passage in which every source plays, if known."""
        return self._hints["tutti"]

    @property
    def unscored(self) -> tuple[Span, ...] | None:
        """Rows of (source index, start, stop) in which the notes are to be detected."""
        return self._hints["unscored"]

    @property
    def likely_instruments(self) -> tuple[str | None, ...] | None:
        """What a score suggests for each source, if anything."""
        return self._hints["likely_instruments"]

    def replace(self, **changes: Any) -> "Recording":
        """Return an in-memory copy with some constructor arguments changed."""
        if changes.keys() & {"samples", "sample_rate"}:
            samples = changes.pop("samples") if "samples" in changes else self.samples
            return Recording(samples, **{"sample_rate": self.sample_rate, **self._hints, **changes})
        # The samples are read-only, so the copy can share them and whatever was measured of them.
        loaded = self._in_memory()
        copy = object.__new__(type(loaded))
        vars(copy).update(vars(loaded), _hints=make_hints(**{**self._hints, **changes}))
        copy._check_tutti()
        return copy

    def _check_tutti(self) -> None:
        if self.tutti and self.tutti[0] >= self.duration:
            raise ValueError(
                f"tutti starts at {self.tutti[0]:g} s, but the audio ends at {self.duration:g} s."
            )

    def _in_memory(self) -> "Recording":
        """Subclasses that read on demand return a copy here, so a step reads only once."""
        return self

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.samples, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        channels = {1: "mono", 2: "stereo"}.get(self.n_channels, f"{self.n_channels} channels")
        facts = [f"{self.duration:.2f} s", channels, f"{self.sample_rate} Hz"]
        if self.n_sources not in (None, "auto"):
            names = f": {', '.join(self.source_names)}" if self.source_names else ""
            facts.append(f"{self.n_sources} source{'s' * (self.n_sources > 1)}{names}")
        if self.notes:
            facts.append(f"{len(self.notes)} notes")
        return f"Recording({', '.join(facts)})"

    def _repr_html_(self) -> str:
        # The player's audio is stored in the notebook, so a long one is cut.
        preview = self.samples[:2, : _PREVIEW_SECONDS * self.sample_rate]
        wav = io.BytesIO()
        level = max(1.0, float(np.abs(preview).max()))
        soundfile.write(wav, preview.T / level, self.sample_rate, "PCM_16", format="WAV")
        source = f"data:audio/wav;base64,{base64.b64encode(wav.getvalue()).decode()}"
        cut = f" (first {_PREVIEW_SECONDS} s)" if self.duration > _PREVIEW_SECONDS else ""
        return f'<code>{escape(repr(self))}</code>{cut}<br><audio controls src="{source}"></audio>'


def _checked_samples(samples: ArrayLike) -> Array:
    array = np.asarray(samples)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"Audio samples must be real numbers, got dtype {array.dtype}.")
    if array.ndim not in (1, 2):
        raise ValueError(
            f"Audio must have shape (n_channels, n_samples) or (n_samples,), got {array.shape}."
        )
    if array.size == 0:
        raise ValueError(f"The audio is empty: its shape is {array.shape}.")
    array = np.atleast_2d(array)
    n_rows, n_columns = array.shape
    if n_rows > max(MOST_ROWS_OF_TALL_ARRAY, n_columns):
        raise ValueError(
            f"Audio of shape {array.shape} seems to have swapped axes. Transpose it to "
            "(n_channels, n_samples)."
        )
    if n_rows > MAX_CHANNELS:
        raise ValueError(f"The audio has {n_rows} channels, and the limit is {MAX_CHANNELS}.")
    if not np.isfinite(array).all():
        raise ValueError("The audio holds NaN or infinite samples.")
    return np.array(array, np.float32 if array.dtype == np.float32 else np.float64, order="C")
