"""The tables of observations: checked values, with no file in sight."""
