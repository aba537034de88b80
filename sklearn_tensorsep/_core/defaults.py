"""Defaults that more than one stage relies on."""

DEFAULT_N_SOURCES = 2
DEFAULT_SAMPLE_RATE = 44100  # of bare arrays, whether audio or spectra
DEFAULT_WINDOW_SECONDS = 4096 / DEFAULT_SAMPLE_RATE
DEFAULT_HOP_SECONDS = DEFAULT_WINDOW_SECONDS / 4
DEFAULT_CONSTANT_Q_FMIN = 55.0
# A1 to C7, as MIDI pitches: where notes are sought for a source of which nothing is known.
DEFAULT_PITCH_RANGE = 33, 96
# The spectral features of Spiertz and Gnann: mel bands, and their range in decibels.
DEFAULT_TIMBRE_BANDS, DEFAULT_TIMBRE_RANGE = 25, 50.0

RUMBLE_HZ = 34.0  # a double bass's lowest string lies above it
CODEC_PADDING_SECONDS = 0.15  # the most that a lossy codec adds, with its delay
