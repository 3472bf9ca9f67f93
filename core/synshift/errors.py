"""The exceptions that synshift raises on purpose."""

from pydantic import ValidationError


class SynshiftError(Exception):
    """A failure whose message names the cause and can be shown to the user as it is."""


class InputError(SynshiftError, ValueError):
    """Data or a setting that cannot be used. `field` names it; the message gives value and cure.

    Args:
        field: The name of the argument or setting.
        problem: What is wrong with it, and the cure.
    """

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"

    @classmethod
    def from_validation(cls, error: ValidationError) -> "InputError":
        """The first of pydantic's findings, in one line.

        Args:
            error: What pydantic raised.

        Returns:
            An error that names the field.
        """
        finding = error.errors(include_url=False)[0]
        cause = finding.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return cause
        field = ".".join(str(part) for part in finding["loc"]) or error.title
        if finding["type"] == "missing":
            return cls(field, "is required")
        return cls(field, f"{cause or finding['msg']}; got {finding['input']!r:.80}")


class MissingExtraError(SynshiftError, ImportError):
    """An optional dependency is not installed."""

    @classmethod
    def for_extra(cls, extra: str, purpose: str) -> "MissingExtraError":
        return cls(
            f"{purpose} needs the '{extra}' extra: "
            f'run pip install ".[{extra}]" in the synshift checkout'
        )
