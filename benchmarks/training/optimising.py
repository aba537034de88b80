"""What the networks' training shares: first weights, the descent, and the files."""

import time

import numpy as np
import torch
from torch.utils.data import default_convert


def first_weights(layers, seed=0):
    """Return weights and biases for layers that are given as (n_inputs, n_outputs, gain)."""
    torch.manual_seed(seed)
    weights = {}
    for name, (n_inputs, n_outputs, gain) in layers.items():
        weights[name] = torch.randn(n_inputs, n_outputs) * gain / n_inputs**0.5
        weights[f"{name}.bias"] = torch.zeros(n_outputs)
    return weights


def descend(weights, losses, n_steps, rate, decay=0.03):
    """Lower the sum of `losses()`: by Muon for the hidden matrices, and by Adam for the rest."""
    momenta = {
        name: torch.zeros_like(weight)
        for name, weight in weights.items()
        if weight.ndim == 2 and min(weight.shape) > 8 and name not in ("output", "register")
    }
    for weight in weights.values():
        weight.requires_grad_()
    others = [weight for name, weight in weights.items() if name not in momenta]
    adam = torch.optim.Adam(others, rate, betas=(0.9, 0.98), fused=True)
    recent, start = [], time.perf_counter()
    for step in range(1, n_steps + 1):
        parts = losses()
        sum(parts).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
        adam.param_groups[0]["lr"] = now = rate * min(step / 50, 1, 1.6 * (1.01 - step / n_steps))
        adam.step()
        adam.zero_grad()
        for name, momentum in momenta.items():
            _muon_step(weights[name], momentum, now, decay)
        recent.append([part.item() for part in parts])
        if step % 250 == 0 or step == n_steps:
            means = np.mean(recent, axis=0).round(3)
            print(f"step {step}, {time.perf_counter() - start:.0f} s: {means}", flush=True)
            recent.clear()
    return weights


@torch.no_grad()
def _muon_step(weight, momentum, rate, decay):
    """Step along the orthogonalised Nesterov momentum.

    torch's own Muon works in bfloat16, which is thirty times slower on most processors.
    """
    step = weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95)
    is_tall = step.shape[0] > step.shape[1]
    step = (step.T if is_tall else step) / (step.norm() + 1e-12)
    for _ in range(5):  # Newton-Schulz
        gram = step @ step.T
        step = 3.4445 * step + (2.0315 * gram @ gram - 4.775 * gram) @ step
    weight *= 1 - decay * rate
    weight -= 0.2 * max(weight.shape) ** 0.5 * rate * (step.T if is_tall else step)
    weight.grad = None


def save(weights, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(
        path, **{n: w.detach().numpy().astype(np.float16) for n, w in weights.items()}
    )


def load(path):
    with np.load(path) as arrays:
        return default_convert({name: arrays[name].astype(np.float32) for name in arrays})
