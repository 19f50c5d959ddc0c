"""The inertial wearable: a reading for each window of movement."""
