"""Runs wrk, and refuses a run in which any status was wrong."""

import re
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from servers import LOAD_CORE, Server, pinned

CONNECTIONS = 32


@dataclass
class Requests:
    file: Path
    # The credentials' numbers.
    count: int = 1
    first: int = 0
    is_random: bool = True
    # Whether every reply must be a refusal. Otherwise none may be.
    are_refused: bool = False


@dataclass
class Run:
    requests: int
    per_second: float
    cpu_micros: float
    p50_millis: float
    p99_millis: float


class Load:
    """Starts at once."""

    def __init__(self, server: Server, requests: Requests, seconds: int) -> None:
        self.server, self.requests, self.seconds, self.cpu = server, requests, seconds, server.cpu_seconds()
        script, url = Path(__file__).with_suffix(".lua"), f"http://127.0.0.1:{server.port}"
        options = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}", "--timeout", 5, "-s", script, url]
        arguments = [requests.file, requests.first, requests.count, "random" if requests.is_random else "in-order"]
        command = pinned([LOAD_CORE], "wrk", *options, "--", *arguments)
        self.wrk = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    def finish(self, each_second: Callable[[], None] | None = None) -> Run:
        try:
            if each_second:
                for _ in range(self.seconds):
                    each_second()
            output, _ = self.wrk.communicate(timeout=self.seconds + 30)
        finally:
            self.wrk.kill()
        cpu = self.server.cpu_seconds() - self.cpu
        [result] = re.findall(r"RESULT (.*)", output)
        requests, micros, refused, broken, p50, p99 = map(int, result.split())
        if not requests or broken or refused != (requests if self.requests.are_refused else 0):
            raise SystemExit(f"wrong replies: of {requests} requests, {refused} were refused and {broken} broke")
        return Run(requests, requests / micros * 1e6, cpu / requests * 1e6, p50 / 1e3, p99 / 1e3)


def warm_up(server: Server, requests: Requests) -> None:
    """Until every credential has been sent, so that the runs after it measure the steady state."""
    done = 0
    while done < requests.count:
        rest = replace(requests, first=requests.first + done, count=requests.count - done, is_random=False)
        # Those that were still under way at the end are sent again.
        done += max(1, Load(server, rest, 2).finish().requests - CONNECTIONS)
