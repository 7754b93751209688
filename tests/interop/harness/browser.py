"""Opens a rack's status page in headless Chromium."""

import shutil

from playwright.sync_api import ConsoleMessage, Page, expect, sync_playwright

from .bench import HOST, TIMEOUT, Bench

# Chromium logs this for every request that is refused or fails. Some tests cause that on purpose.
FAILED_REQUEST = "Failed to load resource"


class Browser:
    """One tab of Chromium.

    The test fails at its end if the page has logged anything, or has sent any request other than a
    GET to the rack. Set `requests_may_fail` to allow the messages about failed requests.
    """

    def __init__(self, bench: Bench, port: int, *, https: bool = False, password: str = "") -> None:
        """With `https`, any certificate is accepted. `password` is given only when asked for."""
        chromium = shutil.which("chromium")
        assert chromium, "chromium is not on the PATH"
        playwright = bench.enter_context(sync_playwright())
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        bench.callback(browser.close)
        self.page: Page = browser.new_page(
            viewport={"width": 1280, "height": 800},
            ignore_https_errors=https,
            http_credentials={"username": "anyone", "password": password} if password else None,
        )
        self.page.set_default_timeout(TIMEOUT * 1000)
        expect.set_options(timeout=TIMEOUT * 1000)
        self.url = f"{'https' if https else 'http'}://{HOST}:{port}/"
        self.requests_may_fail = False
        self.requests: list[str] = []
        self._errors: list[str] = []
        self.page.on("request", lambda sent: self.requests.append(f"{sent.method} {sent.url}"))
        self.page.on("pageerror", lambda error: self._errors.append(str(error)))
        self.page.on("console", self._record_message)
        bench.callback(self._check_errors_and_requests)

    def open(self, fragment: str = "") -> Page:
        """Goes to the view that the URL fragment names, and waits until the page is live."""
        self.page.goto(f"{self.url}#{fragment}")
        expect(self.page.locator(".connection")).to_have_text("Live")
        return self.page

    def wait_for_refreshes(self, count: int) -> None:
        """Waits until the page has drawn at least `count` new replies from the rack."""
        for _ in range(count + 2):
            self.page.wait_for_event("request", lambda request: request.url.endswith("/v1/rack"))

    def _record_message(self, message: ConsoleMessage) -> None:
        if not (self.requests_may_fail and message.text.startswith(FAILED_REQUEST)):
            self._errors.append(message.text)

    def _check_errors_and_requests(self) -> None:
        assert self._errors == []
        assert [line for line in self.requests if not line.startswith(f"GET {self.url}")] == []
