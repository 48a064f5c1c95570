"""What the server answers: two pages, their files, and the calls that their scripts make."""

import asyncio
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import quote

import jinja2
from pydantic import Field, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route

import simstadium as ss
from simstadium.web.drafts import HIGHEST_PRICE, Draft, Name, Sent
from simstadium.web.guards import REPORT_POLICY, body_of
from simstadium.web.jobs import Job, Jobs, Result
from simstadium.web.shelf import BUNDLED, GIVEN, Opened, Shelf
from simstadium.web.uploads import MOST_FILES, MOST_MEGABYTES, Uploads, read_price_list

_STATIC = {file.name: file for file in (Path(__file__).parent / "static").iterdir()}
_TYPES = {
    ".css": "text/css",
    ".csv": "text/csv",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".toml": "application/toml",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_PRICE_LIST_MEGABYTES = 10

Model = TypeVar("Model", bound=Sent)


class Named(Sent):
    name: Name


class Dropped(Sent):
    kind: Literal["fit", "forecast"]
    upload: str
    scenario: str = ""
    draft: Draft | None = None  # The prices with which a sale opened.
    trust_fit: bool = False
    label: str = Field(default="", max_length=300)


class Site:
    """Whatever a request names is looked up among the things that the server has made itself."""

    def __init__(self, token: str, shelf: Shelf, jobs: Jobs, scratch: Path) -> None:
        self._token, self._shelf, self._jobs, self._scratch = token, shelf, jobs, scratch
        self._uploads = Uploads(scratch)
        self._turns = {"figures": asyncio.Lock(), "interval": asyncio.Lock()}
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader("simstadium.web"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        of_a_scenario = [
            Route("/open", self._open, methods=["POST"]),
            Route("/figures", self._figures, methods=["POST"]),
            Route("/interval", self._interval, methods=["POST"]),
            Route("/read", self._read, methods=["POST"]),
            Route("/working", self._keep_working, methods=["POST"]),
            Route("/saved", self._saved),
            Route("/save", self._save, methods=["POST"]),
            Route("/delete", self._delete, methods=["POST"]),
            Route("/download/{kind}", self._download, methods=["POST"]),
            Route("/jobs/{kind}", self._start_on_draft, methods=["POST"]),
            Route("/files/{name}", self._scenario_file),
        ]
        routes = [
            Route("/static/{name}", self._static),
            Mount("/scenarios/{scenario}", routes=of_a_scenario),
            Route("/uploads", self._begin_upload, methods=["POST"]),
            Route("/uploads/{upload}", self._upload, methods=["POST"]),
            Route("/jobs", self._start_on_files, methods=["POST"]),
            Route("/jobs/{job}", self._status),
            Route("/jobs/{job}/cancel", self._cancel, methods=["POST"]),
            Route("/jobs/{job}/files/{name}", self._job_file),
        ]
        self.app = Starlette(
            routes=[Route("/", self._page), Mount(f"/{token}", routes=routes)],
            exception_handlers={ss.InputError: _problem, ClientDisconnect: _gone},
        )

    # Pages

    def _page(self, request: Request) -> Response:
        key = request.query_params.get("scenario", GIVEN if self._shelf.given else "")
        try:
            opened = self._shelf.open(key) if key else None
        except KeyError:
            return self._start_page("That scenario is no longer here. Choose another.")
        except ss.InputError as error:
            return self._start_page(str(error))
        if opened is None:
            return self._start_page("")
        kept, notice = opened.drafts.read()
        facts = opened.stadium.description() | {
            "key": key,
            "source": opened.source,
            "notice": notice,
            "kept": kept.model_dump(),
        }
        return self._render(
            "prices.html",
            facts,
            verdict=opened.stadium.scenario.verdict,
            caveats=opened.stadium.caveats,
            files=_files_of(opened),
        )

    def _start_page(self, notice: str) -> Response:
        return self._render(
            "start.html",
            {"key": "", "notice": notice},
            bundled=BUNDLED,
            kept=self._shelf.kept(),
            given=self._shelf.given,
        )

    def _render(self, template: str, facts: dict[str, Any], **values: object) -> Response:
        job = self._jobs.running
        is_ours = job and job.about["scenario"] == facts["key"]
        facts |= {
            "token": self._token,
            "job": job.about | job.status() if job and is_ours else None,
            "limits": {
                "megabytes": MOST_MEGABYTES,
                "files": MOST_FILES,
                "price": HIGHEST_PRICE,
                "priceListMegabytes": _PRICE_LIST_MEGABYTES,
            },
        }
        page = self._templates.get_template(template)
        return HTMLResponse(page.render(facts=facts, version=ss.__version__, **values))

    def _static(self, request: Request) -> Response:
        return _file(_STATIC, request)

    # Figures

    async def _open(self, request: Request) -> Response:
        await self._opened(request)
        return JSONResponse({})

    async def _figures(self, request: Request) -> Response:
        opened, draft = await self._draft(request)
        return await self._in_turn("figures", request, opened.stadium.figures, draft)

    async def _interval(self, request: Request) -> Response:
        opened, draft = await self._draft(request)
        return await self._in_turn("interval", request, opened.stadium.interval, draft)

    async def _in_turn(
        self, lane: str, request: Request, work: Callable[[Draft], Result], draft: Draft
    ) -> Response:
        """A question that a later keystroke has withdrawn is not worked on."""
        async with self._turns[lane]:
            if await request.is_disconnected():
                raise ClientDisconnect
            return JSONResponse(await run_in_threadpool(work, draft))

    async def _read(self, request: Request) -> Response:
        stadium = (await self._opened(request)).stadium
        content = await body_of(request, _PRICE_LIST_MEGABYTES)
        name = request.query_params.get("name", "The pasted table")[:200]
        prices, notes = await run_in_threadpool(
            read_price_list, stadium.scenario, content, name, self._scratch
        )
        return JSONResponse(stadium.grid(prices) | {"notes": notes})

    # Drafts

    async def _keep_working(self, request: Request) -> Response:
        opened, draft = await self._draft(request)
        # An untouched draft is not kept, so that it follows a change in today's prices.
        is_untouched = draft == opened.stadium.today
        await run_in_threadpool(opened.drafts.keep_working, None if is_untouched else draft)
        return JSONResponse({})

    async def _saved(self, request: Request) -> Response:
        kept, notice = await run_in_threadpool((await self._opened(request)).drafts.read)
        return JSONResponse({"saved": [each.model_dump() for each in kept.saved], "notice": notice})

    async def _save(self, request: Request) -> Response:
        opened, draft = await self._draft(request)
        if draft.name is None:
            raise ss.InputError("Give the draft a name.")
        saved = await run_in_threadpool(opened.drafts.save, draft)
        return JSONResponse({"saved": [each.model_dump() for each in saved]})

    async def _delete(self, request: Request) -> Response:
        opened, named = await self._opened(request), await _sent(Named, request)
        saved = await run_in_threadpool(opened.drafts.delete, named.name)
        return JSONResponse({"saved": [each.model_dump() for each in saved]})

    async def _download(self, request: Request) -> Response:
        opened, draft = await self._draft(request)
        stadium, kind = opened.stadium, request.path_params["kind"]
        policies, is_searched = stadium.policies, draft.searched == stadium.fingerprint
        search = policies.for_the_search
        policy = policies.of_the_search if is_searched else policies.of_the_prices
        writers: dict[str, tuple[str, Callable[[Path], None]]] = {
            "csv": (".csv", lambda file: ss.save_prices(stadium.price_list(draft), file)),
            "xlsx": (".xlsx", lambda file: ss.save_prices(stadium.price_list(draft), file, True)),
            "policy": (".toml", lambda file: ss.save_policy(policy(draft), file)),
            "search": ("-search.toml", lambda file: ss.save_policy(search(draft), file)),
        }
        ending, write = _found(writers, kind)
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            await run_in_threadpool(write, file := Path(folder, f"download{ending}"))
            disposition = f"attachment; filename*=UTF-8''{quote(draft.file_stem + ending)}"
            return Response(
                file.read_bytes(), 200, {"Content-Disposition": disposition}, _TYPES[file.suffix]
            )

    async def _scenario_file(self, request: Request) -> Response:
        return _file(_files_of(await self._opened(request)), request)

    # Jobs

    async def _start_on_draft(self, request: Request) -> Response:
        opened, draft = await self._draft(request)
        kind, key = request.path_params["kind"], request.path_params["scenario"]
        _found(dict.fromkeys(("optimise", "check", "report")), kind)
        arguments = {"scenario": opened.stadium.scenario.to_dict(), "draft": draft.model_dump()}
        about = {"kind": kind, "scenario": key, "draft": arguments["draft"]}
        return JSONResponse(self._jobs.start(about, arguments).status())

    async def _begin_upload(self, request: Request) -> Response:
        return JSONResponse({"upload": self._uploads.begin()})

    async def _upload(self, request: Request) -> Response:
        name = request.query_params.get("name", "")
        await self._uploads.receive(request.path_params["upload"], name, request)
        return JSONResponse({})

    async def _start_on_files(self, request: Request) -> Response:
        order = await _sent(Dropped, request)
        about, folder = {"kind": order.kind, "scenario": ""}, self._uploads.take(order.upload)
        try:
            if order.kind == "fit":
                job = self._jobs.start(about, {"label": order.label}, folder, self._keep_fitted)
            else:
                scenario = (await self._by_key(order.scenario)).stadium.scenario
                draft = order.draft and _fitting(order.draft, scenario).model_dump()
                about["scenario"] = order.scenario
                given = {"scenario": scenario.to_dict(), "draft": draft}
                job = self._jobs.start(about, given | {"trust_fit": order.trust_fit}, folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)  # A job that started has moved it.
        return JSONResponse(job.status())

    def _keep_fitted(self, job: Job, result: Result) -> Result:
        out = job.folder / "out"
        return result | {"scenario": self._shelf.keep(out / "scenario.toml", out / "report.html")}

    async def _status(self, request: Request) -> Response:
        return JSONResponse(self._job(request).status())

    def _cancel(self, request: Request) -> Response:
        self._jobs.cancel(job := self._job(request))
        return JSONResponse(job.status())

    def _job_file(self, request: Request) -> Response:
        return _file(self._job(request).files(), request)

    # What a request names

    def _job(self, request: Request) -> Job:
        return _found(self._jobs.by_key, request.path_params["job"])

    async def _by_key(self, key: str) -> Opened:
        try:
            return await run_in_threadpool(self._shelf.open, key)
        except KeyError:
            raise HTTPException(404, "There is no such scenario here.") from None

    async def _opened(self, request: Request) -> Opened:
        return await self._by_key(request.path_params["scenario"])

    async def _draft(self, request: Request) -> tuple[Opened, Draft]:
        opened, draft = await self._opened(request), await _sent(Draft, request)
        return opened, _fitting(draft, opened.stadium.scenario)


def _fitting(draft: Draft, scenario: ss.Scenario) -> Draft:
    if not draft.fits(scenario):
        raise HTTPException(400, "This draft is for other games or price points.")
    return draft


async def _sent(model: type[Model], request: Request) -> Model:
    try:
        return model.model_validate_json(await body_of(request))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "The request"
        raise HTTPException(400, f"{place}: {first['msg']}.") from None


Value = TypeVar("Value")


def _found(known: dict[str, Value], name: str) -> Value:
    if name not in known:
        raise HTTPException(404, "There is no such thing here.")
    return known[name]


def _files_of(opened: Opened) -> dict[str, Path]:
    files = [opened.folder / name for name in ("scenario.toml", "report.html") if opened.folder]
    return {file.name: file for file in files if file.is_file()}


def _file(known: dict[str, Path], request: Request) -> Response:
    file = _found(known, request.path_params["name"])
    headers = {"Content-Security-Policy": REPORT_POLICY} if file.suffix == ".html" else {}
    kind = _TYPES.get(file.suffix, "application/octet-stream")
    return Response(file.read_bytes(), 200, headers, kind)


async def _problem(request: Request, error: Exception) -> Response:
    """The request was sound, and what is wrong with the user's input is its answer."""
    return JSONResponse({"problem": str(error)})


async def _gone(request: Request, error: Exception) -> Response:
    return PlainTextResponse("The request was withdrawn.", 400)
