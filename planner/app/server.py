"""The routes of the page. They are for its own script, and no part of the public interface."""

import json
import secrets
import socket
import sys
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from planner.app import opening, scenarios, views
from planner.app.fields import FieldError
from planner.app.forms import Form, form_of, still_applying
from planner.app.guard import Guard
from planner.app.jobs import Job, Workers
from planner.app.questions import QUESTIONS
from planner.app.speech import Speech
from planner.app.tasks import Read, Run
from planner.base import size_limits
from planner.base.errors import InputError
from planner.base.text import decode
from planner.compute import runtime
from planner.inputs.registry import find_model
from planner.present.protocol.vocabulary import capitalised
from planner.tables.sheets.sources import Upload

T = TypeVar("T")
MOST_BYTES_OF_A_FORM = 2_000_000
# The oldest are forgotten beyond these. Uploads are held in memory, and never written to a disk.
_BYTES_OF_UPLOADS = 200_000_000
_MOST_JOBS = 200
_LEAST_BYTES_COUNTED = 100_000
_LONGEST_NAME = 200
_SECONDS_TO_STOP = 1
_NO_SUCH_THING = "The page asked for something that this planner does not have."
_DOING = {
    "plan": "searching for the design",
    "planning": "searching for the design",
    "analyze": "analysing",
    "compare": "comparing the intervals",
    "evaluate": "summing over the outcomes",
    "evaluating": "summing over the outcomes",
    "proving": "proving the worst case",
}


class _Kept(Generic[T]):
    """Things under names that cannot be guessed. Beyond a total weight, the longest unused are dropped."""

    def __init__(self, most: float, if_gone: str) -> None:
        self._most = most
        self._if_gone = if_gone
        self._items: OrderedDict[str, tuple[T, float]] = OrderedDict()

    def add(self, item: T, weight: float = 1) -> str:
        name = secrets.token_urlsafe()
        self._items[name] = item, weight
        while sum(each for _, each in self._items.values()) > self._most:
            self._items.popitem(last=False)
        return name

    def find(self, name: object) -> T | None:
        if not isinstance(name, str) or name not in self._items:
            return None
        self._items.move_to_end(name)
        return self._items[name][0]

    def get(self, name: object) -> T:
        found = self.find(name)
        if found is None:
            raise HTTPException(404, self._if_gone)
        return found


@dataclass(frozen=True)
class _Asked:
    """A job, with the form and the entries that it came from."""

    job: Job
    form: Form
    values: Mapping[str, Any]


async def _body(request: Request, most: int) -> bytes:
    """A request's body, which is refused as soon as it is known to be too long."""
    refusal = HTTPException(413, f"That is over the limit of {most / 1e6:g} MB.")
    stated = request.headers.get("content-length", "")
    if stated.isdecimal() and int(stated) > most:
        raise refusal
    content = bytearray()
    try:
        async for part in request.stream():
            content += part
            if len(content) > most:
                raise refusal
    except ClientDisconnect:
        raise HTTPException(400, "The file did not arrive whole. Choose it again.") from None
    return bytes(content)


def _form_in(posted: Any) -> tuple[Form, Mapping[str, Any]]:
    """The form that a request is about, and its entries."""
    try:
        question = QUESTIONS[posted["question"]]
        values = dict(posted.get("values", {}))
        model = find_model(posted.get("model") or question.usual_model) if question.verb else None
        if model and not question.can_use(model):
            raise KeyError(model.name)
    except (ValueError, KeyError, TypeError, InputError):
        raise HTTPException(400, _NO_SUCH_THING) from None
    return form_of(question, model, values), values


async def _posted(request: Request) -> tuple[dict[str, Any], Form, Mapping[str, Any]]:
    """What the page posted, the form that it is about, and that form's entries."""
    try:
        posted = json.loads(await _body(request, MOST_BYTES_OF_A_FORM))
    except (ValueError, RecursionError):
        raise HTTPException(400, _NO_SUCH_THING) from None
    return posted, *_form_in(posted)


class _Routes:
    """The uploads and the jobs of all visitors, and the answers to their requests."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._uploads = _Kept[Upload](_BYTES_OF_UPLOADS, "The file is no longer kept. Choose it again.")
        self._jobs = _Kept[_Asked](_MOST_JOBS, "This result is no longer kept. Calculate it again.")

    async def form(self, request: Request) -> Response:
        posted, form, values = await _posted(request)
        carried: dict[str, Any] = {}
        if isinstance(posted.get("before"), dict) and form.model:
            carried = still_applying(*_form_in({**posted["before"], "question": form.question.name}), form.model)
            values = {**values, **carried}
            form = form_of(form.question, form.model, values)
        html = views.fields_of(form, values)
        return JSONResponse({"model": form.model.name if form.model else "", "html": html, "carried": carried})

    async def example(self, request: Request) -> Response:
        _, form, _ = await _posted(request)
        found = await run_in_threadpool(opening.example_for, form.question, form.model) if form.model else {}
        return JSONResponse(found)

    async def open(self, request: Request) -> Response:
        source = opening.worked_examples().get(request.query_params.get("example", ""))
        source = source or decode(await _body(request, MOST_BYTES_OF_A_FORM), Path("The file"))
        return JSONResponse(asdict(await run_in_threadpool(opening.opened, source)))

    async def upload(self, request: Request) -> Response:
        content = await _body(request, size_limits.FILE_BYTES)
        name = request.query_params.get("name", "")[-_LONGEST_NAME:] or "the file"
        return JSONResponse(
            {"upload": self._uploads.add(Upload(name, content), max(len(content), _LEAST_BYTES_COUNTED))}
        )

    def _start(self, task: Run | Read, posted: Mapping[str, Any], form: Form, values: Mapping[str, Any]) -> str:
        replaced = self._jobs.find(posted.get("replaces"))
        return self._jobs.add(_Asked(self._workers.start(task, replaced.job if replaced else None), form, values))

    async def read(self, request: Request) -> Response:
        posted, form, values = await _posted(request)
        task = Read(self._uploads.get(posted.get("upload")), form.model.name if form.model else "", values)
        return JSONResponse({"job": self._start(task, posted, form, values)})

    def _scenario(
        self, form: Form, values: Mapping[str, Any], posted: Mapping[str, Any], read: _Asked | None
    ) -> tuple[Run, dict[str, str]]:
        found = scenarios.filled(form, values)
        if form.model is None:
            return Run(form.fields[0].entry(values)), {}
        reading = read.job.update.reading if read and read.form.model is form.model and form.file_path else None
        if form.file_path and not (read and reading and reading.data):
            raise FieldError({"upload": "Choose a file, and settle how it is read."})
        on_the_file = []
        if read and reading:
            scenarios.put(found.section, form.file_path, reading.data)
            on_the_file = [*reading.remarks, *read.job.warnings]
        source = scenarios.source_of(form, found.section, is_example=posted.get("is_example") is True)
        return Run(source, Speech.of(form.fields), form.file_path, on_the_file), found.remarks

    async def run(self, request: Request) -> Response:
        posted, form, values = await _posted(request)
        task, remarks = await run_in_threadpool(
            self._scenario, form, values, posted, self._jobs.find(posted.get("reading"))
        )
        return JSONResponse({"job": self._start(task, posted, form, values), "remarks": remarks})

    async def status(self, request: Request) -> Response:
        asked = self._jobs.get(request.path_params["job"])
        job = asked.job
        job.last_watched = time.monotonic()
        # A job's end is read first, so that all which came before it is in this answer.
        has_ended = job.ended.is_set()
        version = job.version
        update = job.update
        field, error = scenarios.blame(asked.form, job.error) if job.error else ("", "")
        found = {
            "has_ended": has_ended,
            "is_cancelled": job.is_cancelled,
            "doing": capitalised(_DOING.get(job.doing, job.doing)),
            "share": job.share,
            "version": version,
            "seconds": update.seconds,
            "warnings": [scenarios.spoken(asked.form, warning) for warning in job.warnings],
            "files": update.files,
            "repeat": update.repeat and update.repeat._asdict(),
            "error": error,
            "field": field,
        }
        if version and str(version) != request.query_params.get("seen"):
            found["html"] = views.reading_of(update.reading, asked.values) if update.reading else update.html
        return JSONResponse(found)

    async def cancel(self, request: Request) -> Response:
        job = self._jobs.get(request.path_params["job"]).job
        job.is_cancelled = not job.ended.is_set()
        return JSONResponse({})

    async def download(self, request: Request) -> Response:
        name = request.path_params["name"]
        update = self._jobs.get(request.path_params["job"]).job.update
        if name not in update.files:
            raise HTTPException(404, "This result has no such file.")
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        content = await run_in_threadpool(update.file, name)
        return Response(content, headers=headers, media_type="application/octet-stream")


def _fixed(content: str, media_type: str) -> Callable[[Request], Awaitable[Response]]:
    async def respond(_: Request) -> Response:
        return Response(content, media_type=media_type)

    return respond


async def _refused(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code)
    return JSONResponse({"error": str(error), "fields": error.messages if isinstance(error, FieldError) else {}}, 422)


def application(workers: Workers, host: str, further_names: Collection[str] = ()) -> ASGIApp:
    """The page as an ASGI application."""
    own = _Routes(workers)
    posts = {
        "form": own.form,
        "example": own.example,
        "open": own.open,
        "upload": own.upload,
        "read": own.read,
        "run": own.run,
    }
    routes = [
        Route("/", _fixed(views.page(), HTMLResponse.media_type)),
        Route("/page.js", _fixed(views.script(), "text/javascript")),
        Route("/page.css", _fixed(views.style(), "text/css")),
        *(Route(f"/{name}", answer, methods=["POST"]) for name, answer in posts.items()),
        Route("/jobs/{job}", own.status),
        Route("/jobs/{job}", own.cancel, methods=["DELETE"]),
        Route("/jobs/{job}/{name}", own.download),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: _refused, InputError: _refused})
    return Guard(app, host, further_names)


def serve(host: str, port: int, device: str, further_names: Collection[str] = ()) -> None:
    """Serve the page until interrupted."""
    runtime.find_devices(device)
    # The address is tried first, so that a port in use gives a plain message.
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(f"app: cannot listen on {host}, port {port}: {error.strerror}. Try another --port.") from None
    app = application(Workers(device), host, further_names)
    address = f"[{host}]" if ":" in host else host
    print(f"Open http://{address}:{port} in a browser. Ctrl-C stops the page.", file=sys.stderr, flush=True)
    uvicorn.run(
        app,
        host=host,
        port=port,
        log_level="warning",
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_SECONDS_TO_STOP,
    )
