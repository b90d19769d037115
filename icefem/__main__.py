"""`python -m icefem` is the `icefem` command."""

from icefem.cli import main

main()
