"""Stores, rules, credentials and requests. All are made up, and the same in every run."""

import base64
import hashlib
import json
import os
import sqlite3
import subprocess
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

PERMISSIONS = ["posts:read", "posts:write", "users:read", "users:write", "billing:read", "settings:write"]
ISSUER, AUDIENCE = "https://bench.cloudflareaccess.com", "a" * 64
Headers = dict[str, str]

# wrk puts a credential's number in the place of NUMBER.
TOKEN = {"User-Agent": "curl/8.14.1", "Accept": "*/*", "Authorization": "Bearer sc_pat_NUMBER"}
BROWSER = {
    "Sec-Ch-Ua": '"Chromium";v="156", "Not=A?Brand";v="24"',
    "Sec-Ch-Ua-Mobile": "?0",
    "Sec-Ch-Ua-Platform": '"Linux"',
    "Upgrade-Insecure-Requests": "1",
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/156.0.0.0 Safari/537.36",
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "Sec-Fetch-Site": "same-origin",
    "Sec-Fetch-Mode": "navigate",
    "Sec-Fetch-User": "?1",
    "Sec-Fetch-Dest": "document",
    "Referer": "https://app.test/api/area1/items",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-GB,en;q=0.9",
}
OTHER_COOKIES = f"_ga=GA1.2.1234567890.1700000000; theme=dark; csrftoken={'c' * 32}"
SIGNED_IN = BROWSER | {"Cookie": f"{OTHER_COOKIES}; admin_session=NUMBER"}
SIGNED_OUT = BROWSER | {"Cookie": f"{OTHER_COOKIES}; lang=en"}


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def digest(text: str) -> str:
    return base64url(hashlib.sha256(text.encode()).digest())


def cookie(number: int) -> str:
    """As long as a real one, and simple enough for wrk to make."""
    return f"{number:043}"


def token(number: int) -> str:
    return f"sc_pat_{cookie(number)}"


def policy(rules: int) -> str:
    """All rules are on one host, and the requests are spread over all of them."""
    text = "[permissions]\n" + "".join(f'"{name}" = {10 + 8 * at}\n' for at, name in enumerate(PERMISSIONS))
    rule = '[[rules]]\nhost = "app.test"\npath = "/api/area{}/**"\nmethods = ["GET"]\npermission = "posts:read"\n'
    return text + "".join(rule.format(number) for number in range(rules))


def forwarded(area: int) -> Headers:
    return {
        "X-Forwarded-Method": "GET",
        "X-Forwarded-Uri": f"/api/area{area}/items/42?page=2",
        "X-Forwarded-Host": "app.test",
        "X-Forwarded-Proto": "https",
        "X-Forwarded-For": "192.0.2.7",
    }


def write_requests(folder: Path, credentials: list[Headers], rules: int, target: str | None) -> Path:
    """A proxy's checks at `target` or, without one, a client's own requests to the proxy."""
    text = ""
    for at in range(max(len(credentials), rules)):
        proxy = forwarded(at % rules)
        headers = {"Host": "app.test"} | (proxy if target else {}) | credentials[at % len(credentials)]
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        text += f"GET {target or proxy['X-Forwarded-Uri']} HTTP/1.1\r\n{lines}\r\n"
    file = folder / f"requests-{digest(text)}"
    file.write_bytes(text.encode())
    return file


class Store:
    """A built-in store with `size` tokens and as many sessions, ten of each to a user."""

    def __init__(self, binary: Path, url: str, size: int) -> None:
        self.url, self.size, self.revoked = url, size, 0
        self.file = url.removeprefix("sqlite://") if url.startswith("sqlite") else None
        if not self.file:
            server, name = url.rsplit("/", 1)
            psql(f"{server}/postgres", f"CREATE DATABASE {name}")
        env = {"ADMIN_AUTH_DATABASE_URL": url, "ADMIN_AUTH_CONFIG": os.devnull}
        subprocess.run([binary, "migrate"], env=env, check=True, capture_output=True)
        users, never = size // 10, "2999-01-01T00:00:00Z"
        self.fill("admin_users (id, email, name, role)", [(n, email(n), f"User {n}", 30) for n in range(users)])
        self.fill("admin_auth_groups (user_id, name)", [(n, name) for n in range(users) for name in ("staff", "ops")])
        tokens = [(digest(token(n)), n % users, '["posts:read"]') for n in range(size)]
        self.fill("api_tokens (token_hash, user_id, scopes)", sorted(tokens))
        sessions = [(digest(cookie(n)), n % users, never) for n in range(size)]
        self.fill("admin_sessions (id, user_id, expires_at)", sorted(sessions))
        if not self.file:
            psql(url, "VACUUM ANALYZE; CHECKPOINT")

    def fill(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        if self.file:
            with closing(sqlite3.connect(self.file)) as db, db:
                db.execute("PRAGMA cache_size = -500000")
                db.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
        else:
            lines = "".join("\t".join(map(str, row)) + "\n" for row in rows)
            psql(self.url, f"COPY {table} FROM STDIN;\n{lines}\\.\n")

    def spare_token(self) -> str:
        """One that no load uses."""
        self.revoked += 1
        return token(self.size - self.revoked)

    def revoke(self, token: str) -> None:
        psql(self.url, f"DELETE FROM api_tokens WHERE token_hash = '{digest(token)}'")


def psql(url: str, sql: str) -> None:
    subprocess.run(["psql", "-qX", "-v", "ON_ERROR_STOP=1", url], input=sql, text=True, check=True)


def email(number: int) -> str:
    return f"user{number}@example.com"


def source(store: Store) -> str:
    """Reads the store's tokens as it would another app's."""
    return (
        f'[[sources]]\nname = "app"\ndatabase = "{store.url}"\nheader = "Authorization"\nscheme = "Bearer"\n'
        'hash = "sha256"\nencoding = "base64url"\nquery = "SELECT u.id, u.email, u.role, t.scopes, t.expires_at '
        'FROM api_tokens t JOIN admin_users u ON u.id = t.user_id WHERE t.token_hash = $1"\n'
    )


def openssl(*arguments: object, given: bytes = b"") -> bytes:
    return subprocess.run(["openssl", *map(str, arguments)], input=given, check=True, capture_output=True).stdout


def signed_tokens(folder: Path, count: int) -> tuple[str, list[str]]:
    """A key set, and JWTs with the claims that Cloudflare Access sends."""
    key, kid, now = folder / "access.pem", "k" * 64, int(time.time())
    key.write_bytes(openssl("genrsa", 2048))
    modulus = bytes.fromhex(openssl("rsa", "-in", key, "-noout", "-modulus").decode().split("=")[1])
    tokens = []
    for number in range(count):
        claims: dict[str, object] = {"aud": [AUDIENCE], "email": email(number), "iss": ISSUER}
        claims |= {"exp": now + 86400, "iat": now, "nbf": now, "type": "app", "country": "GB"}
        claims |= {"identity_nonce": "n" * 16, "sub": f"{number:036}"}
        parts = [{"alg": "RS256", "kid": kid, "typ": "JWT"}, claims]
        signed = ".".join(base64url(json.dumps(part, separators=(",", ":")).encode()) for part in parts)
        signature = base64url(openssl("dgst", "-sha256", "-sign", key, given=signed.encode()))
        tokens.append(f"{signed}.{signature}")
    return json.dumps({"keys": [{"kid": kid, "kty": "RSA", "n": base64url(modulus), "e": "AQAB"}]}), tokens
