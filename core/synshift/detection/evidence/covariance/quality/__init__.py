"""Stage 2: the channels and stretches to leave out, and reports of them and of the activity."""
