"""The thesis's isocline least squares, and its choice between systems."""
