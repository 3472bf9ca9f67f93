"""Logs are JSON, one object a line on stderr. No token can appear in them."""

import json
import logging
from datetime import UTC, datetime
from urllib.parse import quote

from synshift_service.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class _JsonFormatter(logging.Formatter):
    def __init__(self, secrets: list[str]) -> None:
        super().__init__()
        forms = {form for secret in secrets for form in (secret, quote(secret, safe=""))}
        self._secrets = sorted(forms, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps({name: self._redacted(value) for name, value in line.items()})

    def _redacted(self, value: object) -> object:
        """The service logs no headers or queries, but a user may put a token in a path."""
        if value is None or isinstance(value, int | float):
            return value
        text = str(value)
        for secret in self._secrets:
            text = text.replace(secret, "[token]")
        return text


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter(settings.secrets))
    # Libraries stay at warnings: below that, uvicorn logs queries and websockets logs headers.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("synshift_service").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
