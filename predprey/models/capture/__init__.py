"""Aggoun's capture-recapture model: two hidden populations, seen through their marked animals."""
