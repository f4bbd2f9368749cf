"""Nkurunziza's closed-curve least squares, and its predictor."""
