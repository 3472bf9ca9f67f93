"""Stage 5: when a detected change began, how large it is, and whose inputs it touched."""
