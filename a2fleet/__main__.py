"""`python -m a2fleet`."""

from a2fleet._shadows import search_shadows_last

search_shadows_last()

from emulator.cli.main import main  # noqa: E402

main()
