"""What deviates from the fit, and whether to believe it."""
