"""What the server refuses, and that one visitor's work holds up no other's."""

import json
import os
import socket
import sys
from contextlib import closing
from pathlib import Path

import pytest
from served import PATIENCE_SECONDS, served

from planner.app.jobs import Workers
from planner.app.server import MOST_BYTES_OF_A_FORM
from planner.app.tasks import Run
from planner.base import files, size_limits
from planner.base.errors import InputError
from planner.scenario.reading import parse_scenario
from planner.scenario.running import run_scenario

COUNTS = {"data.n": "200", "data.cases": "35", "methods.proportion": ["wilson"]}
ENDLESS = """
model = "two-binomial"
[evaluate]
design = { n1 = { from = 2000, to = 9000, step = 10 }, n2 = 5000 }
truth = { p1 = { from = 0.1, to = 0.9, points = 50 }, p2 = 0.5 }
methods = ["scas"]
"""
NAMING_A_FILE = [
    "[analyze]\ndata = '{}'",
    "[plan]\ntruth = {{ pilot = '{}' }}\nminimize = 'mse'\nbudget = 9",
    "[evaluate]\ndesign = {{ n = 9 }}\ntruth.pilot.file = '{}'",
    "[plan]\ntruth = {{ p = 0.1 }}\nrequire.width = {{ max = 0.5, over = {{ pilot = '{}' }} }}",
]


@pytest.fixture(scope="module")
def site():
    with served("--allow-host", "planner.example") as running:
        yield running


@pytest.mark.parametrize("section", NAMING_A_FILE)
def test_a_scenario_is_told_nothing_of_the_servers_files(section, tmp_path):
    path, said = tmp_path / "counts.csv", []
    for _ in range(2):
        with files.refusing_names(), pytest.raises(InputError) as refusal:
            run_scenario(parse_scenario(f"model = 'binomial'\n{section.format(path)}", Path("scenario")), "cpu")
        said.append(str(refusal.value))
        path.write_text("n,cases\n40,6\n", encoding="utf-8")
    assert said[0] == said[1]


@pytest.mark.slow
def test_the_workers_refuse_a_file_too(site, tmp_path):
    (tmp_path / "counts.csv").write_text("n,cases\n40,6\n", encoding="utf-8")
    text = f"model = 'binomial'\n{NAMING_A_FILE[0].format(tmp_path / 'counts.csv')}"
    assert "opens no file on the server" in site.finished(site.run("scenario", "", {"text": text}))["error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:{port}", "Origin": "http://localhost:{port}"}, 200),
        ({"Host": "planner.example", "Origin": "https://planner.example"}, 200),
        ({"Host": "elsewhere.example:{port}"}, 403),
        ({"Host": "elsewhere.example:{port}", "Origin": "http://elsewhere.example:{port}"}, 403),
        ({"Host": "localhost.elsewhere.example"}, 403),
        ({"Host": "["}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_a_foreign_host_or_origin_is_refused(site, headers, status):
    headers = {name: value.format(port=site.port) for name, value in headers.items()}
    assert site.request("GET", "/", None, headers)[0] == status
    assert site.request("POST", "/form", {"question": "precision"}, headers)[0] == status


@pytest.mark.slow
@pytest.mark.parametrize(("path", "most"), [("/upload", size_limits.FILE_BYTES), ("/open", MOST_BYTES_OF_A_FORM)])
def test_too_long_a_body_is_refused_before_it_has_all_come(site, path, most):
    opening = f"POST {path} HTTP/1.1\r\nHost: localhost\r\n"
    stated = f"{opening}Content-Length: {most + 1}\r\n\r\n".encode()
    unending = f"{opening}Transfer-Encoding: chunked\r\n\r\n{most + 1:x}\r\n".encode() + b"1" * (most + 1)
    for request in (stated, unending):
        with closing(socket.create_connection((site.host, site.port), timeout=60)) as connection:
            connection.sendall(request)
            assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.slow
@pytest.mark.parametrize(
    "body", [b"", b"[]", b"[" * 10**5, b'{"question": []}', b'{"question": "stop", "model": "binomial"}']
)
def test_a_malformed_request_gets_a_message(site, body):
    status, answer = site.request("POST", "/run", body)
    assert status == 400 and json.loads(answer)["error"]


@pytest.mark.slow
def test_an_upload_that_is_broken_off_is_no_error_of_the_server(tmp_path):
    with (tmp_path / "log").open("w") as log, served(stderr=log) as running:
        with socket.create_connection((running.host, running.port)) as connection:
            head = f"POST /upload HTTP/1.1\r\nHost: localhost:{running.port}\r\nContent-Length: 1000\r\n\r\n"
            connection.sendall(head.encode() + b"n,cases")
            assert running.request("GET", "/")[0] == 200
        assert running.finished(running.run("analyze", "binomial", COUNTS))["html"]
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.slow
def test_a_long_run_shows_progress_holds_up_nobody_and_can_be_cancelled(site):
    long = site.run("scenario", "", {"text": ENDLESS})
    site.when(long, lambda status: status["doing"] == "Summing over the outcomes")
    assert "is estimated at 17.5%" in site.finished(site.run("analyze", "binomial", COUNTS))["html"]
    assert not site.when(long, lambda status: status["share"] > 0)["has_ended"]
    site.request("DELETE", f"/jobs/{long}")
    ended = site.finished(long)
    assert ended["is_cancelled"] and "html" not in ended
    assert site.request("GET", f"/jobs/{long}/report.html")[0] == 404
    assert "17.5%" in site.finished(site.run("analyze", "binomial", COUNTS))["html"]


@pytest.mark.slow
def test_a_worker_that_died_while_idle_is_replaced_before_it_gets_a_job():
    workers = Workers("cpu")
    (idle,) = workers._idle
    idle.process.kill()
    idle.process.join()
    job = workers.start(Run("model = 'binomial'\nanalyze = { data = { n = 200, cases = 35 }, methods = ['wilson'] }"))
    assert job.ended.wait(PATIENCE_SECONDS)
    for each in workers._idle:
        each.end()
    assert job.error == "" and "17.5%" in job.update.html


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the workers' settings from /proc")
def test_no_worker_reserves_a_cards_memory():
    settings = {name: value for name, value in os.environ.items() if not name.startswith("XLA_")}
    with served(env=settings) as running:
        children = Path(f"/proc/{running.pid}/task/{running.pid}/children").read_text().split()
        found = [Path(f"/proc/{child}/environ").read_bytes().split(b"\0") for child in children]
    assert found and all(b"XLA_PYTHON_CLIENT_PREALLOCATE=false" in each for each in found)
