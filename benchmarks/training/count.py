"""Fits the logistic regression that counts players, on ensembles like the player network's."""

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression

from sklearn_tensorsep._analysis.players.counting import MOST_PLAYERS, count_features


def examples(ensembles):
    """Return each ensemble's features and its count."""
    counts = [min(len(example.timbres), MOST_PLAYERS) for example in ensembles]
    return np.array([count_features(example.notes) for example in ensembles]), np.array(counts)


def train(stocks):
    """`stocks` are what `examples` returns."""
    model = LogisticRegression(max_iter=1000).fit(*map(np.concatenate, zip(*stocks, strict=True)))
    return {"output": torch.tensor(model.coef_.T), "output.bias": torch.tensor(model.intercept_)}
