"""The music that is most like noise: sung words, finished productions, and played drums."""

from itertools import chain
from pathlib import Path

import librosa
import numpy as np

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE

from ..common import data_folder
from .stems import sung_stems
from .store import cached

_SHARE = Path("/usr/share")
_FINISHED = (
    "games/hedgewars/Data/Music/*.ogg",
    "games/xmoto/Textures/Musics/*.ogg",
    "hyperrogue/music/*.ogg",
    "games/fretsonfire/data/songs/*/*/*.ogg",
)
_LOOPS = "amen_full", "breakbeat", "compus", "perc1", "perc2", "safari", "tabla"


@cached
def lookalikes():
    """Return lists of singers, of finished music, and of drums."""
    from .songs.singers import free_singers, quick_speech, sung_speech  # which need the vocoder

    songs = [*sung_speech(240), *quick_speech(), *(6 * list(chain(*free_singers())))]
    singers = [song.audio for song in songs] + 30 * sung_stems()
    paths = (path for own in _FINISHED for path in sorted(_SHARE.glob(own)))
    finished = (librosa.load(path, sr=RATE, duration=50)[0][10 * RATE :] for path in paths)
    loops = (_SHARE / f"sonic-pi/samples/loop_{name}.flac" for name in _LOOPS)
    return (
        singers,
        [audio.astype(np.float16) for audio in finished if len(audio) > 8 * RATE],
        [librosa.load(path, sr=RATE)[0] for path in loops],
    )


def real_soloists(with_all):
    """Return a guitarist's strums and squeaks, and for the weights that ship a violinist's bow."""
    folders = (data_folder() / "solos").glob("*" if with_all else "guitar-03-*")
    return [librosa.load(next(folder.glob("*.flac")), sr=RATE)[0] for folder in sorted(folders)]
