"""One run: a table and a spec in, results out."""
