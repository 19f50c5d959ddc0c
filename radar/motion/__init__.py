"""Bodies in motion, whose echoes are computed: built in, or from files."""
