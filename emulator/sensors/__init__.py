"""A module for each kind of sensor: its signals, its test split and its training."""
