"""Serving the live page. Nothing that a request says can change anything."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from typing import Any
from urllib.parse import parse_qs

from ..errors import InputError
from .live import live_page

_LOCAL_NAMES = ("localhost", "127.0.0.1", "[::1]")


@contextmanager
def serving(address: str, port: int, state: Callable[[str, Collection[str]], Any]) -> Iterator[str]:
    """Serve in the background, and give the page's URL.

    ``state`` is told the output that is chosen, and those of its inputs to draw.
    """
    page = live_page()

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            name = self.headers.get("Host", "").removesuffix(":").rsplit(":", 1)[0]
            if private and name not in (*_LOCAL_NAMES, address):
                # Else a web site could point its own name at this machine, and read the page.
                self.send_error(HTTPStatus.FORBIDDEN, "open this page as localhost")
            elif path == "/":
                self._send("text/html; charset=utf-8", page)
            elif path == "/state":
                asked = parse_qs(query)
                found = state(asked.get("output", [""])[0], set(asked.get("drawn", ())))
                self._send("application/json", json.dumps(found).encode())
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

        def _send(self, kind: str, content: bytes) -> None:
            with suppress(ConnectionError):  # The tab was closed.
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(content)))
                self.send_header("Cache-Control", "no-store")
                self.send_header("X-Content-Type-Options", "nosniff")
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, format: str, *args: Any) -> None:
            """Two requests a second are no news."""

    try:
        server = ThreadingHTTPServer((address, port), Handler)
    except OSError as error:
        raise InputError(
            f"cannot listen on {address}:{port}: {error.strerror}; choose another --port or --bind"
        ) from None
    bound, port = server.socket.getsockname()
    private = ip_address(bound).is_loopback
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    try:
        yield f"http://{bound}:{port}/"
    finally:
        server.shutdown()
        server.server_close()
