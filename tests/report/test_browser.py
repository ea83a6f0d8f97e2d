"""Load pages in headless Chromium, over its DevTools pipe, and see what they do."""

import itertools
import json
import os
import select
import shutil
import signal
import subprocess

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--remote-debugging-pipe",
]
PATIENCE = 120  # seconds

pytestmark = pytest.mark.skipif(
    CHROMIUM is None or os.name != "posix", reason="chromium is not on PATH, so no page is loaded"
)


class Browser:
    def __init__(self, process):
        self.process, self.buffer, self.events = process, b"", []
        self.numbers = itertools.count(1)

    def receive(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has quit"
            self.buffer += chunk
        message, self.buffer = self.buffer.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, session=None, **params):
        message = {"id": next(self.numbers), "method": method, "params": params}
        message |= {"sessionId": session} if session else {}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (reply := self.receive()).get("id") != message["id"]:
            pass
        return reply["result"]

    def visit(self, path, width=1200):
        """The page's console errors, its requests, and what is wrong with its layout."""
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        session = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable", session)
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", session, **size)
        self.call("Page.navigate", session, url=path.as_uri())
        script = """(async () => {
            if (document.readyState != "complete")
                await new Promise(done => addEventListener("load", done));
            document.querySelectorAll("details").forEach(table => table.open = true);
            return {
                address: location.href,
                broken: [...document.images].filter(i => !i.naturalWidth).length,
                overflow: document.documentElement.scrollWidth > innerWidth,
            };
        })()"""
        layout = self.call(
            "Runtime.evaluate", session, expression=script, awaitPromise=True, returnByValue=True
        )["result"]["value"]
        assert layout.pop("address") == path.as_uri()
        self.call("Target.closeTarget", targetId=target)

        events = [e for e in self.events if e.get("sessionId") == session and "method" in e]
        console = ("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        errors = [event["params"] for event in events if event["method"] in console]
        asked = [
            e["params"]["request"]["url"]
            for e in events
            if e["method"].endswith("requestWillBeSent")
        ]
        return (
            errors,
            [u for u in asked if u != path.as_uri() and not u.startswith("data:")],
            layout,
        )


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    flags = [*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    # Chromium reads commands from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            yield Browser(process)
        finally:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("width", [1200, 360])
def test_a_report_loads_with_no_error_and_no_request(browser, hostile_report, width):
    assert browser.visit(hostile_report, width) == ([], [], {"broken": 0, "overflow": False})


def test_a_request_a_console_error_and_a_bad_layout_are_each_seen(browser, tmp_path):
    page, sheet = tmp_path / "page.html", tmp_path / "style.css"
    sheet.write_text("p { width: 5000px }")
    page.write_text(
        '<!DOCTYPE html><link rel="stylesheet" href="style.css"><p>wide</p>'
        '<img src="data:image/svg+xml,broken"><script>console.error("planted")</script>'
    )
    errors, requests, layout = browser.visit(page)
    assert "planted" in json.dumps(errors)
    assert requests == [sheet.as_uri()]
    assert layout == {"broken": 1, "overflow": True}


def test_a_script_that_got_into_a_report_would_be_refused(browser, hostile_report, tmp_path):
    page = tmp_path / "page.html"
    html = hostile_report.read_text(encoding="utf-8")
    page.write_text(html.replace("<main>", "<main><script>console.log('ran')</script>"), "utf-8")
    (error,), _, _ = browser.visit(page)
    assert "Content Security Policy" in error["entry"]["text"]
