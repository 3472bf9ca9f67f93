"""The journal, in which a chunk becomes durable before it is acknowledged."""
