"""Which columns hold the time, and what their cells mean."""
