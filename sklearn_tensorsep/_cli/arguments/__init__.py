"""The commands and their help. Nothing here may import a numerical library."""

import argparse
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from ... import __version__
from ..._recipes.names import METHODS
from . import options

_METHOD_LIST = "methods:\n" + "\n".join(f"  {name:16}{use}" for name, use in METHODS.items())
_INTRODUCTION = """Separate music into its instruments, and make tracks to practise with.

Most people want one of these:
  tensorsep studio                                 do it all in your browser
  tensorsep separate choir.mp3                     write a file for each player
  tensorsep mix separated/choir --each             make a practice track for each part
  tensorsep transcribe choir.mp3 -o notes.mid      write down each player's notes"""


class _Command(NamedTuple):
    summary: str
    example: str
    add_options: Callable[[options.Groups], None]


_COMMANDS = {
    "studio": _Command("separate, listen, correct and export in a browser", "", options.studio),
    "separate": _Command(
        "write each source of a recording to a file", "duo.flac -i flute,piano", options.separate
    ),
    "mix": _Command(
        "make practice tracks from a folder of stems",
        "separated/choir --each --tempo 0.8 --transpose 2 -o practice",
        options.mix,
    ),
    "transcribe": _Command(
        "write the notes of each source", "duet.wav -o notes.mid", options.transcribe
    ),
    "debleed": _Command(
        "leave each microphone of an ensemble with only its own player",
        "violin.wav viola.wav cello.wav -o clean",
        options.debleed,
    ),
    "evaluate": _Command(
        "score methods on multitracks", "tracks/ --method auto spiertz", options.evaluate
    ),
    "train": _Command("train the networks on multitracks", "tracks/ -o mine.npz", options.train),
    "demo": _Command("make a mixture, separate it and score the result", "", options.demo),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tensorsep: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tensorsep",
        description=_INTRODUCTION,
        epilog="Each command has its own --help. To try it without any audio: tensorsep demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tensorsep {__version__}")
    commands = parser.add_subparsers(
        title="all commands", dest="command", metavar="COMMAND", required=True
    )
    for name, (summary, example, add_options) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.\n\nexample:\n  tensorsep {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or every new option could break a script
            add_help=False,
        )
        add_options(groups := options.Groups(command))
        options.messages(groups, may_be_quiet=name != "studio")
        command.usage = " ".join(["%(prog)s", *groups.operands, "[options]"])
        command.epilog = _METHOD_LIST if groups.lists_methods else None
    return parser
