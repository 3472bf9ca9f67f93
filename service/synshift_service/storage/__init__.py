"""What the service keeps on disk. docs/storage.md describes the format."""
