"""The open streams: ingest, limits, and what may be asked of each."""
