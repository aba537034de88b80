"""Passes over the data that give a gradient and the loss, without storing the model."""
