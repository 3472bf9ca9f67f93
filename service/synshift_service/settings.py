"""How the service runs. A setting is a flag of `serve`, or SYNSHIFT_<NAME> in the environment."""

import os
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from synshift.errors import InputError

MB = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SYNSHIFT_", env_ignore_empty=True, frozen=True, use_attribute_docstrings=True
    )

    host: str = "127.0.0.1"
    """The address to listen on. Any but loopback needs a token."""
    port: int = Field(default=8000, ge=0, le=65535)
    """The port to listen on; 0 takes a free one."""
    data: Path = Path("synshift-data")
    """The folder for streams and results."""

    token: SecretStr | None = None
    """The token that may read and write. Other users of a machine can see flags: use the
    environment."""
    read_token: SecretStr | None = None
    """A second token, which may only read."""
    no_auth: bool = False
    """Serve any address with no token."""

    scheduler: str | None = None
    """Run reconstructions on the Dask cluster at this address, such as tcp://head-node:8786."""
    archive: str | None = Field(default=None, pattern=r"^s3://[^/]+")
    """Move closed segments and results to s3://BUCKET/PREFIX."""
    archive_endpoint: str | None = Field(default=None, pattern=r"^https?://")
    """The address of an S3-compatible server. By default AWS_ENDPOINT_URL, or else Amazon's."""
    jobs: int = Field(default=max(2, (os.cpu_count() or 1) // 2), ge=1)
    """Reconstructions that run at once on this machine."""
    job_niceness: int = Field(default=10, ge=0, le=19)
    """How far reconstructions give way to ingest, as for `nice`."""
    part_s: float = Field(default=3600, ge=1, le=1e9)
    """A long segment is sealed and archived in parts of this many seconds."""
    current_s: float = Field(default=600, ge=1, le=1e9)
    """The open segment's current result is renewed after this many seconds of data."""
    current_max_units: int = Field(default=1000, ge=0)
    """Streams of more units get no current result, whose memory grows with their square."""

    max_body_mb: float = Field(default=256, gt=0)
    """The size of an .npz chunk, as sent and unpacked."""
    max_json_mb: float = Field(default=32, gt=0)
    """The size of a JSON body."""
    max_buffer_mb: float = Field(default=512, gt=0)
    """The size of all chunks in memory together."""
    max_queue: int = Field(default=8, ge=1)
    """Chunks of one stream in progress at once."""
    max_channels: int = Field(default=2048, ge=0)
    """Channels in a stream."""
    max_units: int = Field(default=4096, ge=0)
    """Units in a stream."""
    max_spikes: int = Field(default=5_000_000, ge=0)
    """Spikes in a chunk."""
    max_gap_s: float = Field(default=90 * 86400, gt=0)
    """The length of a gap, and of a chunk."""
    max_marks: int = Field(default=10_000, ge=0)
    """Marks in a stream."""
    max_streams: int = Field(default=1000, ge=1)
    """Streams, open or closed."""
    max_subscribers: int = Field(default=1000, ge=0)
    """Websockets, over all streams."""
    min_free_mb: float = Field(default=32, ge=0)
    """Disk space that chunks leave free, for the service's own records."""
    stall_s: float = Field(default=30, gt=0)
    """How long a subscriber may take no event, or a sender leave a body unfinished."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least level to log; debug logs every request."""

    @field_validator("token", "read_token")
    @classmethod
    def _strip(cls, token: SecretStr | None) -> SecretStr | None:
        """A token read from a file often ends in a newline, which no header can carry."""
        return token and SecretStr(token.get_secret_value().strip())

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if self.read_token and not self.token:
            raise InputError("read_token", "is set but token is not; set SYNSHIFT_TOKEN too")
        if not (self.token or self.no_auth or is_loopback(self.host)):
            raise InputError(
                "host",
                f"{self.host} can be reached from other machines; set SYNSHIFT_TOKEN, "
                "or pass --no-auth to let everyone in",
            )
        return self

    @property
    def secrets(self) -> list[str]:
        return [token.get_secret_value() for token in (self.token, self.read_token) if token]


@lru_cache(maxsize=16)  # asked for every request
def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
