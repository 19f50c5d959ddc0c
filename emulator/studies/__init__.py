"""Reports, expectations and sweeps."""
