"""The two failures that users see as a message instead of a traceback."""


class InputError(Exception):
    """A file, option or setting is wrong. The message says what, where, and what to do."""


class RunError(Exception):
    """The input was fine but the run could not go on: a broker or a worker failed."""
