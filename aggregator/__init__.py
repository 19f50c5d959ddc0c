"""The receiving side: wire formats, decisions, statistics and metrics."""
