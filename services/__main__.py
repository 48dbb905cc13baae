"""`python -m fdanode.services`, which is how the supervisor starts its children."""

from .cli import main

main()
