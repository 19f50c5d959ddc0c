"""The `a2fleet` command."""
