"""The data types, and the checks and plumbing that every stage shares."""
