"""Group sums, and matrices of units by domains that are never formed."""
