"""The peer of `SourceFilterNTF`: the same updates by matrix products on a dense dictionary."""

import contextlib
from unittest import mock

import numpy as np
from scipy.special import kl_div


class DenseSourceFilter:
    """(13) and (14) of FitzGerald et al. 2008 in float32, with the paper's settings."""

    def __init__(self, X, term, floor):
        """Take the partials and the start of one of our terms, so that both fit one model."""
        self.X = np.ascontiguousarray(X.transpose(1, 2, 0))  # (channels, bins, frames)
        self.floor, (lobes, starts, _, n_bins) = np.float32(floor), term.sinusoids
        partials = np.zeros((*starts.shape, term.sinusoids.n_padded_bins), np.float32)
        np.put_along_axis(partials, starts[..., None] + np.arange(lobes.shape[2]), lobes, 2)
        self.sources = [
            {
                "H": np.moveaxis(partials[term.owners == k, :, :n_bins], 2, 0).copy(),
                "G": term.factors["gains"][k].copy(),
                "F": term.factors["filters"][k].copy(),
                "W": term.factors["weights"][k].T.copy(),
                "S": term.factors["activations"][term.owners == k],
            }
            for k in range(term.n_components)
        ]

    def run(self, n_iterations):
        for _ in range(n_iterations):
            for name in "GFWS":
                self._update(name)

    def loss(self):
        return kl_div(self.X, self._model()[2]).sum(dtype=float)

    def _model(self):
        parts = [self._parts(source) for source in self.sources]
        spectrograms = np.array(
            [s["F"][:, None] * plain for s, (*_, plain) in zip(self.sources, parts, strict=True)]
        )
        gains = np.array([source["G"] for source in self.sources])
        return parts, spectrograms, np.tensordot(gains.T, spectrograms, 1) + self.floor

    def _update(self, name):
        parts, spectrograms, model = self._model()
        ratio = self.X / model
        for source, (notes, delayed, plain), own in zip(
            self.sources, parts, spectrograms, strict=True
        ):
            H, G, F, W, S = (source[key] for key in "HGFWS")
            if name == "G":
                G *= np.tensordot(ratio, own, 2) / own.sum()
                continue
            heard = np.tensordot(G, ratio, 1)
            if name == "F":
                F *= np.einsum("ft,ft->f", heard, plain) / (G.sum() * plain.sum(axis=1) + 1e-12)
            elif name == "W":
                flat = H.reshape(-1, len(W))
                negative = flat.T @ (F[:, None] * (heard @ delayed.T)).reshape(len(flat), -1)
                positive = np.tensordot(F, H, 1).T @ delayed.sum(axis=1).reshape(len(S), -1)
                W *= negative / (G.sum() * positive + 1e-12)
            else:
                filtered = F[:, None] * notes
                stacked = (filtered.T @ heard).reshape(len(S), W.shape[1], -1)
                masses = G.sum() * filtered.sum(axis=0).reshape(len(S), -1)
                negative, positive = np.zeros_like(S), np.zeros_like(S)
                for p in range(W.shape[1]):
                    negative[:, : S.shape[1] - p] += stacked[:, p, p:]
                    positive[:, : S.shape[1] - p] += masses[:, p, None]
                S *= negative / (positive + 1e-12)
            np.maximum(source[name], 1e-10, out=source[name])  # no denormals

    @staticmethod
    def _parts(source):
        H, W, S = source["H"], source["W"], source["S"]
        notes = (H.reshape(-1, len(W)) @ W).reshape(len(H), -1)
        delayed = np.zeros((len(S), W.shape[1], S.shape[1]), np.float32)
        for p in range(W.shape[1]):
            delayed[:, p, p:] = S[:, : S.shape[1] - p]
        delayed = delayed.reshape(-1, S.shape[1])
        return notes, delayed, notes @ delayed


def dense_peer(model, spectrogram):
    """Return the peer at the start that a `SourceFilterNTF` with free filters takes."""
    with mock.patch.object(type(model), "_solve", side_effect=InterruptedError) as solve:
        with contextlib.suppress(InterruptedError):
            model.transform([spectrogram])[0]
        (term,), X = next(solve.call_args.args[0]), spectrogram.magnitude
    return DenseSourceFilter(X, term, model.noise_floor * X.mean())
