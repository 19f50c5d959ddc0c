"""`python -m a2fleet`."""

from emulator.cli.main import main

main()
