"""Shimada and Fujimagari's predator-prey branching process."""
