"""The step that corrects a decomposition's shares, bin by bin."""
