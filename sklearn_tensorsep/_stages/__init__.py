"""The estimators that stand inside a model, and that a user can replace."""
