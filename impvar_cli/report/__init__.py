"""Results as rows, and their terminal, JSON and HTML forms."""
