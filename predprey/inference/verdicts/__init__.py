"""Whether counts show an interaction, and whether a fitted model describes them."""
