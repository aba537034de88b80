"""Finished instrumental music from Debian's games: backings that nobody made for this training."""

import zipfile
from pathlib import Path

import librosa
import numpy as np

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE

from ..store import cached
from .bands import SECONDS

_SHARE = Path("/usr/share")
# Of supertuxkart-data, supertux-data, hedgewars-data, xmoto-data and hyperrogue-music.
_TRACKS = (
    "games/supertuxkart/data/music/*.ogg",
    "games/supertux2/music/*/*.ogg",
    "games/hedgewars/Data/Music/*.ogg",
    "games/xmoto/Textures/Musics/*.ogg",
    "hyperrogue/music/*.ogg",
)
_ARCHIVE = "games/nexuiz/data/music.pk3"  # of nexuiz-music


@cached
def soundtracks():
    """Return the loud stretches of each track's first two minutes, as (2, n_samples) arrays."""
    paths = [path for own in _TRACKS for path in sorted(_SHARE.glob(own))]
    paths += zipfile.Path(_SHARE / _ARCHIVE, "sound/cdtracks/").iterdir()
    stretches, length = [], SECONDS * RATE
    for path in filter(lambda own: own.name.endswith(".ogg"), paths):
        with path.open("rb") as file:
            audio = np.atleast_2d(librosa.load(file, sr=RATE, mono=False, duration=120)[0])[[0, -1]]
        rows = np.split(audio, range(length, audio.shape[1], length), axis=1)[:-1]
        stretches += [row.astype(np.float16) for row in rows if row.std() > 0.5 * audio.std()]
    return stretches
