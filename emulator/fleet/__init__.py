"""Groups of nodes, the shards that run them, and the session that ties a run together."""
