"""Recordings, synthetic signals, and the bank that nodes play them from."""
