"""What `hdrplus view` serves, to whom, and what it leaves behind."""

import http.client
import json
import signal
import socket
import sys
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest

from tests.support.browser import viewer
from tests.support.burst_files import assert_one_error, save_burst
from tests.support.commands import hdrplus

pytest.importorskip("gradio")
FORM = (
    b'--x\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\nframe\r\n--x--\r\n'
)


def ask(address, path, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("GET" if body is None else "POST", path, body, headers)
    with connection.getresponse() as answer:
        return answer.status, answer.read().decode(errors="replace")


def upload(address, **headers):
    kind = "multipart/form-data; boundary=x"
    return ask(address, "/gradio_api/upload", FORM, Content_Type=kind, **headers)


@pytest.fixture
def usual_hangup():
    """Under nohup the viewer would inherit that SIGHUP is ignored, and rightly stay."""
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the sockets from /proc")
@pytest.mark.usefixtures("usual_hangup")
def test_it_serves_only_its_page_and_deletes_uploads_on_exit(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    (secret := tmp_path / "secret.txt").write_text("private words")
    settings = {"GRADIO_SERVER_NAME": "0.0.0.0", "GRADIO_ALLOWED_PATHS": str(tmp_path)}
    with viewer(folder=tmp_path, environment=settings | {"TMPDIR": str(scratch)}) as running:
        address, port = running.address, urlsplit(running.address).port
        config = json.loads(ask(address, "/config")[1])
        assert config["analytics_enabled"] is False
        local = [line.split()[1] for line in Path("/proc/net/tcp").read_text().splitlines()]
        assert {each for each in local if each.endswith(f":{port:04X}")} == {f"0100007F:{port:04X}"}

        status, answer = upload(address)
        (uploaded,) = json.loads(answer)
        assert status == 200
        assert uploaded.startswith(str(scratch))
        for file in (str(secret), "secret.txt", uploaded):
            for route in (
                "/",
                "/gradio_api/file=",
                "/file=",
                "/results/a/",
                "/static/",
                "/assets/",
            ):
                for name in (file, "../" * 12 + file, quote("../" * 12 + file, safe="")):
                    status, answer = ask(address, route + name)
                    assert status in (403, 404), route + name
                    assert "private words" not in answer

        assert ask(address, "/", Host=f"elsewhere.invalid:{port}")[0] == 403
        assert upload(address, Origin="http://elsewhere.invalid")[0] == 403
        status, answer = upload(address, Content_Length=str(5 * 10**9))
        assert (status, "name the burst in the command" in answer) == (413, True)

        running.process.send_signal(signal.SIGHUP)
        assert running.process.wait(60) == 0
    assert [*scratch.glob("hdrplus-view-*"), *scratch.glob("gradio")] == []
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scratch", "secret.txt"]


def test_a_port_in_use_gets_a_clear_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = hdrplus("view", save_burst(tmp_path), "--no-browser", "--port", port)
    assert_one_error(result, 2, port, "in use", "--port")


def test_without_gradio_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gradio", None)
    assert_one_error(hdrplus("view", "--no-browser"), 2, "pip install", "[view]")


@pytest.mark.parametrize("arguments", [["missing"], [".", "--preset=missing"]])
def test_what_is_not_there_is_named_before_the_page_opens(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(save_burst(tmp_path))
    result = hdrplus("view", *arguments, "--no-browser", "--port=0")
    assert result.exit_code in (1, 2)
    assert_one_error(result, result.exit_code, "missing")
