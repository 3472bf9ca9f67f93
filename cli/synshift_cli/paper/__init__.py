"""The experiments of Chen, Wang, Li and Zhou, run through synshift."""
