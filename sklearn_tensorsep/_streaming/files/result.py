"""What a separation into files reports."""

from dataclasses import dataclass
from pathlib import Path

from ..._core.public import public
from ..._data.notes import Notes
from .expectations import grade_of


@public()
@dataclass(frozen=True)
class SeparatedFile:
    """What `separate_file` wrote.

    Attributes
    ----------
    paths : tuple of Path
        One file per source.
    gain : float
        The one gain that all stems got. It is below 1 only where they would clip, which
        floating-point WAV never does.
    method : str or None
        The recipe that ran, which for `"auto"` is the one chosen. None for your own pipeline.
    reason : str or None
        Why that recipe was chosen, if there was a choice.
    alignment : str or None
        What following the score found, if the method has `align=True`.
    skipped : bool
        Whether `skip_existing` left an earlier run's stems. Nothing but `paths` is then known.
    instruments : tuple of str or None
        For each path, the instrument that was named, or else the likeliest one.
    expected_snr : tuple of float or None
        For each path, the signal-to-error ratio in decibels that it probably has. It is None for a
        silent stem, for `MultichannelNMF`, and for a trained or an outside separator.
    pieces : tuple of SeparatedFile
        With `split`, what was written for each piece. `paths` and the like then list them all.
    source_names : tuple of str
        For each path, the stem's name before it was made fit for a file.
    notes : Notes or None
        With `transcribe`, the notes and their probabilities, in seconds from the start of the file.
        After the recipe `voices` they include the fit's alternatives, and give like stems again.
    """

    paths: tuple[Path, ...]
    gain: float
    method: str | None
    reason: str | None
    alignment: str | None = None
    skipped: bool = False
    instruments: tuple[str | None, ...] = ()
    expected_snr: tuple[float | None, ...] = ()
    pieces: tuple["SeparatedFile", ...] = ()
    source_names: tuple[str, ...] = ()
    notes: Notes | None = None

    @property
    def expected_quality(self) -> tuple[str | None, ...]:
        """Each `expected_snr` as a word: "poor", "fair", "good" or "very good"."""
        return tuple(None if snr is None else grade_of(snr) for snr in self.expected_snr)
