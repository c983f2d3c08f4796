"""The cycles, forward: fits, predictions, draws."""
