"""Sends a mix of requests through nginx, and judges each reply."""

import base64
import random
import time
from collections import Counter
from http.client import HTTPConnection

from changes import Accounts
from truth import Credential, Fact, right_replies

PATHS = ["/", "/", "/edit", "/ops", "/public"]


class Client:
    """One connection. `database_is_up` may be false for a while before and after the database really is down."""

    def __init__(self, port: int, accounts: Accounts, database_is_up: Fact) -> None:
        self.connection = HTTPConnection("127.0.0.1", port, timeout=30)
        self.accounts, self.database_is_up = accounts, database_is_up
        self.outcomes: Counter[str] = Counter()
        self.examples: list[str] = []

    def ask_once(self) -> None:
        path, credential = random.choice(PATHS), self.pick_credential()
        sent = time.monotonic()
        self.connection.request("GET", path, headers={"Host": "app.test"} | headers_for(credential))
        reply = self.connection.getresponse()
        body = reply.read().decode()
        received = time.monotonic()

        got = (reply.status, body if reply.status == 200 else "")
        right = right_replies(path, credential, sent, received)
        if False in self.database_is_up.values_between(sent, received):
            right.add((200, "") if path == "/public" else (503, ""))
        if got in right:
            self.outcomes[f"right {reply.status}"] += 1
        else:
            self.outcomes[f"wrong {reply.status}"] += 1
            self.examples = [*self.examples[:4], f"{path} got {got} after {received - sent:.3f} s, not one of {right}"]

    def pick_credential(self) -> Credential | None:
        chance = random.random()
        if chance < 0.05:
            return None
        if chance < 0.1:
            return self.accounts.invent()
        return random.choice(self.accounts.recent if chance < 0.55 else self.accounts.live)


def headers_for(credential: Credential | None) -> dict[str, str]:
    # Half are a browser's, whose refusals are pages.
    headers = random.choice([{}, {"Sec-Fetch-Mode": "navigate"}])
    if credential is None:
        return headers
    if not credential.is_token:
        return headers | {"Cookie": f"theme=dark; admin_session={credential.secret}"}
    basic = base64.b64encode(f"git:{credential.secret}".encode()).decode()
    return headers | {"Authorization": random.choice([f"Bearer {credential.secret}", f"Basic {basic}"])}
