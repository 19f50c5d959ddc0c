"""Topic names. A fleet's own messages are under `a2fleet/{run}/_meta/`, whatever the data topic is."""

import re

PLACEHOLDERS = ("run", "group", "node", "gateway", "shard")
DEFAULT_TOPIC = "a2fleet/{run}/{group}/{node}"
CONTROL_NAMES = dict.fromkeys(("group", "node", "gateway", "shard", "client"), "control")
"""What the placeholders of a user name stand for on connections that carry no node's data."""

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


def meta_topic(run: str, *levels: object) -> str:
    return "/".join(["a2fleet", run, "_meta", *map(str, levels)])


def parse_meta(topic: str) -> tuple[str, list[str]] | None:
    """The run and the levels after `_meta`; None for any other topic."""
    if "/_meta/" in topic and (levels := topic.split("/"))[0] == "a2fleet" and levels[2] == "_meta":
        return levels[1], levels[3:]
    return None


def check_template(template: str, allowed: tuple[str, ...] = PLACEHOLDERS) -> str:
    """Raise ValueError, with the rest of a sentence, unless this is a template of only these names."""
    for name in _PLACEHOLDER.findall(template):
        if name not in allowed:
            raise ValueError(f"has {{{name}}}; the placeholders are {', '.join(f'{{{a}}}' for a in allowed)}")
    if re.search(r"[{}]", _PLACEHOLDER.sub("", template)):
        raise ValueError("has a brace that is not part of a placeholder")
    if not 0 < len(template) <= 250 or not template.isprintable():
        raise ValueError("must be 1 to 250 printable characters")
    return template


def check_topic(template: str, allowed: tuple[str, ...] = PLACEHOLDERS) -> str:
    if "+" in template or "#" in template or template.startswith("$"):
        raise ValueError("cannot be published to: MQTT reserves +, # and a leading $")
    if "_meta" in template.split("/"):
        raise ValueError("has the level _meta, which a2fleet keeps for its descriptions and ledgers")
    return check_template(template, allowed)


def fill(template: str, **values: object) -> str:
    """Put in the values given, and leave the other placeholders."""
    return _PLACEHOLDER.sub(lambda match: str(values.get(match[1], match[0])), template)


def topic_filter(template: str, **values: object) -> str:
    """The subscription that matches a template, with any value for the placeholders not given."""
    return "/".join("+" if "{" in level else level for level in fill(template, **values).split("/"))


def batch_node(shard: int) -> str:
    """What stands for {node} and {gateway} in the topic of a batch that holds several."""
    return f"batch-{shard}"
