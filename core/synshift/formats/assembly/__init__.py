"""Make a recording of what a reader found."""
