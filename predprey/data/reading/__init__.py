"""From bytes to cells, from cells to named columns, and from those to a table."""
