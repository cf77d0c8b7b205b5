import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from shingle_client import UID, BadAnswerError, GatewayError, Shingle, TimedOutError, UnreachableError

REQUEST = {"principal": 'User::"a"', "action": 'Action::"b"', "resource": 'Doc::"c"'}
ALLOW = {"version": "v", "decision": "allow", "reasons": [], "errors": []}
OVERLOADED = {"error": {"code": "overloaded", "message": "later"}}


def reply(status, body, **headers):
    def send(handler):
        handler.send_response(status)
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    return send


def hang_up(handler):
    pass


def stall(handler):
    handler.rfile.read()  # It returns once the client has left.


def trickle(handler):
    reply(200, "")(handler)
    with contextlib.suppress(OSError):
        while True:
            handler.wfile.write(b" ")
            time.sleep(0.01)


class Scripted(BaseHTTPRequestHandler):
    """Gives the server's replies in turn, and then repeats the last. The server's times say when each request came."""

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.times.append(time.monotonic())
        self.server.replies[: len(self.server.times)][-1](self)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.times = []
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def scripted(server, connect):
    def start(*replies, **options):
        server.replies = replies
        return connect(f"http://127.0.0.1:{server.server_port}/", **options)

    return start


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (reply(200, "<html>allow</html>"), BadAnswerError),
        (reply(200, "null"), BadAnswerError),
        (reply(200, json.dumps(ALLOW)[:-1]), BadAnswerError),
        (reply(200, {"allowed": True, "decision": True}), BadAnswerError),
        (reply(200, ALLOW | {"decision": "Allow"}), BadAnswerError),
        (reply(500, ALLOW), BadAnswerError),
        (reply(200, ALLOW | OVERLOADED), GatewayError),
        (reply(307, "", Location="/elsewhere"), BadAnswerError),
        (reply(502, OVERLOADED, Retry_After="0"), GatewayError),
        (reply(503, OVERLOADED, Retry_After="soon"), GatewayError),
    ],
)
def test_anything_but_a_decision_is_an_error(scripted, answer, error):
    with pytest.raises(error):
        scripted(answer, reply(200, ALLOW)).authorize(**REQUEST)


def test_a_batch_a_filter_and_a_page_must_be_whole(scripted):
    client = scripted(reply(200, {"version": "v", "results": [ALLOW], "uids": [], "pieces": ["1=1"], "values": ["a"]}))
    with pytest.raises(BadAnswerError, match="1 results for 2 requests"):
        client.batch([REQUEST, REQUEST])
    with pytest.raises(BadAnswerError, match="1 pieces around 1 values"):
        client.filter(**REQUEST)
    with pytest.raises(BadAnswerError, match='no valid "cursor"'):
        client.list(**REQUEST)


def test_an_empty_page_does_not_end_a_list(scripted):
    last = {"version": "v", "uids": [{"type": "Doc", "id": "1"}], "cursor": None}
    assert scripted(reply(200, last | {"uids": [], "cursor": "c"}), reply(200, last)).list(**REQUEST) == [UID("Doc", "1")]


def test_a_call_is_repeated_after_retry_after_and_after_a_broken_connection(scripted, server):
    assert scripted(reply(503, OVERLOADED, Retry_After="1"), hang_up, reply(200, ALLOW)).authorize(**REQUEST)
    assert server.times[1] - server.times[0] >= 1


def test_retries_come_to_an_end(scripted, server):
    with pytest.raises(GatewayError) as caught:
        scripted(reply(503, OVERLOADED, Retry_After="Thu, 01 Jan 1970 00:00:00 GMT"), retries=3).authorize(**REQUEST)
    assert (caught.value.status, caught.value.retry_after, len(server.times)) == (503, 0, 4)
    with pytest.raises(UnreachableError):
        scripted(hang_up).authorize(**REQUEST)


def test_a_wait_that_is_longer_than_the_timeout_is_left_to_the_caller(scripted):
    with pytest.raises(GatewayError) as caught:
        scripted(reply(503, OVERLOADED, Retry_After="3600"), reply(200, ALLOW)).authorize(**REQUEST)
    assert caught.value.retry_after == 3600


@pytest.mark.parametrize("answer", [stall, trickle])
def test_the_timeout_covers_the_whole_answer(scripted, answer):
    with pytest.raises(TimedOutError):
        scripted(answer, timeout=0.2).authorize(**REQUEST)


def test_bad_settings_are_refused_and_the_token_is_not_shown():
    with pytest.raises(ValueError, match="must look like"):
        Shingle("localhost:8480")
    with pytest.raises(ValueError, match="timeout is 0"):
        Shingle("http://127.0.0.1:8480", timeout=0)
    with pytest.raises(ValueError, match="line break") as caught:
        Shingle("http://127.0.0.1:8480", token="secret\n")
    assert "secret" not in str(caught.value)
