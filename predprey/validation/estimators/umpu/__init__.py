"""Nkurunziza and Ahmed's test of the conversion efficiency."""
