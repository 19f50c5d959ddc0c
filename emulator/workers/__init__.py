"""Running a function in another process or on a cluster. It knows nothing of sensors."""
