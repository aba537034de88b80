"""From a request for a file to its folder of stems."""
