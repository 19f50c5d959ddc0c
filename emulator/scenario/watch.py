"""A `[[watch]]` table: what the user's back end publishes in answer."""

from emulator.scenario.values import Name
from nodes.core.schema import Strict


class Watch(Strict):
    """One kind of answer to one group's messages."""

    name: Name
    group: str
    topic: str
