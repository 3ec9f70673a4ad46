"""The server of the live page."""

import json
import urllib.request
from urllib.error import HTTPError

import pytest

from misoid_nodes.report.live import serving


def test_it_only_reads_and_only_under_its_own_name():
    with serving("127.0.0.1", 0, lambda output, drawn: [output, sorted(drawn)]) as url:
        assert b"<title>misoid</title>" in urllib.request.urlopen(url).read()
        asked = url + "state?output=y&drawn=b&drawn=a"
        assert json.load(urllib.request.urlopen(asked)) == ["y", ["a", "b"]]
        refused = {
            404: urllib.request.Request(url + "assets/page.css"),
            501: urllib.request.Request(url + "state", b""),
            403: urllib.request.Request(url, headers={"Host": "other.example"}),
        }
        for status, request in refused.items():
            with pytest.raises(HTTPError, match=str(status)):
                urllib.request.urlopen(request)
