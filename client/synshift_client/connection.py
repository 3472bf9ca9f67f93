"""Requests and subscriptions that outlast a restart or an overload of the service.

Every request that carries data is safe to repeat: the service accepts an exact resend.
"""

import asyncio
import json
import logging
import random
import time
from collections.abc import AsyncGenerator, AsyncIterator
from typing import Any

import httpx
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException

from synshift.errors import InputError
from synshift_client.errors import ClientError, RefusedError, UnreachableError
from synshift_client.replies import StreamEvent

logger = logging.getLogger("synshift_client")

_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 5.0
# An address that has never answered is more likely mistyped than restarting.
_FIRST_CONTACT_S = 5.0
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class Backoff:
    """Pauses that double, until one outage has lasted `patience_s`."""

    def __init__(self, patience_s: float) -> None:
        self._deadline = time.monotonic() + patience_s
        self._pause_s = _FIRST_PAUSE_S

    async def wait(self, error: ClientError) -> None:
        """Sleep until the next try is due, or raise `error` if there should be none."""
        # Jitter keeps many rigs from returning to a restarted service at the same instant.
        pause_s = self._pause_s * random.uniform(0.5, 1)
        if isinstance(error, RefusedError):
            if not error.passing:
                raise error
            pause_s = max(pause_s, error.retry_after_s or 0)
        if time.monotonic() + pause_s > self._deadline:
            raise error
        if self._pause_s == _LONGEST_PAUSE_S:
            logger.warning("%s; still trying", error)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        await asyncio.sleep(pause_s)


class Connection:
    """The way to one service. Paths are relative to its `/v1/streams`."""

    def __init__(self, url: str, token: str | None, timeout_s: float, retry_for_s: float) -> None:
        address = _parse_address(url)
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("token", "holds a line break or a character outside ASCII")
        self.url = str(address).rstrip("/")
        self.timeout_s = timeout_s
        self._retry_for_s = retry_for_s
        self._has_answered = False
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        # A lab's web proxy cannot reach this machine's own loopback.
        self._use_proxy = address.host not in _LOOPBACK
        self._http = httpx.AsyncClient(
            headers=self._headers,
            timeout=httpx.Timeout(timeout_s, connect=min(timeout_s, _FIRST_CONTACT_S)),
            trust_env=self._use_proxy,
        )

    async def aclose(self) -> None:
        await self._http.aclose()

    async def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        """A successful response, after as many tries as it takes or the patience allows."""
        backoff = None
        while True:
            try:
                return await self._request_once(method, path, options)
            except ClientError as error:
                backoff = backoff or self._backoff()
                await backoff.wait(error)

    async def json(self, method: str, path: str, **options: Any) -> Any:
        response = await self.request(method, path, **options)
        try:
            return response.json()
        except ValueError as error:
            raise ClientError(f"{self.url} answers, but not as a synshift service") from error

    async def items(self, path: str, **query: Any) -> AsyncIterator[Any]:
        """Every item of a paged list."""
        while True:
            page = await self.json("GET", path, params=query)
            for item in page["items"]:
                yield item
            if page.get("next") is None:
                return
            query["after"] = page["next"]

    async def subscribe(self, path: str, after: int) -> AsyncGenerator[StreamEvent, None]:
        """The events after number `after`, each exactly once, across reconnections."""
        backoff = None
        while True:
            error: ClientError
            try:
                async with connect(
                    f"ws{self.url.removeprefix('http')}/v1/streams{path}?after={after}",
                    additional_headers=self._headers,
                    open_timeout=self.timeout_s,
                    proxy=self._use_proxy or None,
                    compression=None,
                ) as socket:
                    backoff = None
                    async for message in socket:
                        event = StreamEvent.model_validate(json.loads(message))
                        if event.seq > after:
                            after = event.seq
                            yield event
                error = UnreachableError(f"{self.url} ended the subscription")
            except InvalidStatus as denial:
                reply = denial.response
                headers = dict(reply.headers.raw_items())
                error = RefusedError(reply.status_code, httpx.Headers(headers), bytes(reply.body))
            except (OSError, WebSocketException) as fault:
                error = self._unreachable(fault)
            backoff = backoff or self._backoff()
            await backoff.wait(error)

    async def _request_once(
        self, method: str, path: str, options: dict[str, Any]
    ) -> httpx.Response:
        try:
            response = await self._http.request(method, f"{self.url}/v1/streams{path}", **options)
        except httpx.TransportError as fault:
            raise self._unreachable(fault) from fault
        self._has_answered = True
        if not response.is_success:
            raise RefusedError(response.status_code, response.headers, response.content)
        return response

    def _backoff(self) -> Backoff:
        patience_s = self._retry_for_s
        return Backoff(patience_s if self._has_answered else min(patience_s, _FIRST_CONTACT_S))

    def _unreachable(self, fault: Exception) -> UnreachableError:
        cause = str(fault) or type(fault).__name__
        return UnreachableError(f"cannot reach {self.url} ({cause}); is `synshift serve` running?")


def _parse_address(url: str) -> httpx.URL:
    cure = "give the service's address, such as http://127.0.0.1:8000"
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise InputError("url", f"{error}; {cure}") from error
    if address.userinfo or address.query:
        raise InputError("url", f"holds a user name or a query; {cure}, and the token apart")
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise InputError("url", f"is {url!r}; {cure}")
    return address.copy_with(fragment=None)
