"""Which speaker each channel feeds. In memory, channels are always in WAV's order."""

from collections.abc import Sequence

Speakers = tuple[str, ...]

# In the order of the bits of WAV's channel mask, by FFmpeg's names.
_ALL = (
    "FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC",
    "SL", "SR", "TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR",
)  # fmt: skip
# The Vorbis I specification, section 4.3.9. Opus follows it, and FLAC has the same speakers.
VORBIS_ORDERS = {
    len(names): tuple(names)
    for names in map(
        str.split,
        (
            "FC",
            "FL FR",
            "FL FC FR",
            "FL FR BL BR",
            "FL FC FR BL BR",
            "FL FC FR BL BR LFE",
            "FL FC FR SL SR BC LFE",
            "FL FC FR SL SR BL BR LFE",
        ),
    )
}


def known_speakers(names: Sequence[str]) -> Speakers | None:
    """Return the names of a surround layout that WAV can state, and None for any other."""
    return tuple(names) if 2 < len(names) == len(set(names) & set(_ALL)) else None


def in_wav_order(speakers: Speakers) -> Speakers:
    return tuple(sorted(speakers, key=_ALL.index))


def channel_mask(speakers: Speakers) -> int:
    return sum(1 << _ALL.index(name) for name in speakers)


def with_rear_pair(speakers: Speakers) -> Speakers:
    """A single pair of surrounds is said to be at the sides or at the back, and means the same."""
    if {"BL", "BR", "BC"} & set(speakers):
        return speakers
    return tuple({"SL": "BL", "SR": "BR"}.get(name, name) for name in speakers)
