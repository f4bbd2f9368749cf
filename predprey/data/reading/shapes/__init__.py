"""From named columns to each kind of table."""
