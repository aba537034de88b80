"""The model in which one matrix for each bin makes all sources' channels independent."""
