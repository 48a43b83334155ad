"""The processes under test. Each is pinned to a core, listens on loopback, and ends with its block."""

import base64
import hashlib
import os
import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, LOAD_CORE = CORES[0], CORES[-1]


def pinned(cores: Sequence[int], *command: object) -> list[str]:
    return ["taskset", "-c", ",".join(map(str, cores)), *map(str, command)]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    end = time.monotonic() + 30
    while not holds():
        if time.monotonic() > end:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.02)


@dataclass
class Server:
    port: int
    pid: int

    def cpu_seconds(self) -> float:
        """User and system time of all its threads, by Linux's clock for that process."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def megabytes(self, field: str) -> float:
        [kibibytes] = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())
        return int(kibibytes) * 1024 / 1e6

    def is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def wait_until_ready(self) -> None:
        wait_until("/readyz", lambda: self.get("/readyz", {})[0] == 200)

    def get(self, path: str, headers: dict[str, str]) -> tuple[int, str]:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=10)
        connection.request("GET", path, headers=headers)
        reply = connection.getresponse()
        answer = reply.status, reply.read().decode()
        connection.close()
        return answer


@contextmanager
def running(folder: Path, port: int, *command: object, cores: Sequence[int] = (SERVER_CORE,)) -> Iterator[Server]:
    log = folder / f"{port}.log"
    with log.open("w") as output:
        arguments, env = pinned(cores, *command), {"PATH": os.environ["PATH"]}
        process = subprocess.Popen(arguments, cwd=folder, env=env, stdout=output, stderr=output)
    try:
        server = Server(port, process.pid)
        wait_until(str(command[0]), lambda: process.poll() is not None or server.is_listening())
        if process.poll() is not None:
            raise SystemExit(f"{command[0]} ended:\n{log.read_text()}")
        yield server
    finally:
        process.terminate()
        process.wait()


@contextmanager
def sidecar(binary: Path, folder: Path, config: str, cores: Sequence[int] = (SERVER_CORE,)) -> Iterator[Server]:
    port = free_port()
    (folder / f"{port}.toml").write_text(f'server.listen = "127.0.0.1:{port}"\n{config}')
    with running(folder, port, binary, "serve", "--config", f"{port}.toml", cores=cores) as server:
        server.wait_until_ready()
        yield server


@contextmanager
def nginx(folder: Path, http: Callable[[int], str]) -> Iterator[Server]:
    """One process with no access log. `http` gives the rest of the http block, for a port."""
    port = free_port()
    paths = "".join(f"{name}_temp_path {name};" for name in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / f"{port}.conf").write_text(
        f"daemon off; master_process off; pid {port}.pid; error_log stderr; events {{}}\n"
        f"http {{ access_log off; keepalive_requests 100000000; {paths}\n{http(port)} }}"
    )
    with running(folder, port, "nginx", "-e", "stderr", "-p", ".", "-c", f"{port}.conf") as server:
        yield server


def constant_200(port: int) -> str:
    return f"server {{ listen 127.0.0.1:{port}; return 200; }}"


def constant(body: str, port: int) -> str:
    return f"server {{ listen 127.0.0.1:{port}; default_type application/json; return 200 '{body}'; }}"


@contextmanager
def oauth2_proxy(folder: Path) -> Iterator[tuple[Server, str]]:
    """With a session's cookie, which its own password form gives. Its provider is never asked."""
    port = free_port()
    hashed = base64.b64encode(hashlib.sha1(b"secret").digest()).decode()
    (folder / "oauth2-proxy-users").write_text(f"ann:{{SHA}}{hashed}\n")
    options = f"""
        --http-address=127.0.0.1:{port} --htpasswd-file=oauth2-proxy-users --cookie-secret={"s" * 32}
        --provider=github --client-id=none --client-secret=none --email-domain=* --set-xauthrequest
        --request-logging=false --auth-logging=false
    """
    with running(folder, port, "oauth2-proxy", *options.split()) as server:
        connection = HTTPConnection("127.0.0.1", port, timeout=10)
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        connection.request("POST", "/oauth2/sign_in", "username=ann&password=secret", form)
        cookie = connection.getresponse().headers["Set-Cookie"].split(";")[0]
        connection.close()
        yield server, cookie


@dataclass
class Postgres:
    url: str
    script: subprocess.Popen[str]

    def control(self, command: str) -> None:
        """`start`, `stop` or `crash`. It returns when that is done."""
        assert self.script.stdin and self.script.stdout
        print(command, file=self.script.stdin, flush=True)
        if not self.script.stdout.readline():
            raise SystemExit(f"Postgres did not {command}")


@contextmanager
def postgres() -> Iterator[Postgres]:
    """A throwaway server, which shares the load's core."""
    port = free_port()
    command = pinned([LOAD_CORE], "bash", ROOT / "tests/suite/harness/postgres.sh", port)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as script:
        assert script.stdout
        script.stdout.readline()
        server = Postgres(f"postgres://test:test-password@127.0.0.1:{port}", script)
        server.control("start")
        yield server
