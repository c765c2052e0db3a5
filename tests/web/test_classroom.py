"""A server that other computers may reach. Here it only ever listens on loopback."""

import asyncio
import base64
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import kermack as km
from kermack.web.access import Access
from kermack.web.app import application
from kermack.web.messages import limits
from kermack.web.serve import Explorer
from kermack.web.work import Work


@pytest.fixture(scope="module")
def classroom():
    try:
        server = Explorer("sir", 0, "127.0.0.2")
    except km.InputError:
        pytest.skip("this system has one loopback address")
    server.start()
    yield server
    server.stop()


def visitor(server):
    return httpx.Client(base_url=server.address.partition("?")[0], trust_env=False, timeout=120)


def test_only_loopback_needs_no_token():
    assert Access.of("localhost", "127.0.0.1", 80).link == "http://127.0.0.1:80/"
    first, second = (Access.of("127.0.0.2", "127.0.0.2", 80).token for _ in range(2))
    assert first != second
    assert len(first) >= 22


@pytest.mark.parametrize("path", ["/", "/script/main.js", "/api/library"])
def test_everything_needs_the_token_and_the_usual_checks(classroom, path):
    with visitor(classroom) as client:
        for wrong in ("", "x", "é"):
            assert client.get(path, params={"token": wrong}).status_code == 403
        assert client.post("/api/run", json={}).status_code == 403
        assert "HttpOnly; SameSite=Strict" in client.get(classroom.address).headers["set-cookie"]
        assert client.get(path).status_code == 200
        for headers in (
            {"host": f"other.example:{client.base_url.port}"},
            {"origin": "http://other.example"},
        ):
            assert client.get(classroom.address, headers=headers).status_code == 403


def test_on_all_addresses_the_host_must_be_the_one_that_was_reached():
    """The application is called directly, with no socket."""
    access = Access(("teacher",), 8765, "secret", anywhere=True)
    transport = httpx.ASGITransport(application({}, access, Work()))

    async def status(host, token="secret"):
        async with httpx.AsyncClient(transport=transport, trust_env=False) as client:
            reply = await client.get(
                f"http://127.0.0.3:8765/api/library?token={token}", headers={"host": host}
            )
        return reply.status_code

    asked = [("127.0.0.3:8765",), ("teacher:8765",), ("127.0.0.4:8765",), ("teacher:8765", "guess")]
    with ThreadPoolExecutor(1) as pool:  # the browser's driver may own this thread's loop
        assert list(pool.map(lambda each: asyncio.run(status(*each)), asked)) == [200, 200, 403, 403]


@pytest.mark.parametrize("host", ["", 7, "a\nb"])
def test_a_host_must_be_one(host):
    with pytest.raises(km.InputError, match="host"):
        Explorer("sir", 0, host)


def test_thirty_visitors_each_get_their_own_answers(classroom):
    def visit(number):
        own = base64.b64encode(f"day,ill\n0,{number}\n1,{number}\n".encode()).decode()
        asked = {"view": "fit", "by_hand": True, "data": "mine.csv", "observe": {"ill": "I"}}
        with visitor(classroom) as client:
            client.get(classroom.address)
            reply = client.post("/api/run", json=asked | {"content": own, "set": {"beta": number}}).json()
            without = client.post("/api/run", json=asked).json()
        assert "does not hold the file" in without["by_hand"]["error"]["message"]
        return reply["outcomes"][0]["R0"], reply["by_hand"]["panels"][0]["layers"][-1]["y"]

    with ThreadPoolExecutor(30) as pool:
        assert list(pool.map(visit, range(1, 31))) == [(pytest.approx(5 * n), [n, n]) for n in range(1, 31)]


def test_heavy_work_leaves_room_for_the_sliders_and_the_queue_has_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "WAITING", limits.THREADS - limits.HEAVY)
    work, done, there, replies = Work(), threading.Event(), threading.Semaphore(0), []

    def note(message):
        replies.append(message)
        there.release()

    def begin(heavy, task, send):
        work.start(lambda listener: work.here(task, heavy, listener), 600, send, threading.Event())

    try:
        for _ in range(limits.THREADS):
            heard = threading.Event()
            begin(True, lambda: {"done": done.wait()}, lambda _, heard=heard: heard.set())
            assert heard.wait(60)
        for heavy in (False, True):
            begin(heavy, lambda: {"light": True}, lambda message: "progress" in message or note(message))
            assert there.acquire(timeout=60)
    finally:
        done.set()
    assert replies[0] == {"light": True}
    assert "busy" in replies[1]["error"]["message"]
