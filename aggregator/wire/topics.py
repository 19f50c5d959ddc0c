"""Topic names. A fleet's own messages are under `a2fleet/{run}/_meta/`, whatever the data topic is."""

import re

PLACEHOLDERS = ("run", "group", "node", "gateway", "shard", "client", "id")
"""What any topic, client id, user name or payload may hold, beside the columns of a group's device table."""
DEFAULT_TOPIC = "a2fleet/{run}/{group}/{node}"
CONTROL_NAMES = dict.fromkeys(("group", "node", "gateway", "shard", "client", "id"), "control")
"""What the placeholders of a user name stand for on connections that carry no node's data."""

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_BROKERS_OWN = ("$SYS", "$share")
_NONCHARACTERS = "\ufdd0-\ufdef" + "".join(
    chr(plane << 16 | 0xFFFE) + chr(plane << 16 | 0xFFFF) for plane in range(17)
)
_NOT_IN_A_LEVEL = re.compile(rf"[/+#%\x00-\x1f\x7f-\x9f{_NONCHARACTERS}]|\A\$|\A_(?=meta\Z)")
"""MQTT 5, 1.5.4 lets a broker refuse control characters and noncharacters. With % too, no two values meet."""


def meta_topic(run: str, *levels: object) -> str:
    """The topic of one of a fleet's own messages."""
    return "/".join(["a2fleet", run, "_meta", *map(str, levels)])


def parse_meta(topic: str) -> tuple[str, list[str]] | None:
    """The run and the levels after `_meta`; None for any other topic."""
    if "/_meta/" in topic and (levels := topic.split("/"))[0] == "a2fleet" and levels[2] == "_meta":
        return levels[1], levels[3:]
    return None


def placeholders_in(template: str) -> list[str]:
    """The names between braces in a topic, client id or user name."""
    return _PLACEHOLDER.findall(template)


def check_form(template: str) -> str:
    """Raise ValueError, with the rest of a sentence, unless this is a template. Any name may be in it."""
    if re.search(r"[{}]", _PLACEHOLDER.sub("", template)):
        raise ValueError("has a brace that is not part of a placeholder")
    if not 0 < len(template) <= 250 or not template.isprintable():
        raise ValueError("must be 1 to 250 printable characters")
    return template


def check_topic_form(template: str) -> str:
    """As `check_form`, for a topic to publish to."""
    levels = _PLACEHOLDER.sub("x", template).split("/")
    if any("+" in level or "#" in level for level in levels):
        raise ValueError("cannot be published to: MQTT reserves + and #")
    if levels[0] in _BROKERS_OWN:
        raise ValueError(f"cannot be published to: brokers reserve {levels[0]}")
    if "_meta" in levels:
        raise ValueError("has the level _meta, which a2fleet keeps for its descriptions and ledgers")
    return check_form(template)


def fill(template: str, /, **values: object) -> str:
    """Put in the values given, and leave the other placeholders."""
    return _PLACEHOLDER.sub(lambda match: str(values.get(match[1], match[0])), template)


def escape_level(value: str) -> str:
    """Percent-encode what would change a topic's shape, or make a broker refuse it."""
    return _NOT_IN_A_LEVEL.sub(lambda match: "%" + match[0].encode().hex("%").upper(), value)


def topic_filter(template: str, /, **values: object) -> str:
    """The subscription that matches a template, with any value for the placeholders not given."""
    return "/".join("+" if "{" in level else level for level in fill(template, **values).split("/"))


def batch_node(shard: int) -> str:
    """What stands for {node} and {gateway} in the topic of a batch that holds several."""
    return f"batch-{shard}"
