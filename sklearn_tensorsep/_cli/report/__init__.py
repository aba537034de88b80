"""One HTML page that plays a separation. It needs neither a network nor matplotlib."""

from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from urllib.parse import quote

import numpy as np

from ... import _player
from ..._core.validation import Array
from ..._data.hints import Note
from ..._io.audio.stems import StemWriter
from ..._recipes.names import METHODS
from ..._streaming.block import Block
from ..._streaming.files.expectations import in_words
from ...plotting._overview import Overview
from ...plotting._style import NEUTRAL, source_colour
from ..outputs import PAGE_NAME
from .media import can_embed, mp3_address, mp3_rate, spectrogram_address, standalone_script
from .rulers import clock, frequency_marks, piano_roll, time_marks

_PLAYER = files(_player)
# Summed over stems. Past it, the page plays the files beside it and holds no audio itself.
_MOST_EMBEDDED_SECONDS = 600

_LANE = """<section class="lane" style="--colour:{colour}"{audio}>
<div class="head"><h2>{name}</h2>{quality}</div>
<div class="plot" data-seek><img alt="Spectrogram of {name}" src="{picture}">{marks}</div>
</section>"""
_QUALITY = '<span class="quality" title="expected signal-to-error ratio">probably {}</span>'


class Report:
    """Collects a separation block by block, in bounded memory.

    `scores` is a table of text whose first row is its heading.
    """

    file_name = PAGE_NAME

    def __init__(
        self, title: str, sample_rate: int, method: str, scores: Sequence[Sequence[str]] = ()
    ) -> None:
        self._title, self._method, self._scores = title, method, scores
        self._reason: str | None = None
        self._overview = Overview(sample_rate)
        self._notes: list[Note] = []
        self._audio: list[Array] = []
        self._n_channels = 0

    def add(self, block: Block) -> None:
        stems = block.stems
        self._overview.add(stems.sum(axis=0), stems)
        self._notes += block.notes
        self._method, self._reason = block.method or self._method, block.reason
        self._n_channels = stems.shape[1]
        is_short = self._overview.duration * len(stems) <= _MOST_EMBEDDED_SECONDS
        if is_short and can_embed(self._n_channels):
            self._audio.append(stems.astype(np.float32))
        else:
            self._audio.clear()

    def attach(self, writer: StemWriter, names: Sequence[str]) -> Path:
        """Have the page appear together with the stems."""
        overview, folder = self._overview, files(__name__)
        channels = {1: "mono", 2: "stereo"}.get(self._n_channels, f"{self._n_channels} channels")
        rate, duration = overview.sample_rate, overview.duration
        origin = "compressed copies of the stems" if self._audio else "the stems in its own folder"
        page = Template((folder / "page.html").read_text("utf-8")).substitute(
            style=(_PLAYER / "player.css").read_text("utf-8")
            + (folder / "style.css").read_text("utf-8"),
            script=standalone_script((folder / "report.js").read_text("utf-8"), _PLAYER),
            title=escape(self._title),
            facts=f"{clock(duration)}, {channels}, {rate / 1000:g} kHz",
            method=escape(self._method),
            reason=escape(self._reason or METHODS.get(self._method, "")),
            duration=duration,
            sample_rate=mp3_rate(rate),
            ruler=time_marks(duration),
            lanes=self._lanes(names, self._addresses(writer.paths), writer.expected_snr),
            notes=piano_roll(self._notes, duration),
            scores=_table(self._scores),
            origin=origin,
        )
        return writer.add_file(PAGE_NAME, page)

    def _addresses(self, paths: Sequence[Path]) -> list[str]:
        if not self._audio:
            return [f"./{quote(path.name)}" for path in paths]
        stems = np.concatenate(self._audio, axis=2)
        level = max(1.0, float(np.abs(stems).max()), float(np.abs(stems.sum(axis=0)).max()))
        return [mp3_address(stem / level, self._overview.sample_rate) for stem in stems]

    def _lanes(
        self, names: Sequence[str], addresses: Sequence[str], expected: Sequence[float | None]
    ) -> str:
        lanes = []
        for source, levels in enumerate(self._overview.decibels(), start=-1):
            is_stem = source >= 0
            name = escape(names[source]) if is_stem else "Mixture"
            colour = source_colour(source) if is_stem else NEUTRAL
            decibels = expected[source] if is_stem and expected else None
            lanes.append(
                _LANE.format(
                    name=name,
                    quality="" if decibels is None else _QUALITY.format(in_words(decibels)),
                    colour=colour,
                    audio=f' data-audio="{addresses[source]}"' if is_stem else "",
                    picture=spectrogram_address(levels, colour),
                    marks=frequency_marks(*self._overview.edges[[0, -1]]),
                )
            )
        return "\n".join(lanes)


def _table(rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    heading = '<div class="head"><h2>Scores</h2></div>'
    return f'<section class="lane" id="scores">{heading}<table>{"".join(lines)}</table></section>'
