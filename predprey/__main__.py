"""`python -m predprey`."""

from predprey.cli import main

main()
