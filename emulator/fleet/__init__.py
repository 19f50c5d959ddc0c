"""Groups of nodes, the shards that run them, and the session that ties a run together."""

SHARD = "emulator.fleet.shard:run_shard"
"""A worker's main function. It is named here so that its process can start before anything is imported."""
