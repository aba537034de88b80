"""What steps declare of themselves, so that streaming, the command and plots need not guess."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple


class Tags(NamedTuple):
    """What holds of a separator's stems. Each step amends the tags of the steps before it."""

    n_sources: int | str | None = None  # a number, "auto", or None if no step says
    n_modelled: int = 0  # the sources that are made before they are summed into stems, if more
    # What fixes each stem's place. Stems of the same kind, or of none, may come in any order.
    kinds: Sequence[Hashable] = ()
    is_local: bool = False  # whether the model learns nothing from far parts of a recording
    source_names: Sequence[str] | None = None  # only where the stems keep their order
    instruments: Sequence[str] | None = None  # a step's own, which win over the hint
    chooses: bool = False  # whether `choose` gives the pipeline for a recording
    takes_ranges: bool = False
    takes_notes: bool = False
    detector: Any = None  # the stage by which a score is followed
    scene: Any = None  # the stage that finds noises and pieces, for a step that chooses
    align: bool = False
    pretrained: bool = True  # whether pretrained weights may analyse the recording
    centres: bool = False  # whether a DC offset is set aside
    sums_to_mixture: bool = False
