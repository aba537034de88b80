"""Brings the state of objects that earlier releases saved up to date. `__setstate__` calls these.

A parameter that came later needs no entry, since its default lives on the class.
"""

from typing import Any

import numpy as np

from .hints import make_hints

State = dict[str, Any]


def recording(state: State) -> State:
    """A hint that came later gets its default."""
    return state | {"_hints": make_hints() | state["_hints"]}


def spectrogram(state: State) -> State:
    """0.2.0 took rumble out of what a decomposition held, and kept it aside."""
    state = {name: value for name, value in state.items() if name != "_without_rumble"}
    if (rumble := vars(state["recording"]).get("_rumble")) is None:
        return state
    whole = state["recording"].replace(samples=state["recording"].samples + rumble)
    stft = state["_framing"].forward(whole.samples.astype(state["stft"].real.dtype))
    return state | {"recording": whole, "stft": stft}


def voice_ntf(state: State) -> State:
    """0.1.0 had no struck notes, and one spectrum for each drum. Up to 0.2.0 there was no tail."""
    if "contours_" not in state:
        return state
    drums = np.flatnonzero(~state["is_pitched_"])
    added = {
        "is_struck_": np.zeros(len(state["gains_"]), bool),
        "inharmonicities_": np.zeros(len(state["pitches_"])),
        "note_inharmonicities_": np.zeros(len(state["note_deviations_"])),
        "tails_": None,
        "offsets_": np.tile(np.arange(-2, 3) / 10, (len(state["gains_"]), 1)),
        "spreads_": np.zeros(len(state["gains_"])),
        "drum_sources_": drums,
        "drum_gains_": state["gains_"][drums],
    }
    return added | state


def two_stage_model(state: State) -> State:
    """Up to 0.2.0, one set of spectra held for the whole recording."""
    if "components_" not in state:
        return state
    added = {"segment_starts_": np.zeros(1, int), "segment_components_": state["components_"][None]}
    return added | state


def network(name: str, weights: State) -> State:
    """Add the layers that a network has gained, with weights that leave its outputs as they are."""
    if name == "refiner" and len(weights.get("read", ())) == 56:  # it did not read the coherence
        return weights | {"read": np.pad(weights["read"], ((0, 1), (0, 0)))}
    if name != "notes" or "report" in weights or "head" not in weights:
        return weights
    width = len(weights["head"])
    added: State = {"report": np.eye(width, 8), "report.bias": np.zeros(8)}
    added["compare"], added["compare.bias"] = np.zeros((112, width)), np.zeros(width)
    for layer in "follow5", "follow6":
        added[layer] = np.zeros((3 * width, width))
        # These cancel, and keep the units above 0, where training can reach them.
        added[f"{layer}.bias"] = added[f"{layer}.shift"] = np.full(width, 0.25)
    return weights | {layer: array.astype(np.float32) for layer, array in added.items()}
