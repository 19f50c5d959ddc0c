"""`python -m a2fleet`."""

from emulator.cli.app import main

main()
