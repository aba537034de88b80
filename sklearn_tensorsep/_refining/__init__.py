"""The step that corrects a decomposition's masks, bin by bin."""
