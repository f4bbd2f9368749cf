"""Which columns hold the species, and which species eats which."""
