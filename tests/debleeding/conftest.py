import struct

import numpy as np
import pytest
import soundfile


@pytest.fixture(scope="session")
def close(in_room):
    """Return a function from parts to images. Each microphone is on a part, or None."""

    def record(parts, players=None, sample_rate=8000):
        players = range(len(parts)) if players is None else players
        metres = [
            [
                2.5 if on is None else 0.3 + 0.01 * k if on == part else 1.2
                for k, on in enumerate(players)
            ]
            for part in range(len(parts))
        ]
        gains = np.resize([1, 0.3, 2, 0.6], len(players))[:, None]
        return gains * in_room(parts, metres, sample_rate)

    return record


@pytest.fixture
def save(tmp_path):
    """Write a file into `raw`. With a `reference` it is a Broadcast WAV, with iXML at its end."""

    def write(name, samples, subtype="FLOAT", reference=None, sample_rate=8000, **options):
        (path := tmp_path / "raw" / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, np.transpose(samples), sample_rate, subtype, **options)
        if reference is not None:
            bext = struct.pack("<256s82xQH254x", b"Take 3", reference, 1)
            data = path.read_bytes()[12:]
            body = b"WAVEbext" + struct.pack("<I", 602) + bext + data + bytes(len(data) % 2)
            body += b"iXML\7\0\0\0<SCENE>\0"
            path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
        return path

    return write


@pytest.fixture
def save_each(save):
    return lambda channels: [save(f"{k}.wav", channel) for k, channel in enumerate(channels)]


@pytest.fixture
def levels_alone(monkeypatch):
    """Leave out the fit of notes, which takes most of the time and does nothing for noises."""
    monkeypatch.setattr("sklearn_tensorsep._debleeding.guides._MOST_PLAYERS", 0)
