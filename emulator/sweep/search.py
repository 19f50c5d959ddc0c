"""Finding the last of some values that passes, when all before it pass and none after it does."""


class Bracket:
    """It doubles from the first value and then halves, since the small values tend to be the quick runs."""

    def __init__(self, count: int):
        self._count = count
        self._passes, self._fails = -1, count

    @property
    def closed(self) -> bool:
        return self._fails - self._passes <= 1

    @property
    def next(self) -> int:
        """The index to try."""
        if self._fails == self._count:
            return min(max(2 * self._passes + 1, 0), self._count - 1)
        return (self._passes + self._fails) // 2

    def learn(self, passed: bool) -> None:
        if passed:
            self._passes = self.next
        else:
            self._fails = self.next

    def skip(self) -> None:
        """The value at `next` is taken out, and those after it move up."""
        self._count, self._fails = self._count - 1, self._fails - 1

    def abandon(self) -> None:
        self._fails = self._passes
