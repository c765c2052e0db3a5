"""Who may ask, what a request can reach, and how much it may cost."""

import base64
import json
import socket
import sys
import threading
from urllib.parse import urlsplit

import pytest

import kermack as km
from kermack.web.messages import limits
from kermack.web.serve import Explorer
from kermack.web.work import Work

ENDLESS = {"model": "sirs", "set": {"N": 1e9}, "view": "ensemble", "runs": 10_000, "until": 1000}


def packed(text):
    return base64.b64encode(text.encode()).decode()


def test_it_listens_on_loopback_only(explorer):
    assert explorer._socket.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize("path", ["/", "/api/library", "/script/main.js"])
@pytest.mark.parametrize(
    ("header", "value", "status"),
    [
        ("host", "localhost:{port}", 200),
        ("origin", "http://127.0.0.1:{port}", 200),
        ("host", "other.example:{port}", 403),
        ("host", "127.0.0.1.other.example:{port}", 403),
        ("host", "127.0.0.1:1", 403),
        ("host", "localhost", 403),
        ("origin", "http://other.example", 403),
        ("origin", "http://127.0.0.1:1", 403),
        ("origin", "https://127.0.0.1:{port}", 403),
        ("origin", "null", 403),
    ],
)
def test_only_its_own_host_and_origin_are_answered(client, path, header, value, status):
    headers = {header: value.format(port=client.base_url.port)}
    assert client.get(path, headers=headers).status_code == status


def test_another_site_may_link_to_the_page_but_not_call_the_routes(client):
    foreign = {"sec-fetch-site": "cross-site"}
    page = client.get("/", headers=foreign)
    assert page.status_code == 200
    assert "default-src 'self'" in page.headers["content-security-policy"]
    assert client.get("/api/library", headers=foreign).status_code == 403
    assert client.post("/api/run", content="{}", headers={"content-type": "text/plain"}).status_code == 415


@pytest.mark.parametrize("path", ["/%2e%2e/app.py", "/script/..%2f..%2fapp.py", "/app.py"])
def test_only_the_page_is_served(client, path):
    assert client.get(path).status_code == 404


def test_nothing_from_the_browser_names_a_file(ask, tmp_path):
    table, model = tmp_path / "rates.csv", tmp_path / "own.toml"
    table.write_text("time,beta\n0,0.123456\n10,0.2\n")
    km.load("sir").save(model)
    reading = km.load("sir").to_toml().replace("value = 0.5", f"file = {json.dumps(str(table))}")
    (tmp_path / "reading.toml").write_text(reading)
    assert km.load(tmp_path / "reading.toml").parameters["beta"] == 0.123456  # from a file, this is allowed
    by_file = {"beta": {"file": str(table)}}
    scenario = f'model = "sir"\n[baseline]\nset = {{ beta = {{ file = {json.dumps(str(table))} }} }}\n'
    replies = [
        ask("model", text=reading),
        ask("model", model=str(model)),
        ask("model", text=str(model)),
        ask("run", set=by_file),
        ask("run", interventions=[{"at": 1, "set": by_file}]),
        ask("export", file="scenario", pins=[{"name": "a", "model": str(model)}]),
        ask("export", file="model", text=reading),
        ask("open", content=packed(f"model = {json.dumps(str(model))}")),
        ask("open", content=packed(scenario)),
        ask("open", content=packed(scenario.replace("set = { beta", "param = { rho"))),
        ask("data", data=str(table)),
        ask("data", data="-"),
    ]
    for reply in replies:
        assert list(reply) == ["error"]
        assert "0.123456" not in json.dumps(reply)
        assert "fault of its own" not in reply["error"]["message"]


@pytest.mark.parametrize("content", ["", "[1]", "{", "[" * 100_000, b"\xff\xfe\x00"], ids=range(5))
def test_a_malformed_request_is_refused(client, content):
    response = client.post("/api/run", content=content, headers={"content-type": "application/json"})
    assert (response.status_code, response.json()["error"]["message"]) == (
        400,
        "the request should be a JSON object",
    )


def test_a_long_request_is_refused_with_or_without_its_length(client):
    body, kind = b" " * (limits.REQUEST_BYTES + 1), {"content-type": "application/json"}
    assert client.post("/api/run", content=body, headers=kind).status_code == 413
    assert client.post("/api/run", content=iter([body]), headers=kind).status_code == 413


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"text": "#" * (limits.MODEL_CHARACTERS + 1)}, "limit of 300,000"),
        ({"view": "ensemble", "runs": limits.RUNS + 1}, "10,000"),
        ({"pins": [{}] * (limits.PINS + 1)}, "at most 5"),
        ({"interventions": [{}] * (limits.INTERVENTIONS + 1)}, "at most 50"),
        (
            {"text": km.load("sir").replace(strata={"a": [f"p{i}" for i in range(4000)]}).to_toml()},
            "12,000 states",
        ),
        ({"until": -1}, "above 0"),
    ],
    ids=range(6),
)
def test_limits_are_named(ask, body, words):
    error = ask("run", **body)["error"]
    assert words in error["message"] + error["hint"]


def test_no_value_of_the_wrong_kind_is_a_fault_of_the_server(client):
    keys = (
        "model text set interventions until method dt seed pins view incidence of skip runs x hidden content"
        " time_unit calendar automatic by files to name"
    )
    wrong = [[[]], {"a": {}}, True, "\ud800", -1, 1e308, 10**400, [{"at": [], "move": 3, "set": 1}]]
    for route, more in (
        ("run", {}),
        ("export", {"file": "scenario"}),
        ("export", {"file": "command"}),
        ("open", {}),
        ("carry", {}),
        ("lesson", {}),
    ):
        for key in keys.split():
            for value in wrong:
                body = json.dumps({**more, key: value})
                reply = client.post(
                    f"/api/{route}", content=body, headers={"content-type": "application/json"}
                )
                assert reply.status_code == 200
                assert "fault of its own" not in reply.text, (route, key, value)


def test_work_ends_at_its_time_limit(ask, monkeypatch):
    monkeypatch.setattr(limits, "SECONDS", 0.3)
    assert "limit of 0.3 seconds" in ask("run", **ENDLESS)["error"]["message"]


def test_heavy_work_holds_nobody_up_and_ends_when_its_asker_leaves(explorer, ask, monkeypatch):
    begun, replies, ended, start = threading.Event(), [], threading.Event(), Work.start

    def watched(self, task, seconds, send, stop):
        def note(message):
            if "progress" in message:
                begun.set()
            else:
                replies.append(message)
                ended.set()

        monkeypatch.undo()
        start(self, task, 600, note, stop)

    monkeypatch.setattr(Work, "start", watched)
    address, body = urlsplit(explorer.address), json.dumps(ENDLESS)
    with socket.create_connection((address.hostname, address.port)) as connection:
        head = f"POST /api/run HTTP/1.1\r\nhost: {address.netloc}\r\ncontent-type: application/json\r\n"
        connection.sendall(f"{head}content-length: {len(body)}\r\n\r\n{body}".encode())
        assert begun.wait(60)
        assert ask("run", set={"beta": 0.8})["outcomes"][0]["R0"] == pytest.approx(4)
        assert not replies
    assert ended.wait(60)
    assert replies[0]["error"]["message"] == "the work was cancelled"


def test_a_busy_port_is_a_clear_error(explorer):
    port = urlsplit(explorer.address).port
    with pytest.raises(km.InputError, match=f"port {port} is in use"):
        km.serve(port=port, browser=False)


@pytest.mark.parametrize("port", [-1, 65536, "80", 1.5, True])
def test_a_port_must_be_one(port):
    with pytest.raises(km.InputError, match="--port"):
        Explorer("sir", port)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    with pytest.raises(km.InputError, match=r"\.\[web\]"):
        km.serve(port=0, browser=False)
