"""What a reader concludes from a table's values, kept so that all the pieces of a large input are read alike."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Decisions:
    """For a table that is read whole, which has nothing to agree with."""

    shared = False

    def once(self, key: Hashable, decide: Callable[[], T]) -> T:
        """A judgement that a sample is enough for. The first one stands for all pieces."""
        return decide()

    def always(self, key: Hashable, holds: object) -> bool:
        """Whether something holds for every row. One piece is enough to refute it for all."""
        return bool(holds)


class SharedDecisions(Decisions):
    """Starts from the `known` decisions. If a piece leaves any `changes`, earlier pieces must be read again."""

    shared = True

    def __init__(self, known: dict[Hashable, Any]) -> None:
        self.known = dict(known)
        self.changes: dict[Hashable, Any] = {}

    def once(self, key: Hashable, decide: Callable[[], T]) -> T:
        if key not in self.known:
            self.known[key] = self.changes[key] = decide()
        decision: T = self.known[key]
        return decision

    def always(self, key: Hashable, holds: object) -> bool:
        if not holds and self.known.get(key, True):
            self.known[key] = self.changes[key] = False
        return bool(self.known.get(key, True))


WHOLE = Decisions()
