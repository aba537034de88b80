"""The page in which to separate, correct and export. It uses only the public API."""
