"""What the accelerated solver adds to the loop: smaller problems first, and longer steps."""
