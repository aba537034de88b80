"""Each command's options, in the groups that its help shows."""

import argparse
from typing import Any

from ..._recipes.names import METHODS
from . import values

_FORMATS = ("wav", "flac", "mp3", "ogg", "opus", "m4a")
_FORMS = ("front", "without", "side", "alone")
_USES_WEIGHTS = "use these weights, as tensorsep train writes them"


class Groups:
    """`groups[title]` is that group's `add_argument`. They are shown in the order of first use."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self.parser, self.operands, self.lists_methods = parser, list[str](), False
        self._groups: dict[str, Any] = {}

    def __getitem__(self, title: str) -> Any:
        if title not in self._groups:
            self._groups[title] = self.parser.add_argument_group(title)
        return self._groups[title].add_argument

    def operand(self, name: str, metavar: str, help: str, **details: Any) -> None:
        self["input"](name, metavar=metavar, help=help, **details)
        self.operands.append(
            {"+": "{}...", "?": "[{}]", "": "{}"}[details.get("nargs", "")].format(metavar)
        )


def studio(groups: Groups) -> None:
    help = "the folder that keeps your work (default: %(default)s)"
    groups.operand("folder", "FOLDER", help, nargs="?", default="~/tensorsep-studio")
    add = groups["the server"]
    add("--port", type=values.port, default=0, metavar="N", help="default: any that is free")
    add("--no-browser", action="store_true", help="only print the page's address")


def separate(groups: Groups) -> None:
    help = "audio, or a video with sound; a folder of these, or a pattern such as *.flac"
    groups.operand("files", "FILE", help, nargs="+")
    _segment(groups)
    _sources(groups)
    _score(groups)
    help = "the stems of trio.flac go into DIR/trio (default: %(default)s)"
    add = _output(groups, "DIR", help, default="separated")
    help = "write only NAME and no_NAME: such as vocals, alto+tenor, strings, or a source's number"
    add("--two-stems", metavar="NAME", help=help)
    add("--split", action="store_true", help="find the pieces, and write a folder for each")
    add("--report", action="store_true", help="add report.html, a page that plays the stems")
    _audio_files(groups)
    _method(groups, default="auto")
    _workers(groups, "files")


def mix(groups: Groups) -> None:
    groups.operand("folder", "FOLDER", "a folder with an audio file for each part")
    _segment(groups)
    add = groups["which mixes (default: one of all the stems)"]
    add("--each", action="store_true", help="one for every stem, named after it")
    help = "one for this part, such as alto, alto+tenor or 2; may be repeated"
    add("--part", dest="parts", action="append", default=[], metavar="NAME", help=help)
    help = "put the part in front, leave it out, put it left and the rest right, or take it alone"
    add("--form", choices=_FORMS, default="front", help=f"{help} (default: front)")
    add = groups["balance"]
    help = "how much quieter the others are (default: 12 with the part in front)"
    add("--others", type=values.lower_level, metavar="DB", help=help)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    help = "change a stem's level, as in piano=-6; may be repeated"
    add("--gain", type=values.gain, metavar="NAME=DB", help=help, **repeated)
    help = "place a stem: left, centre, right, or from -1 to 1; may be repeated"
    add("--pan", type=values.pan, metavar="NAME=PLACE", help=help, **repeated)
    add = groups["tempo and pitch"]
    help = "the speed, as in 0.8 or 80%%; the pitch stays"
    add("--tempo", type=values.tempo, default=1.0, metavar="SPEED", help=help)
    help = "semitones up, or down as in -2; the tempo stays"
    add("--transpose", type=values.semitones, default=0.0, metavar="N", help=help)
    _output(groups, "DIR", "the folder for the mixes (default: %(default)s)", default="practice")
    _audio_files(groups)


def transcribe(groups: Groups) -> None:
    groups.operand("file", "FILE", "audio, or a video with sound")
    _segment(groups)
    _sources(groups)
    _score(groups)
    _output(groups, "NOTES", "a .csv or .mid file (default: CSV on standard output)")
    _method(groups, usual="voices, or song where -i names a song's vocals")


def debleed(groups: Groups) -> None:
    help = "the tracks of one take, with any number of channels; a folder of these, or a pattern"
    groups.operand("files", "FILE", help, nargs="+")
    add = groups["cleaning"]
    help = "who each file or channel is on, as in alto,piano,piano,room (default: worked out)"
    add("--players", metavar="LIST", help=help)
    help = "lower the bleed by so many decibels (default: as far as possible)"
    add("--amount", type=values.reduction, metavar="DB", help=help)
    add("--weights", metavar="FILE", help=_USES_WEIGHTS)
    help = "the folder for files of the same names (default: %(default)s)"
    add = _output(groups, "DIR", help, default="debled")
    add("--bleed", action="store_true", help="also write what was taken out, as NAME-bleed")


def evaluate(groups: Groups) -> None:
    _tracks(groups)
    _method(groups, nargs="+", action="extend")
    add = groups["comparison"]
    help = "score the stems that another tool wrote, in a folder per track"
    add("--estimates", nargs="+", action="extend", default=[], metavar="DIR", help=help)
    help = "what methods learn: instruments from the stems' names, the others from notes.csv"
    add("--hints", choices=("none", "instruments", "ranges", "notes"), help=help)
    add("--best-grouping", action="store_true", help="add the best that clustering could do")
    _output(groups, "FILE", "write every source's scores to a .csv or .json file")
    _workers(groups, "tracks")


def train(groups: Groups) -> None:
    _tracks(groups)
    _output(groups, "FILE", "the file of weights to write", required=True)
    groups.operands.append("-o FILE")
    add = groups["method"]
    help = "whose networks to train (default: song if most tracks have a singer and a band)"
    add("-m", "--method", choices=("voices", "song"), help=help)
    help = "the most steps for each network (default: %(default)s)"
    add("--steps", type=int, default=600, metavar="N", help=help)
    _settings(groups, "start from these weights, and not from the shipped ones")


def demo(groups: Groups) -> None:
    _output(groups, "DIR", "the folder to write (default: %(default)s)", default="tensorsep-demo")
    _method(groups, default="auto")


def messages(groups: Groups, *, may_be_quiet: bool) -> None:
    add = groups["messages"]
    add("-h", "--help", action="help", help="show this help")
    if may_be_quiet:
        add("-q", "--quiet", action="store_true", help="show no progress or remarks")
    add("--debug", action="store_true", help="show the traceback of an error")


def _tracks(groups: Groups) -> None:
    groups.operand("folder", "FOLDER", "a folder per track, with an audio file per source")
    add = groups["input"]
    add("--subset", metavar="NAME", help="only the tracks of this subset, such as test")
    help = "sum stems by name, as in accompaniment=drums+bass+other; may be repeated"
    add("--merge", action="append", default=[], type=values.merging, metavar="NAME=LIST", help=help)
    _segment(groups)
    help = "tracks of one piece: `names` for those that agree up to - or _, or a CSV of track,group"
    add("--groups", metavar="names|FILE", help=help)


def _output(groups: Groups, metavar: str, help: str, **details: Any) -> Any:
    add = groups["output"]
    add("-o", "--output", metavar=metavar, help=help, **details)
    add("--force", action="store_true", help="replace the results of an earlier run")
    return add


def _audio_files(groups: Groups) -> None:
    add = groups["output"]
    add("--skip-existing", action="store_true", help="skip what was done with these options")
    add("--format", type=str.lower, choices=_FORMATS, default="wav", help="default: wav")
    add("--bits", type=int, choices=(16, 24, 32), help="default: 32 (float) in WAV, 24 in FLAC")
    help = "kbit/s of the lossy formats (default: high, as 320 in stereo MP3)"
    add("--bitrate", type=values.bitrate, metavar="KBPS", help=help)


def _sources(groups: Groups) -> None:
    add = groups["what plays (default: worked out)"]
    help = "the instruments, as in violin,piano or flute,rest: the stems' order and names"
    add("-i", "--instruments", metavar="LIST", help=help)
    help = "how many sources play, or auto to count them (the default method does so unasked)"
    add("-n", "--n-sources", type=values.source_count, metavar="N", help=help)
    add("--ranges", help="each source's pitches, in order, as in C2-C4,55-88,drums")
    add("--names", help="the sources' names, in order, as in cello,flute,kit")


def _score(groups: Groups) -> None:
    add = groups["with a score"]
    help = "all parts or some, as MusicXML, MIDI or CSV; the sources take their names"
    add("--score", metavar="FILE", help=help)
    help = "the score's parts or voices, by name or number, as in Flute,Choir.2,low=Viola+Cello"
    add("--parts", metavar="LIST", help=help)
    help = "find the recording in the score first: its tempo, its key and its repeats"
    add("--align", action="store_true", help=help)


def _segment(groups: Groups) -> None:
    groups["input"]("--start", metavar="TIME", help="begin here, in seconds or as m:ss")
    groups["input"]("--end", metavar="TIME", help="stop here")


def _method(groups: Groups, usual: str = "auto", **details: Any) -> None:
    help, groups.lists_methods = f"from the list below (default: {usual})", True
    groups["method"]("-m", "--method", choices=METHODS, metavar="M", help=help, **details)
    _settings(groups, _USES_WEIGHTS)


def _settings(groups: Groups, of_weights: str) -> None:
    add = groups["method"]
    add("--weights", metavar="FILE", help=of_weights)
    help = "change a parameter, as in model__n_harmonics=20; may be repeated"
    add("--set", action="append", default=[], type=values.setting, metavar="NAME=VALUE", help=help)
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")


def _workers(groups: Groups, items: str) -> None:
    group = groups.parser.add_argument_group(f"many {items}")
    add = group.add_mutually_exclusive_group().add_argument
    help = f"work on N {items} at a time; -1 is one per core"
    add("-j", "--jobs", type=values.job_count, default=1, metavar="N", help=help)
    add("--scheduler", metavar="ADDRESS", help=f"send the {items} to a Dask cluster")
