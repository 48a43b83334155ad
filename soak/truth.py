"""What was true when, and so which replies a request could rightly get."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

# The promise: no reply rests on anything older than this, in seconds.
PROMISE = 0.1


@dataclass
class Change:
    """It was committed at some moment between `started` and `finished`."""

    value: bool
    started: float
    finished: float = math.inf


class Fact:
    """Something that the database says, such as "this token exists". One thread changes it, and many read it."""

    def __init__(self, value: bool) -> None:
        self.changes = [Change(value, -math.inf, -math.inf)]

    @property
    def latest(self) -> bool:
        return self.changes[-1].value

    @contextmanager
    def changing_to(self, value: bool) -> Iterator[None]:
        change = Change(value, time.monotonic())
        self.changes.append(change)
        yield
        change.finished = time.monotonic()

    def values_between(self, start: float, end: float) -> set[bool]:
        """Every value that it may have had at some moment in that time."""
        values = set()
        for change in reversed(list(self.changes)):
            if change.started <= end:
                values.add(change.value)
            if change.finished <= start:
                break
        return values


@dataclass
class User:
    id: int
    email: str
    is_enabled: Fact = field(default_factory=lambda: Fact(True))
    is_editor: Fact = field(default_factory=lambda: Fact(False))
    is_in_ops: Fact = field(default_factory=lambda: Fact(False))


@dataclass
class Credential:
    secret: str
    is_token: bool
    user: User
    exists: Fact = field(default_factory=lambda: Fact(False))


def right_replies(path: str, credential: Credential | None, sent: float, received: float) -> set[tuple[int, str]]:
    """Each status that would be right, with the user whom the app would be told of."""
    nobody = (200, "") if path == "/public" else (401, "")
    if credential is None:
        return {nobody}

    def values(fact: Fact) -> set[bool]:
        return fact.values_between(sent - PROMISE, received)

    user, replies = credential.user, set()
    exists, is_enabled = values(credential.exists), values(user.is_enabled)
    if False in exists or False in is_enabled:
        replies.add(nobody)
    if True in exists and True in is_enabled:
        needed = {"/edit": user.is_editor, "/ops": user.is_in_ops}.get(path)
        for is_allowed in values(needed) if needed else {True}:
            replies.add((200, user.email) if is_allowed else (403, ""))
    return replies
