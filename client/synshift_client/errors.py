"""What can go wrong between the client and the service."""

import json
from collections.abc import Mapping

from synshift.errors import SynshiftError

_PASSING_STATUSES = frozenset({429, 502, 503, 504, 507})


class ClientError(SynshiftError):
    """The base of the client's errors."""


class UnreachableError(ClientError):
    """The service did not answer within the client's `retry_for_s`."""


class QueueFullError(ClientError):
    """A background sender has no room for more data. The data was not taken."""


class RefusedError(ClientError):
    """The service answered with an error.

    Args:
        status: The answer's HTTP status.
        headers: Its headers.
        body: Its JSON.

    Attributes:
        status: The HTTP status.
        code: A word for programs, such as "conflict"; None if a proxy answered.
        field: The argument at fault, if one is.
        message: The cause and its cure, in one line.
        next_sample: After a conflict about position, where the stream expects to go on.
        retry_after_s: How many seconds the service asks to be left alone, if it does.

    Examples:
        >>> try:
        ...     client.stream("absent")
        ... except RefusedError as refusal:
        ...     print(refusal.status, refusal.code)
        404 not_found
    """

    def __init__(self, status: int, headers: Mapping[str, str], body: bytes) -> None:
        super().__init__(status, headers, body)
        try:
            details = dict(json.loads(body))
        except (ValueError, TypeError):
            details = {}
        wait = headers.get("retry-after", "")
        self.status = status
        self.code: str | None = details.get("error")
        self.field: str | None = details.get("field")
        self.message: str = details.get("message", "the answer is not a synshift service's")
        self.next_sample: int | None = details.get("next_sample")
        self.retry_after_s = float(wait) if wait.isdecimal() else None

    def __str__(self) -> str:
        return f"{self.message} (HTTP {self.status})"

    @property
    def passing(self) -> bool:
        """Whether the same request may succeed later."""
        return self.status in _PASSING_STATUSES
