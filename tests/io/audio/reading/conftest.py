import io

import pytest
import soundfile

from tests.io.audio.reading.samples import BY_FFMPEG, BY_SOUNDFILE, RATE, by_ffmpeg, tones


@pytest.fixture(scope="module")
def encoded():
    files = {k: by_ffmpeg(tones(), *how, picture=k == "video") for k, how in BY_FFMPEG.items()}
    for kind, (format, subtype) in BY_SOUNDFILE.items():
        file = io.BytesIO()
        soundfile.write(file, tones().T, RATE, subtype, format=format)
        files[kind] = file.getvalue()
    return files


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / "Mon été.M3U8"  # the extension must not matter
        path.write_bytes(data)
        return path

    return save
