"""`song` on finished instrumental music that training never heard, alone and under a singer.

It needs Debian's btanks-data, colobot-common-sounds, fillets-ng-data, starfighter-data and
warmux-data.
"""

from itertools import cycle
from pathlib import Path

import librosa
import numpy as np
import soundfile
from joblib import Parallel, delayed

from sklearn_tensorsep import AutoSeparator, Recording, make_separator

from .common import corpus, print_table
from .songs import AUDIBLE_DB, LEAD_GAIN, in_order, sdr, vocals_level

_TRACKS = (
    "games/btanks/data/tunes/*.ogg",
    "games/colobot/music/*.ogg",
    "games/fillets-ng/music/*.ogg",
    "games/warmux/music/*/*.ogg",
    "starfighter/music/*.ogg",
)
_SECONDS, _SHORTEST_TRACK = 12, 40


def backing(path, rate):
    """Return the middle of a track, in stereo."""
    offset = (soundfile.info(path).duration - _SECONDS) / 2
    audio = librosa.load(path, sr=rate, mono=False, offset=offset, duration=_SECONDS)[0]
    return np.atleast_2d(audio)[[0, -1]]


def measured(path, voice, rate):
    """Return the vocals' SDR, their level without a singer, and `auto`'s choice in either case."""
    band = backing(path, rate)
    voice = librosa.util.fix_length(voice[[0, -1]], size=band.shape[1])
    stems = np.array([voice * (LEAD_GAIN * band.std() / voice[voice != 0].std()), band])
    both = [Recording(own, rate) for own in (stems.sum(axis=0), band)]
    sung, alone = make_separator("song", 2, random_state=0).predict(both)
    choices = (AutoSeparator(2).scene_of(own).is_song for own in both)
    return sdr(stems, sung)[0], vocals_level(alone), *choices


def main():
    paths = [path for own in _TRACKS for path in sorted(Path("/usr/share").glob(own))]
    paths = [path for path in paths if soundfile.info(path).duration > _SHORTEST_TRACK]
    paths = [path for path in paths if backing(path, 8000).any()]  # two files are silent
    if not paths:
        raise SystemExit(__doc__)
    songs = zip(*corpus("pop"), strict=True)
    singers = cycle([(in_order(x, np.asarray(stems))[0], x.sample_rate) for x, stems in songs])
    jobs = (delayed(measured)(path, *next(singers)) for path in paths)
    scores, levels, sung, alone = np.transpose(Parallel(n_jobs=-1)(jobs))
    figures = {
        "with a singer: the vocals' SDR": scores.mean(),
        "with a singer: taken for a song": int(sung.sum()),
        "without: the vocals' median level": np.median(levels),
        f"without: over {AUDIBLE_DB} dB": (levels > AUDIBLE_DB).sum(),
        "without: taken for a song": int(alone.sum()),
    }
    print_table([f"{len(paths)} tracks", ""], figures.items())


if __name__ == "__main__":
    main()
