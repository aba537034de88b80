"""`tensorsep mix`."""

import argparse
import math
from pathlib import Path

from .._io.files import shown
from .._mixing.files import mix
from .messages import say, wants_progress
from .outputs import check_writable

_PASSED_ON = "each parts form others tempo transpose start end format bits bitrate force"


def run(arguments: argparse.Namespace) -> int:
    check_writable(Path(arguments.output))
    result = mix(
        arguments.folder,
        arguments.output,
        gains=dict(arguments.gain),
        pans=dict(arguments.pan),
        skip_existing=arguments.skip_existing,
        verbose=wants_progress(arguments.quiet),
        **{name: getattr(arguments, name) for name in _PASSED_ON.split()},
    )
    if arguments.quiet:
        return 0
    folder, output = shown(arguments.folder), shown(arguments.output)
    if result.skipped:
        say(f"{folder}: skipped, since {output} holds its mixes")
        return 0
    if (decibels := -20 * math.log10(result.gain)) >= 0.05:
        say(f"{folder}: the mixes were lowered by {decibels:.1f} dB, so that they cannot clip")
    say(f"{folder} -> {output}: {', '.join(path.name for path in result.paths)}")
    return 0
