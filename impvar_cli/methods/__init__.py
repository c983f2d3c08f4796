"""The variance methods, one to a file."""
