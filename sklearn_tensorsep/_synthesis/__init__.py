"""The last step: from a decomposition to stems."""
