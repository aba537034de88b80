"""`tensorsep debleed`."""

import argparse

from .._core.wording import plural
from .._debleeding.files import debleed
from .._io.files import shown
from .inputs import input_files
from .messages import say, wants_progress


def run(arguments: argparse.Namespace) -> int:
    files, is_complete = input_files(arguments.files)
    if not is_complete:  # the missing microphone's player would stay in all the others
        return 1
    players = arguments.players
    result = debleed(
        files,
        arguments.output,
        players=None if players is None else [name.strip() for name in players.split(",")],
        amount=arguments.amount,
        bleed=arguments.bleed,
        checkpoint=arguments.weights,
        force=arguments.force,
        verbose=wants_progress(arguments.quiet),
    )
    if not arguments.quiet:
        say("\n".join(result.remarks))
        count = plural(len(result.paths + result.bleed_paths), "file")
        advice = " If a player is wrong, state them with --players." * (players is None)
        say(f"Wrote {count} to {shown(arguments.output)}.{advice}")
    return 0
