"""Makes and revokes credentials, and changes their users, in plain SQL as an app would."""

import random
import secrets
import subprocess
import time
from collections import deque

from data import digest, email, psql
from truth import Credential, Fact, User

USERS, CREDENTIALS = 200, 2000


class Accounts:
    def __init__(self, url: str) -> None:
        self.url = url
        self.users = [User(number, email(number)) for number in range(1, USERS + 1)]
        self.live = [self.invent() for _ in range(CREDENTIALS)]
        # The load favours these, since a stale answer can show only on what has just changed or is about to.
        self.recent: deque[Credential] = deque(self.live[:8], maxlen=8)
        self.changes = 0
        rows = ", ".join(f"({user.id}, '{user.email}', 10)" for user in self.users)
        psql(
            url,
            f"INSERT INTO admin_users (id, email, role) VALUES {rows};" + "".join(map(insertion, self.live)),
        )
        for credential in self.live:
            credential.exists = Fact(True)

    def invent(self) -> Credential:
        is_token = random.random() < 0.5
        return Credential("sc_pat_" * is_token + secrets.token_urlsafe(32), is_token, random.choice(self.users))

    def change_something(self) -> None:
        at = random.randrange(len(self.live))
        credential, user = self.live[at], self.live[at].user
        self.recent.append(credential)
        # By then both replicas have it in their caches.
        time.sleep(0.15)
        match random.choice(["replace", "replace", "disable", "role", "group"]):
            case "replace":
                self.commit(credential.exists, False, deletion(credential))
                self.live[at] = self.invent()
                self.recent.append(self.live[at])
                self.commit(self.live[at].exists, True, insertion(self.live[at]))
            case "disable":
                for enabled in (False, True):
                    sql = f"UPDATE admin_users SET disabled = {not enabled} WHERE id = {user.id}"
                    self.commit(user.is_enabled, enabled, sql)
                    time.sleep(0.2)
            case "role":
                is_editor = not user.is_editor.latest
                sql = f"UPDATE admin_users SET role = {30 if is_editor else 10} WHERE id = {user.id}"
                self.commit(user.is_editor, is_editor, sql)
            case _ if user.is_in_ops.latest:
                self.commit(user.is_in_ops, False, f"DELETE FROM admin_auth_groups WHERE user_id = {user.id}")
            case _:
                sql = f"INSERT INTO admin_auth_groups (user_id, name) VALUES ({user.id}, 'ops') ON CONFLICT DO NOTHING"
                self.commit(user.is_in_ops, True, sql)

    def commit(self, fact: Fact, value: bool, sql: str) -> None:
        """It is tried until the database confirms it, so each statement must be safe to repeat."""
        command, end = ["psql", "-qX", self.url, "-c", sql], time.monotonic() + 60
        with fact.changing_to(value):
            while (done := subprocess.run(command, check=False, capture_output=True, timeout=30)).returncode:
                if time.monotonic() > end:
                    raise SystemExit(f"cannot change the database: {done.stderr.decode()}")
                time.sleep(0.1)
        self.changes += 1


def insertion(credential: Credential) -> str:
    values = f"'{digest(credential.secret)}', {credential.user.id}"
    if credential.is_token:
        row = f"api_tokens (token_hash, user_id, scopes) VALUES ({values}, '[\"admin\"]')"
    else:
        row = f"admin_sessions (id, user_id, expires_at) VALUES ({values}, '2999-01-01')"
    return f"INSERT INTO {row} ON CONFLICT DO NOTHING;"


def deletion(credential: Credential) -> str:
    rows = "api_tokens WHERE token_hash" if credential.is_token else "admin_sessions WHERE id"
    return f"DELETE FROM {rows} = '{digest(credential.secret)}'"
