"""The brokers that a run can start."""
