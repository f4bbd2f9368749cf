"""Nkurunziza's model: a system of differential equations, observed with errors on the logs."""
