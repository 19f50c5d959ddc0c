"""The fall-detecting CW Doppler radar node."""
