"""The command's arguments. Nothing here may import a numerical library."""

import argparse
import re
from typing import Any, NoReturn

from .. import __version__
from .._recipes.names import METHODS

_FORMATS = ("wav", "flac", "mp3", "ogg", "opus", "m4a")
_USES_WEIGHTS = "use these weights, as tensorsep train writes them"
_METHOD_LIST = "methods:\n" + "\n".join(f"  {name:16}{use}" for name, use in METHODS.items())


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tensorsep: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tensorsep",
        description="Separate music into its sources by non-negative factorisation.",
        epilog="To try it without any audio: tensorsep demo",
    )
    parser.add_argument("--version", action="version", version=f"tensorsep {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, example, add_arguments in (
        (
            "separate",
            "write each source of a recording to a file",
            "duo.flac -i flute,piano",
            _separate,
        ),
        (
            "debleed",
            "leave each microphone of an ensemble with only its own player",
            "violin.wav viola.wav cello.wav -o clean",
            _debleed,
        ),
        ("evaluate", "score methods on multitracks", "tracks/ --method auto spiertz", _evaluate),
        ("train", "train the networks on multitracks", "tracks/ -o mine.npz", _train),
        ("transcribe", "write the notes of each source", "duet.wav -o notes.mid", _transcribe),
        ("demo", "make a mixture, separate it and score the result", "", _demo),
    ):
        methods = "" if name in ("train", "debleed") else f"{_METHOD_LIST}\n\n"
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"{methods}example:\n  tensorsep {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or every new option could break a script
        )
        add_arguments(command)
        add = command.add_argument
        add("--force", action="store_true", help="replace the results of an earlier run")
        add("-q", "--quiet", action="store_true", help="show no progress or remarks")
        add("--debug", action="store_true", help="show the traceback of an error")
    return parser


def _separate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    help = "audio, or a video with sound; a folder of these, or a pattern such as *.flac"
    add("files", nargs="+", metavar="FILE", help=help)
    _output(parser, "DIR", "the stems of trio.flac go into DIR/trio (default: %(default)s)")
    parser.set_defaults(output="separated")
    _sources(parser)
    help = "write only NAME and no_NAME: such as vocals, alto+tenor, strings, or a source's number"
    add("--two-stems", metavar="NAME", help=help)
    add("--split", action="store_true", help="find the pieces, and write a folder for each")
    _segment(parser)
    _score(parser)
    _method(parser, default="auto")
    add("--format", type=str.lower, choices=_FORMATS, default="wav", help="default: wav")
    add("--bits", type=int, choices=(16, 24, 32), help="default: 32 (float) in WAV, 24 in FLAC")
    help = "kbit/s of the lossy formats (default: high, as 320 in stereo MP3)"
    add("--bitrate", type=_bitrate, metavar="KBPS", help=help)
    add("--skip-existing", action="store_true", help="skip what was done with these options")
    add("--report", action="store_true", help="add report.html, a page that plays the stems")
    _workers(parser, "files")


def _debleed(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    help = "the tracks of one take, with any number of channels; a folder of these, or a pattern"
    add("files", nargs="+", metavar="FILE", help=help)
    _output(parser, "DIR", "the folder for files of the same names (default: %(default)s)")
    parser.set_defaults(output="debled")
    help = "who each file or channel is on, as in alto,piano,piano,room (default: worked out)"
    add("--players", metavar="LIST", help=help)
    help = "lower the bleed by so many decibels (default: as far as possible)"
    add("--amount", type=_decibels, metavar="DB", help=help)
    add("--bleed", action="store_true", help="also write what was taken out, as NAME-bleed")
    add("--weights", metavar="FILE", help=_USES_WEIGHTS)


def _tracks(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="FOLDER", help="a folder per track, with an audio file per source")
    add("--subset", metavar="NAME", help="only the tracks of this subset, such as test")
    help = "sum stems by name, as in accompaniment=drums+bass+other; may be repeated"
    add("--merge", action="append", default=[], type=_merging, metavar="NAME=LIST", help=help)
    _segment(parser)
    help = "tracks of one piece: `names` for those that agree up to - or _, or a CSV of track,group"
    add("--groups", metavar="names|FILE", help=help)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _tracks(parser)
    help = "score the stems that another tool wrote, in a folder per track"
    add("--estimates", nargs="+", action="extend", default=[], metavar="DIR", help=help)
    _output(parser, "FILE", "write every source's scores to a .csv or .json file")
    help = "what methods learn: instruments from the stems' names, the others from notes.csv"
    add("--hints", choices=("none", "instruments", "ranges", "notes"), help=help)
    _method(parser, nargs="+", action="extend")
    add("--best-grouping", action="store_true", help="add the best that clustering could do")
    _workers(parser, "tracks")


def _train(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _tracks(parser)
    add("-o", "--output", required=True, metavar="FILE", help="the file of weights to write")
    help = "whose networks to train (default: song if most tracks have a singer and a band)"
    add("-m", "--method", choices=("voices", "song"), help=help)
    help = "the most steps for each network (default: %(default)s)"
    add("--steps", type=int, default=600, metavar="N", help=help)
    _settings(parser, "start from these weights, and not from the shipped ones")


def _transcribe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="audio, or a video with sound")
    _output(parser, "NOTES", "a .csv or .mid file (default: CSV on standard output)")
    _sources(parser)
    _segment(parser)
    _score(parser)
    _method(parser, usual="voices, or song where -i names a song's vocals")


def _demo(parser: argparse.ArgumentParser) -> None:
    _output(parser, "DIR", "the folder to write (default: %(default)s)")
    parser.set_defaults(output="tensorsep-demo")
    _method(parser, default="auto")


def _output(parser: argparse.ArgumentParser, metavar: str, help: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, help=help)


def _sources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    help = "what plays, as in violin,piano or flute,rest: the stems' order and names"
    add("-i", "--instruments", metavar="LIST", help=help)
    help = "how many sources play, or auto to count them (the default method does so unasked)"
    add("-n", "--n-sources", type=_source_count, metavar="N", help=help)
    add("--ranges", help="each source's pitches, in order, as in C2-C4,55-88,drums")
    add("--names", help="the sources' names, in order, as in cello,flute,kit")


def _score(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    help = "all parts or some, as MusicXML, MIDI or CSV; the sources take their names"
    add("--score", metavar="FILE", help=help)
    help = "the score's parts or voices, by name or number, as in Flute,Choir.2,low=Viola+Cello"
    add("--parts", metavar="LIST", help=help)
    help = "find the recording in the score first: its tempo, its key and its repeats"
    add("--align", action="store_true", help=help)


def _segment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--start", metavar="TIME", help="begin here, in seconds or as m:ss")
    parser.add_argument("--end", metavar="TIME", help="stop here")


def _method(parser: argparse.ArgumentParser, usual: str = "auto", **details: Any) -> None:
    add = parser.add_argument
    help = f"from the list below (default: {usual})"
    add("-m", "--method", choices=METHODS, metavar="M", help=help, **details)
    _settings(parser, _USES_WEIGHTS)


def _settings(parser: argparse.ArgumentParser, of_weights: str) -> None:
    add = parser.add_argument
    add("--weights", metavar="FILE", help=of_weights)
    help = "change a parameter, as in model__n_harmonics=20; may be repeated"
    add("--set", action="append", default=[], type=_setting, metavar="NAME=VALUE", help=help)
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")


def _workers(parser: argparse.ArgumentParser, items: str) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    help = f"work on N {items} at a time; -1 is one per core"
    add("-j", "--jobs", type=_job_count, default=1, metavar="N", help=help)
    add("--scheduler", metavar="ADDRESS", help=f"send the {items} to a Dask cluster")


def _setting(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def _source_count(text: str) -> int | str:
    try:
        return "auto" if text.lower() == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"invalid int value: {text!r}; give a count or auto"
        ) from None


def _bitrate(text: str) -> int:
    if not (found := re.fullmatch(r"0*([1-9]\d*) ?(k|kbps)?", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a bitrate in kbit/s, such as 192")
    return int(found[1])


def _decibels(text: str) -> float:
    """A reduction is typed with either sign."""
    if not (found := re.fullmatch(r"-?(\d+\.?\d*|\.\d+) ?(db)?", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of decibels, such as 12")
    return float(found[1])


def _merging(text: str) -> tuple[str, list[str]]:
    name, members = _setting(text)
    return name, [member.strip() for member in re.split("[+,]", members)]


def _job_count(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count of at least 1, or -1")
    return int(text)
