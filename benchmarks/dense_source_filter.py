"""The peer of `SourceFilterNTF`: the same updates by matrix products on a dense dictionary."""

import numpy as np


class DenseSourceFilter:
    """(13) and (14) of FitzGerald et al. 2008 in float32, with the paper's settings."""

    def __init__(self, X, pitch_ranges, sample_rate, n_harmonics=12, n_shifts=5):
        random = np.random.default_rng(0)
        self.X = np.ascontiguousarray(X.transpose(1, 2, 0))  # (channels, bins, frames)
        n_channels, n_bins, n_frames = self.X.shape
        self.sources = []
        for low, high in pitch_ranges:
            hertz = 440 * 2 ** ((np.arange(low, high + 1)[:, None] - 69) / 12)
            centres = hertz * np.arange(1, n_harmonics + 1) * 2 * (n_bins - 1) / sample_rate
            g = np.arange(n_bins)[:, None, None] - centres
            lobes = np.abs(np.sinc(g) + (np.sinc(g - 1) + np.sinc(g + 1)) / 2) * (np.abs(g) < 8)
            shapes = {
                "G": n_channels,
                "F": n_bins,
                "W": (n_harmonics, n_shifts),
                "S": (len(hertz), n_frames),
            }
            factors = {
                name: random.random(shape, np.float32) + 0.1 for name, shape in shapes.items()
            }
            self.sources.append({"H": lobes.astype(np.float32), **factors})

    def run(self, n_iterations):
        for _ in range(n_iterations):
            for name in "GFWS":
                self._update(name)

    def _update(self, name):
        parts = [self._parts(source) for source in self.sources]
        spectrograms = np.array(
            [s["F"][:, None] * plain for s, (*_, plain) in zip(self.sources, parts, strict=True)]
        )
        gains = np.array([source["G"] for source in self.sources])
        ratio = self.X / (np.tensordot(gains.T, spectrograms, 1) + np.float32(1e-6))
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
