"""The limits that scenarios and messages are both held to."""

MOST_MESSAGE_BYTES = 2_000_000
MOST_FIELDS = 4096
MOST_GROUPS = 64
MOST_SHARDS = 1024
MOST_NODES = 20_000_000

NAME_RULE = r"^[^\W_][\w-]{0,39}\Z"
"""For runs and groups, whose names go into topics, labels, pages and spreadsheets."""
