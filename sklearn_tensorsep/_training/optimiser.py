"""The steps of gradient descent, on a GPU where torch has one."""

from typing import Any

import torch


def device() -> Any:
    return torch.accelerator.current_accelerator() if torch.accelerator.is_available() else "cpu"


class Optimiser:
    """Muon for the hidden matrices and Adam for the rest, with a running mean of the weights."""

    def __init__(self, first: Any, decay: float, n_averaged: float) -> None:
        self.decay, self.mixing = decay, 1 / max(n_averaged, 1)
        options = {"dtype": torch.float32, "device": device()}
        self.first = {name: torch.tensor(values, **options) for name, values in first.items()}
        self.means = {name: weight.clone() for name, weight in self.first.items()}
        self.weights: Any = {
            name: mean.clone().requires_grad_() for name, mean in self.means.items()
        }
        self.momenta = {
            name: torch.zeros_like(mean)
            for name, mean in self.means.items()
            if mean.ndim == 2 and min(mean.shape) > 8 and name not in ("output", "register")
        }
        others = [weight for name, weight in self.weights.items() if name not in self.momenta]
        self.adam = torch.optim.Adam(others, betas=(0.9, 0.98), foreach=True)

    def result(self, retention: float) -> dict[str, Any]:
        """Return the mean weights, drawn back to the first ones, and rounded as in a file."""
        return {k: self.means[k].lerp(w, retention).half().float() for k, w in self.first.items()}

    @torch.no_grad()
    def step(self, rate: float) -> None:
        torch.nn.utils.clip_grad_norm_(self.weights.values(), 1.0)
        self.adam.param_groups[0]["lr"] = rate
        self.adam.step()
        for name, momentum in self.momenta.items():
            weight = self.weights[name]
            direction = _orthogonalised(weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95))
            weight.mul_(1 - self.decay * rate)
            weight.sub_(direction, alpha=0.2 * max(weight.shape) ** 0.5 * rate)
        for name, weight in self.weights.items():
            self.means[name].lerp_(weight, self.mixing)
            weight.grad = None


def _orthogonalised(matrix: Any) -> Any:
    """By Newton-Schulz steps. torch's Muon takes them in bfloat16, slow on most processors."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    matrix = (matrix.T if is_tall else matrix) / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrix = torch.addmm(matrix, factor, matrix, beta=3.4445)
    return matrix.T if is_tall else matrix
