"""What the server refuses. Every request goes to a server that the test has started."""

import ast
import importlib
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import simstadium as ss
from simstadium.web import Server, uploads, worker
from simstadium.web import server as serving
from tests.web.pages import Client
from tests.worlds import ROOT, ground


@pytest.fixture
def client(server):
    return Client(server.url)


def test_it_listens_on_the_loopback_address_alone():
    with serving._listener(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_every_request_needs_the_token(client, tmp_path):
    with Server(None, 0, tmp_path) as other:
        wrong = Client(other.url).token
    assert wrong != client.token and len(client.token) >= 32
    paths = ["/?token={}", "/{}/static/page.css", "/{}/scenarios/given/open", "/{}/uploads"]
    for path, body in zip(paths, (None, None, {}, {}), strict=True):
        assert client.send(path.format(client.token), body)[0] == 200
        for token in (wrong, "", client.token[:-1], "%C3%A9"):
            status, text, _ = client.send(path.format(token), body)
            assert status == 403 and "token" in text and client.token not in text
    assert client.send("/")[0] == client.send(f"/static/page.css?token={client.token}")[0] == 403


def test_a_foreign_host_or_origin_is_refused(client):
    def status(**headers):
        return client.send(f"/{client.token}/uploads", {}, **headers)[0]

    own = f"127.0.0.1:{client.port}"
    assert status(Origin=f"http://{own}") == status(Host=f"localhost:{client.port}") == 200
    for host in (f"example.invalid:{client.port}", "127.0.0.1", f"{own}.example.invalid", ""):
        assert status(Host=host) == 403
    for origin in ("http://example.invalid", "null", f"https://{own}", "http://127.0.0.1:1"):
        assert status(Origin=origin) == 403


def test_every_reply_has_a_strict_content_security_policy(client):
    for path in (f"/?token={client.token}", f"/{client.token}/nothing", "/"):
        policy = client.send(path)[2]["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert not any(word in policy for word in ("unsafe", "*", "http", "data:"))


def test_no_path_that_a_request_names_is_read_or_written(client, tmp_path):
    ss.save_scenario(ground() | {"name": "Private"}, file := tmp_path / "scenario.toml")
    upload = client.ask("uploads", {})["upload"]
    climb = "..%2F" * 12 + str(file).lstrip("/").replace("/", "%2F")
    for name in (climb, str(file).replace("/", "%2F"), "..", "..%5Cserver.py", "%00"):
        for path in (f"static/{name}", f"scenarios/given/files/{name}", f"jobs/{name}/files/x"):
            assert client.ask(path)[0] == 404
        assert client.ask(f"scenarios/{name}/open", {})[0] == 404
        assert client.ask(f"uploads/{upload}?name={name}", b"overwritten")[0] == 400
        for key in (name, name.removesuffix("%2Fscenario.toml")):
            text = client.send(f"/?token={client.token}&scenario={key}")[1]
            assert "no longer here" in text and "Private" not in text
    assert client.ask("jobs", {"kind": "fit", "upload": str(tmp_path)})[0] == 404
    assert ss.load_scenario(file).name == "Private"


def answer(folder, kind, files=(), **arguments):
    """What the process for long work makes of an order, without starting one."""
    for name in ("in", "out"):
        (folder / name).mkdir(parents=True)
    for name in files:
        (folder / "in" / name).write_text(files[name])
    order = {"kind": kind, "folder": str(folder), "arguments": arguments}
    return worker.answer(order, lambda *_: None)


@pytest.mark.parametrize(
    ("name", "text", "place"),
    [
        ("fit.toml", "[files]\ntransactions = 'SECRET'", "files.transactions"),
        ("Fit.TOML", "[files]\nseats = ['a.csv', { file = '../../secret.csv' }]", "files.seats"),
        ("club.toml", "applicants = 'SECRET'", "applicants"),
        ("club.toml", "[sale.seats]\nmanifest = 'SECRET'", "sale.seats.manifest"),
        ("club.toml", "[[sale.rules]]\nrule = 'SECRET'", "sale.rules"),
    ],
)
def test_a_dropped_file_cannot_name_another(tmp_path, name, text, place):
    (secret := tmp_path / "secret.csv").write_text("hidden,words\n1,2\n")
    files = {name: text.replace("SECRET", str(secret))}
    problem = answer(tmp_path / "job", "fit", files, label="../..")["problem"]
    assert f"{name}: {place}: " in problem and "dropped on it" in problem


@pytest.mark.parametrize("kind", ["check", "report"])
def test_a_custom_rule_never_runs(client, tmp_path, kind):
    rule, trace = tmp_path / "rule.py", tmp_path / "ran"
    rule.write_text(f"open({str(trace)!r}, 'w').close()\ndef rule(sale): pass\n")
    scenario = ground() | {"sale": {"rules": [{"rule": str(rule)}]}}
    said = answer(tmp_path / "job", kind, scenario=scenario, draft=client.facts()["today"])
    assert "custom rule, and the page never runs one" in said["problem"] and not trace.exists()


def test_uploads_and_requests_are_limited_in_size(client, monkeypatch):
    monkeypatch.setattr(uploads, "MOST_MEGABYTES", 1000 / 2**20)
    monkeypatch.setattr(uploads, "MOST_FILES", 2)

    def statuses(*bodies):
        path = f"/{client.token}/uploads/{client.ask('uploads', {})['upload']}?name="
        return [client.send(f"{path}{n}.csv", body)[0] for n, body in enumerate(bodies)]

    assert statuses(b"x" * 600, b"x" * 400, b"") == [200, 200, 413]
    assert statuses(b"x" * 600, b"x" * 401, b"") == [200, 413, 404]
    assert statuses(iter([b"x" * 1001])) == [413]  # It declares no length.
    for path in ("figures", "read"):
        assert client.ask(f"scenarios/given/{path}", b"", Content_Length=str(2**25))[0] == 413


@pytest.mark.parametrize(
    "change",
    [
        {"prices": [[1, 2]]},
        {"prices": [[-1, 1]] * 4},
        {"prices": [[float("nan"), 1]] * 4},
        {"prices": [["40", 1]] * 4},
        {"categories": [{"name": "A", "games": [0, 1, 7]}]},
        {"name": "two\nlines"},
        {"policy": "mine.toml"},
    ],
)
def test_a_draft_that_makes_no_sense_is_refused_and_not_kept(client, change):
    for path in ("figures", "working", "jobs/optimise"):
        assert client.ask(f"scenarios/given/{path}", client.facts()["today"] | change)[0] == 400
    assert client.facts()["kept"]["working"] is None


def test_drafts_that_cannot_be_read_are_never_overwritten(tmp_path):
    with Server(ground(), 0, tmp_path) as server:
        client = Client(server.url)
        draft = client.facts()["today"] | {"name": "Mine"}
        client.ask("scenarios/given/save", draft)
        (file,) = tmp_path.glob("drafts/*.json")
        file.write_text(newer := '{"format": 2}')
        assert "Upgrade simstadium" in client.ask("scenarios/given/save", draft)["problem"]
        assert "Upgrade simstadium" in client.facts()["notice"] and file.read_text() == newer
        file.write_text(damaged := '{"format": 1, "sav')
        assert "set aside" in client.facts()["notice"]
        assert [each.read_text() for each in tmp_path.glob("drafts/*.json")] == [damaged]
        assert len(client.ask("scenarios/given/save", draft)["saved"]) == 1


def test_a_port_in_use_gets_a_clear_message_unless_none_was_asked_for(monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(ss.InputError, match=f"port {port} is in use.*--port 0"),
            Server(None, port, tmp_path),
        ):
            pass
        monkeypatch.setattr(serving, "USUAL_PORT", port)
        with Server(None, None, tmp_path) as server:
            assert server.port != port


def test_the_command_prints_its_address_when_ready_and_stops_cleanly(tmp_path):
    ss.save_scenario(ground(), tmp_path / "ground.toml")
    (scratch := tmp_path / "scratch").mkdir()
    options = ["--port", "0", "--no-browser", "--no-custom-rules", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "simstadium", "serve", tmp_path / "ground.toml", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"XDG_DATA_HOME": str(tmp_path), "TMPDIR": str(scratch)},
    ) as process:
        try:
            url = json.loads(process.stdout.readline())["url"]
            assert url.startswith("http://127.0.0.1:") and Client(url).facts()["name"] == "Tiny"
        finally:
            process.send_signal(signal.SIGTERM)
        out, errors = process.communicate(timeout=60)
    assert (process.returncode, out) == (0, "") and "Traceback" not in errors
    assert not any(scratch.iterdir())


def test_the_page_calls_only_the_public_api():
    used = set()
    for file in Path(ROOT, "simstadium", "web").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("simstadium"):
                used |= {(node.module, each.name) for each in node.names}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ss":
                used.add(("simstadium", node.attr))
    outside = {each for each in used if not each[0].startswith("simstadium.web")}
    assert len(outside) > 20
    assert [
        each for each in outside if each[1] not in importlib.import_module(each[0]).__all__
    ] == []
