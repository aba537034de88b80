"""Audio in each format, for the tests of reading."""

import io

import av
import numpy as np

RATE = 48000
BY_FFMPEG = {
    "m4a": ("ipod", "aac"),
    "alac": ("ipod", "alac"),
    "aac": ("adts", "aac"),
    "ogg-flac": ("ogg", "flac"),
    "webm": ("webm", "libopus"),
    "video": ("mp4", "aac"),
}
BY_SOUNDFILE = {
    "wav": ("WAV", "PCM_16"),
    "rf64": ("RF64", "FLOAT"),
    "aiff": ("AIFF", "PCM_24"),
    "flac": ("FLAC", "PCM_16"),
    "vorbis": ("OGG", "VORBIS"),
    "opus": ("OGG", "OPUS"),
    "mp3": ("MP3", "MPEG_LAYER_III"),
}
KINDS = [*BY_SOUNDFILE, *BY_FFMPEG]


def tones(n_channels=2, n_samples=2 * RATE):
    hertz = 220 + 111 * np.arange(n_channels)[:, None]
    return (0.4 * np.sin(2 * np.pi * hertz * np.arange(n_samples) / RATE)).astype("float32")


def by_ffmpeg(samples, container, codec, *, layout="stereo", picture=False, options=None):
    file = io.BytesIO()
    with av.open(file, "w", format=container, options=options) as output:
        video = output.add_stream("mpeg4", rate=1, width=16, height=16) if picture else None
        stream = output.add_stream(codec, rate=RATE, layout=layout)
        frame = av.AudioFrame.from_ndarray(samples.T.reshape(1, -1).copy(), "flt", layout)
        frame.sample_rate, frame.pts = RATE, 0
        output.mux(stream.encode(frame) + stream.encode())
        if video:
            output.mux(video.encode(av.VideoFrame(16, 16, "yuv420p")) + video.encode())
    return file.getvalue()
