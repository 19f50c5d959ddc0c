"""Reports, expectations and sweeps."""

UNATTENDED_DURATION_S = 30.0
"""How long a run lasts when its scenario does not say, and there is no screen to quit it from."""
