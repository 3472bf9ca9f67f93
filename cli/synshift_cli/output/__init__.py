"""The summaries that commands print of their results."""
