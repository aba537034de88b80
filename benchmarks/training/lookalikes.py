"""The music that is most like noise: sung words, finished productions, and played drums."""

from pathlib import Path

import librosa
import numpy as np

from sklearn_tensorsep._analysis.pitch.log_spectra import RATE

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
    from .songs.singers import sung_speech  # which needs the vocoder

    singers = [song.audio for song in sung_speech(240)] + 30 * sung_stems()
    paths = (path for own in _FINISHED for path in sorted(_SHARE.glob(own)))
    finished = (librosa.load(path, sr=RATE, duration=50)[0][10 * RATE :] for path in paths)
    loops = (_SHARE / f"sonic-pi/samples/loop_{name}.flac" for name in _LOOPS)
    return (
        singers,
        [audio.astype(np.float16) for audio in finished if len(audio) > 8 * RATE],
        [librosa.load(path, sr=RATE)[0] for path in loops],
    )
