"""The scripts and the style that play stems, in the report and in the studio."""
