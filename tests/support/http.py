"""A plain HTTP client, which no proxy setting can send elsewhere."""

import json
from contextlib import closing
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.support.servers import PATIENCE


class Answer(NamedTuple):
    status: int
    headers: object
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def ask(address, path, body=None, token=None, headers=None):
    """With a body, it is a POST."""
    headers = (headers or {}) | ({} if token is None else {"Authorization": f"Bearer {token}"})
    with closing(HTTPConnection(urlsplit(address).netloc, timeout=PATIENCE)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
