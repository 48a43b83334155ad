"""Two replicas on one Postgres behind nginx, all on loopback, and the ways to disturb them."""

import os
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from servers import Server, free_port, nginx, postgres, running
from truth import Fact

POLICY = """
rules = [
  { path = "/public", access = "public" },
  { path = "/edit", permission = "edit" },
  { path = "/ops", permission = "ops" },
  { access = "authenticated" },
]
permissions = { edit = "editor", ops = "group:ops" }
upstream.headers = { Remote-User = "username", Remote-Groups = "groups" }
"""
# In seconds. A check may wait this long for a connection that was cut.
RECOVERY = 3


class Deployment:
    def __init__(self, binary: Path, folder: Path, max_staleness: str, cleanup: ExitStack) -> None:
        self.binary, self.folder = binary, folder
        self.postgres = cleanup.enter_context(postgres())
        self.url = f"{self.postgres.url}/postgres"
        self.database_is_up = Fact(True)
        self.config = folder / "admin-auth.toml"
        self.config.write_text(f'database = {{ url = "{self.url}", max_staleness = "{max_staleness}" }}{POLICY}')

        # The first runs from start to end, and is the one that is measured. The second is killed again and again.
        self.first = self.start_replica(free_port(), cleanup)
        self.second_cleanup = cleanup.enter_context(ExitStack())
        self.second = self.start_replica(free_port(), self.second_cleanup)
        self.proxy = cleanup.enter_context(nginx(folder, self.nginx_config))

    def start_replica(self, port: int, cleanup: ExitStack) -> Server:
        command = ["env", f"ADMIN_AUTH_LISTEN=127.0.0.1:{port}", self.binary, "serve"]
        replica = cleanup.enter_context(running(self.folder, port, *command))
        replica.wait_until_ready()
        return replica

    def nginx_config(self, port: int) -> str:
        """The printed file with a second replica, and an app that answers with the user whom it is told of."""
        app, first = f"127.0.0.1:{free_port()}", f"127.0.0.1:{self.first.port}"
        options = ["--site", f"http://app.test:{port}", "--bind", "127.0.0.1", "--app", app, "--sidecar", first]
        printed = subprocess.check_output([self.binary, "proxy-config", "nginx", *options], cwd=self.folder, text=True)
        both = f"server {first} max_fails=0; server 127.0.0.1:{self.second.port} max_fails=0;"
        return printed.replace(f"server {first};", both) + f"server {{ listen {app}; return 200 $http_remote_user; }}"

    def reload(self) -> None:
        with self.config.open("a") as config:
            config.write("# changed\n")
        for replica in (self.first, self.second):
            os.kill(replica.pid, signal.SIGHUP)

    def kill_replica(self) -> None:
        os.kill(self.second.pid, signal.SIGKILL)
        self.second_cleanup.close()
        time.sleep(2)
        self.second = self.start_replica(self.second.port, self.second_cleanup)

    def kill_database(self) -> None:
        with self.database_is_up.changing_to(False):
            self.postgres.control("crash")
        time.sleep(2)
        with self.database_is_up.changing_to(True):
            self.postgres.control("start")
            time.sleep(RECOVERY)
