"""Readers, the three observation tables, and the data sets."""
