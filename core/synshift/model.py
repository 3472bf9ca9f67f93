"""The base of every settings object and event."""

from pydantic import BaseModel, ConfigDict


class Model(BaseModel):
    """Immutable, strict about unknown fields, and always expressible as plain JSON."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )
