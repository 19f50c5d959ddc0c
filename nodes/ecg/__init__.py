"""The ECG patch: a reading for each heartbeat."""
