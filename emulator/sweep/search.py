"""Finding the last of some values that passes, when all before it pass and none after it does."""


class Bracket:
    """It doubles from the first value and then halves, since the small values tend to be the quick runs."""

    def __init__(self, count: int):
        self._count = count
        self._passes = -1
        self._fails = count

    @property
    def closed(self) -> bool:
        """Whether no value is left between one that passes and one that fails."""
        return self._fails - self._passes <= 1

    @property
    def next(self) -> int:
        """The index to try."""
        if self._fails == self._count:
            return min(max(2 * self._passes + 1, 0), self._count - 1)
        return (self._passes + self._fails) // 2

    def learn(self, passed: bool) -> None:
        """Take the result of the value at `next`."""
        if passed:
            self._passes = self.next
        else:
            self._fails = self.next

    def skip(self) -> None:
        """The value at `next` is taken out, and those after it move up."""
        self._count -= 1
        self._fails -= 1

    def abandon(self) -> None:
        """Close it without an answer."""
        self._fails = self._passes
