"""What the descent needs to know of a network, and what the tasks share."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch

from ..._core.validation import Array
from ..._networks.checkpoints import Weights
from ..augmentation import Augmentation, Mixture

Random = np.random.Generator


class Task:
    """One network's training. The numbers are what each example is worth, and what it costs."""

    name: ClassVar[str]
    augmentation: ClassVar[Augmentation]
    rates: ClassVar[tuple[float, float]]  # to adapt trained weights, and from nothing
    weight_decay: ClassVar[float] = 0.03
    batch_size: ClassVar[int]
    mixtures_per_step: ClassVar[float]
    pool_size: ClassVar[int]  # the latest examples, from which batches are drawn
    n_validation_mixtures: ClassVar[int]
    needs: ClassVar[str]  # what the tracks must hold, for an error message

    def examples(self, mixture: Mixture, random: Random) -> list[Any]:
        """Return what a mixture teaches, which may be nothing."""
        raise NotImplementedError

    def first_weights(self, example: Any, random: Random) -> dict[str, Array]:
        raise NotImplementedError

    def loss(self, weights: Weights, batch: Sequence[Any], random: Random) -> Any:
        raise NotImplementedError


def random_layers(layers: Mapping[str, tuple[int, int, float]], random: Random) -> dict[str, Array]:
    """Return weights and biases for layers that are given as (n_inputs, n_outputs, gain)."""
    weights = {}
    for name, (n_inputs, n_outputs, gain) in layers.items():
        weights[name] = random.normal(0, gain / n_inputs**0.5, (n_inputs, n_outputs))
        weights[f"{name}.bias"] = np.zeros(n_outputs)
    return weights


def tensor(values: Any, weights: Weights) -> Any:
    """Return an array in single precision, on the device of the weights."""
    device = next(iter(weights.values())).device
    return torch.from_numpy(np.require(values, np.float32, ["C", "W"])).to(device)


def strayed(weights: Weights, prior: Mapping[str, Any]) -> Any:
    """Return the squared distance of a small model's weights from those of its prior."""
    return sum((weights[k] - tensor(values, weights)).square().sum() for k, values in prior.items())


def for_speed(weights: Weights) -> Weights:
    """Return the weights in bfloat16 on a processor with instructions for that, to halve the time.

    On any other it is thirty times slower. The optimiser keeps them in single precision.
    """
    capabilities: Any = getattr(torch.cpu, "get_capabilities", dict)()
    if not (capabilities.get("avx512_bf16") and next(iter(weights.values())).is_cpu):
        return weights
    return {name: weight.bfloat16() for name, weight in weights.items()}


def array(values: Any) -> Array:
    return np.asarray(values.detach().float().cpu())
