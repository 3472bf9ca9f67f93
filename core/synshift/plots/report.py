"""The report: an analysis as one HTML file that needs no server and no network."""

import base64
import gzip
import hashlib
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from html import escape
from importlib.metadata import version
from pathlib import Path

from synshift.analysis_result import AnalysisResult
from synshift.errors import SynshiftError
from synshift.plots.page import BASE_POLICY, WEB_FOLDER, frame, plotly_script, to_json
from synshift.plots.style import Json
from synshift.plots.views.boundary import BoundaryView
from synshift.plots.views.overview import overview
from synshift.plots.views.pairs import PairView, ViewLimits
from synshift.plots.views.segment import SegmentView
from synshift.plots.views.source import source_of

# No server can send more when the reader zooms in, so the timeline holds more than it shows.
_TIMELINE_POINTS = 8000
# What all segments share, so that hundreds of them still make a file that opens at once.
_MATRIX_CELLS = 6_000_000
_TABLE_ROWS = 100_000
_STORED_CURVES = 5000
# Figures that are counted from the recording, and how many views' worth of it they may read.
_COUNTED_FIGURES = 1000
_FULL_READS = 3
_ENTRY_MODULE = "report.js"
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(.+)";\n', re.MULTILINE)
_LONGEST_SETTING = 200


def write_report(
    analysis: AnalysisResult, path: str | os.PathLike[str], title: str = "Analysis"
) -> None:
    """Write the dashboard's views of an analysis, and its settings, as one HTML file.

    The file opens in a browser with no server and no network. `Analysis.save` writes it too.

    Args:
        analysis: What `analyze` returned.
        path: The file to write. One that exists is replaced.
        title: The heading of the page.

    Examples:
        >>> import tempfile, synshift
        >>> from pathlib import Path
        >>> recording = synshift.as_recording({"a": [0.1, 0.4], "b": [0.2, 0.9]}, time_unit="s")
        >>> analysis = synshift.analyze(recording)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_report(analysis, f"{folder}/report.html", title="Slice 3")
        ...     "<title>Slice 3" in Path(folder, "report.html").read_text("utf-8")
        True
    """
    scripts = [plotly_script().read_text("utf-8"), _bundle(_ENTRY_MODULE, set())]
    policy = f"{BASE_POLICY}; script-src {' '.join(map(_hash, scripts))}"
    styles = (WEB_FOLDER / "style.css").read_text("utf-8")
    notes = "".join(f"<li>{escape(note)}</li>" for note in analysis.notes)
    html = frame(
        f"{title} · synshift report",
        head=f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"<style>\n{styles}</style>",
        bar=f'<span>Report</span><div class="end">version {escape(version("synshift"))}</div>',
        body=f"""<main>
<div id="board" data-title="{escape(title)}"></div>
<section class="card notes"><h2>Notes</h2><ul>{notes}</ul></section>
<section class="card settings"><h2>Settings</h2><div class="groups">
{_settings_tables(analysis)}
</div></section>
</main>
{"".join(_stored_views(analysis))}
<script>{scripts[0]}</script>
<script type="module">{scripts[1]}</script>""",
    )
    # A file name may hold bytes that are not text. Line ends must stay as they were hashed.
    Path(path).write_bytes(html.encode("utf-8", "replace"))


def _bundle(name: str, included: set[str]) -> str:
    """A module after those it imports, as one script: a page opened as a file cannot import."""
    if name in included:
        return ""
    included.add(name)
    source = (WEB_FOLDER / name).read_text("utf-8")
    imported = "".join(_bundle(other, included) for other in _IMPORT.findall(source))
    return imported + _IMPORT.sub("", source)


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _stored_views(analysis: AnalysisResult) -> Iterator[str]:
    source = source_of(analysis)
    whole = to_json(overview(source, source.extent, _TIMELINE_POINTS))
    yield f'<script type="application/json" id="overview">{whole}</script>\n'
    share = max(len(analysis.segments), 1)
    most = ViewLimits()
    limits = ViewLimits(
        side=min(most.side, math.isqrt(_MATRIX_CELLS // share) + 1),
        rows=min(most.rows, _TABLE_ROWS // share + 1),
        spikes=most.spikes * _FULL_READS // max(share, _FULL_READS),
        voltage_links=most.voltage_links * _FULL_READS // max(share, _FULL_READS),
        voltage_values=most.voltage_values * _FULL_READS // max(share, _FULL_READS),
    )
    stored, counted = (slice(count // share + 1) for count in (_STORED_CURVES, _COUNTED_FIGURES))

    def with_figures(view: PairView, curves: slice) -> Json:
        return view.summary() | {
            "curves": _or_error(view.curves, curves),
            "strengths": _or_error(view.strengths, counted),
        }

    for segment in analysis.segments:
        if segment.connectivity is not None:
            view = SegmentView(source, segment.connectivity, limits)
            yield _packed(f"segment-{segment.index}", with_figures(view, stored))
    for index in source.history.alarms:
        across = BoundaryView.of_alarm(source, index, limits)
        yield _packed(f"alarm-{index}", with_figures(across, counted))
    for index in range(len(source.history.marks)):
        across = BoundaryView.of_mark(source, index, limits)
        yield _packed(f"mark-{index}", with_figures(across, counted))


def _or_error(figures: Callable[[slice], list[Json]], rows: slice) -> list[Json] | Json:
    """These figures read the recording again. If that fails, the results are still worth saving."""
    try:
        return figures(rows)
    except SynshiftError as error:
        return {"error": str(error)}


def _packed(name: str, view: Json) -> str:
    packed = base64.b64encode(gzip.compress(to_json(view).encode(), 3, mtime=0)).decode()
    return f'<script type="application/gzip" id="{name}">{packed}</script>\n'


def _settings_tables(analysis: AnalysisResult) -> str:
    groups = {
        "Recording": analysis.recording.spec,
        "Detector": analysis.detector,
        "Connectivity": analysis.connectivity,
    }
    return "\n".join(_table(name, model.model_dump(mode="json")) for name, model in groups.items())


def _table(caption: str, settings: Mapping[str, object]) -> str:
    rows = (
        f'<tr><th scope="row">{name}</th><td>{escape(_setting(value))}</td></tr>'
        for name, value in settings.items()
    )
    return f"<table><caption>{caption}</caption>{''.join(rows)}</table>"


def _setting(value: object) -> str:
    if value is None:
        return "not set"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if isinstance(value, list) and len(text) > _LONGEST_SETTING:
        return f"{text[: _LONGEST_SETTING // 4]}… ({len(value):,} entries)"
    return text
