"""The web page on a port of this machine, and requests to it without a browser."""

import http.client
import json
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

PATIENCE_SECONDS = 180


@dataclass(frozen=True)
class Site:
    host: str
    port: int
    patience: float = PATIENCE_SECONDS
    pid: int = 0

    def request(self, method, path, body=None, headers=None):
        """The status and the body of the answer."""
        with closing(http.client.HTTPConnection(self.host, self.port, timeout=PATIENCE_SECONDS)) as connection:
            connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers or {})
            answer = connection.getresponse()
            return answer.status, answer.read()

    def json(self, method, path, body=None):
        return json.loads(self.request(method, path, body)[1])

    def run(self, question, model, values, **more):
        return self.json("POST", "/run", {"question": question, "model": model, "values": values, **more})["job"]

    def when(self, job, holds):
        """A job's first status for which something holds."""
        start = time.monotonic()
        while (waited := time.monotonic() - start) < self.patience:
            status = self.json("GET", f"/jobs/{job}")
            if holds(status):
                return status | {"job": job}
            # Asking often would take a core's time from a long job.
            time.sleep(min(0.1 + waited / 50, 0.5))
        raise TimeoutError(status)

    def finished(self, job):
        return self.when(job, lambda status: status["has_ended"])


@contextmanager
def served(*options, patience=PATIENCE_SECONDS, **how):
    """`planner app`, once it answers."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        site = Site(*free.getsockname(), patience)
    with subprocess.Popen(
        [sys.executable, "-m", "planner", "app", "--port", str(site.port), *options], **how
    ) as server:
        try:
            deadline = time.monotonic() + PATIENCE_SECONDS
            while True:
                assert server.poll() is None and time.monotonic() < deadline, "The page did not start."
                try:
                    site.request("GET", "/")
                    break
                except ConnectionError:
                    time.sleep(0.2)
            yield replace(site, pid=server.pid)
        finally:
            server.kill()
