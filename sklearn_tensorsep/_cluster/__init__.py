"""Steps that group the components of a decomposition into sources."""
