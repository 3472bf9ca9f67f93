"""What an experiment is given, and what it gives back."""

from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from synshift_simulator.simulation import Backend

_HEADER = ("Quantity", "The paper", "Ours, by the paper's method", "Ours, by default")
_STYLE = (
    "body{font:15px system-ui,sans-serif;margin:2em auto;max-width:75em;color:#1b2430}"
    "table{border-collapse:collapse}td,th{padding:.3em .9em;border-bottom:1px solid #c9d0da;"
    "text-align:left}"
)


@dataclass(frozen=True)
class Setup:
    """The user's choices."""

    full: bool
    segment_s: float | None
    """The time between changes, in place of the scale's own."""
    seed: int
    backend: Backend
    second_core: bool

    def segment(self, quick_s: float, full_s: float) -> float:
        return self.segment_s or (full_s if self.full else quick_s)


class TableRow(NamedTuple):
    """One quantity. A dash stands where there is no such figure."""

    quantity: str
    paper: str = "-"
    paper_method: str = "-"
    default: str = "-"


@dataclass(frozen=True)
class ExperimentReport:
    title: str
    conditions: str
    """What was run, in a sentence or two."""
    rows: list[TableRow]
    figure: Any
    """A plotly figure."""

    def markdown(self) -> str:
        lines = [_HEADER, ("---",) * len(_HEADER), *self.rows]
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return f"### {self.title}\n\n{self.conditions}\n\n{table}"

    def save(self, stem: Path) -> list[Path]:
        """Write the table as Markdown, and with the figure as a page that needs no network."""
        texts = {stem.with_suffix(".md"): self.markdown(), stem.with_suffix(".html"): self._page()}
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
        return list(texts)

    def _page(self) -> str:
        def line(cells: tuple[str, ...], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        table = line(_HEADER, "th") + "".join(line(row, "td") for row in self.rows)
        return (
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(self.title)}'
            f"</title><style>{_STYLE}</style><h1>{escape(self.title)}</h1>"
            f"<p>{escape(self.conditions)}</p><table>{table}</table>"
            f"{self.figure.to_html(include_plotlyjs=True, full_html=False)}</html>"
        )


def length_note(segment_s: float, papers_s: float) -> str:
    return "as in the paper" if segment_s == papers_s else f"where the paper has {papers_s:g} s"
