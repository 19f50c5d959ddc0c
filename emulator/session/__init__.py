"""One run from start to report: its broker, workers and aggregator."""
