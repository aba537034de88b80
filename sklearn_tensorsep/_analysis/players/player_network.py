"""A small network that says how likely each part is to hold each note.

It works as mean-field inference does. From the features of each pair of notes it makes a few
kernels: who follows whom, who sounds together, who sounds alike. In each step, a note asks through
those kernels which parts the other notes are in, and updates its probabilities. The weights are
shared by all notes, parts and steps. Probabilities need not sum to 1: a unison has two players, and
a false note none.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._networks.checkpoints import Weights
from ..._networks.layers import dense, relu, sigmoid, softmax

N_NEAR, N_FAR = 8, 4  # kernels that fade with time, and kernels that sum to 1 over all notes


def kernels_of(weights: Weights, pairs: Any, nearness: Any, others: Any, xp: Any = np) -> Any:
    """Map (n_rows, n_columns, n_features) to (n_rows, n_kernels, n_columns).

    `others` is each column's mass, and 0 where a note meets itself.
    """
    hidden = relu(dense(weights, "pair1", relu(dense(weights, "pair0", pairs))))
    logits = dense(weights, "kernels", hidden).swapaxes(1, 2)
    near = sigmoid(logits[:, :N_NEAR]) * (nearness * (others > 0))[:, None]
    far = softmax(logits[:, N_NEAR:] + xp.log(others + 1e-9)[:, None], 2)
    return xp.concatenate([near, far], 1)


def steps_of(
    weights: Weights,
    notes: Any,
    parts: Any,
    masses: Any,
    blocks: Sequence[tuple[Any, Any]],
    pinned: Any = None,
    xp: Any = np,
) -> Iterator[Any]:
    """Yield ever better (n_notes, n_parts) logits.

    Each block is the kernels of the next few notes, and the columns that those kernels span.
    `pinned` holds the logits of the notes whose parts are known, and NaN for the others.
    """
    given = dense(weights, "note", notes)[:, None] + dense(weights, "part", parts)
    hidden = dense(weights, "begin", relu(given))
    logits = dense(weights, "output", hidden)[..., 0]
    while True:
        if pinned is not None:
            logits = xp.where(xp.isnan(pinned), logits, pinned)
        probabilities = sigmoid(logits)
        asked = xp.concatenate([kernels @ probabilities[columns] for kernels, columns in blocks], 0)
        asked = asked.swapaxes(1, 2)
        held = probabilities * masses[:, None]
        sizes = held.sum(0) / masses.sum()
        near = asked[..., :N_NEAR]
        under = near.cumsum(1) - near / 2
        over = near.sum(1)[:, None] - under
        answers = [
            xp.log1p(2 * near),
            xp.log1p(under) - xp.log1p(over),  # in the lower parts or higher
            xp.log((asked[..., N_NEAR:] + 0.003) / (sizes[:, None] + 0.003)),
            2 * probabilities[..., None],
        ]
        typical = (held[..., None] * hidden).sum(0) / (held.sum(0)[:, None] + 0.1)
        typical = xp.concatenate([typical, len(sizes) * sizes[:, None] - 1], -1)
        state = given + dense(weights, "own", xp.concatenate([hidden, *answers], -1))
        state = relu(state + dense(weights, "typical", typical))
        rivals = (softmax(logits, 1)[..., None] * state).sum(1)
        rivals = dense(weights, "rivals", xp.concatenate([rivals, state.mean(1)], -1))
        mixed = relu(dense(weights, "mix", state) + rivals[:, None])
        gate = sigmoid(dense(weights, "gate", mixed))
        hidden = hidden + gate * (xp.tanh(dense(weights, "update", mixed)) - hidden)
        logits = 3 * dense(weights, "output", hidden)[..., 0]
        yield logits
