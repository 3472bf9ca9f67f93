"""The HTML frame of the dashboard and the report, and the files that both load."""

import base64
import json
from html import escape
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from synshift.errors import SynshiftError

WEB_FOLDER = Path(__file__).parent / "web"

# Plotly styles its elements inline, and draws heatmaps and saves figures through data and blob
# images. Each page adds where its scripts may come from; nothing else is allowed.
BASE_POLICY = (
    "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data: blob:; "
    "style-src 'self' 'unsafe-inline'"
)

_LOGO = (
    "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 24' width='22' height='22' "
    "aria-hidden='true'><rect width='24' height='24' rx='6' fill='#0f6f78'/>"
    "<path d='M5 16h5l4-8h5' fill='none' stroke='#fff' stroke-width='2.4' "
    "stroke-linecap='round' stroke-linejoin='round'/></svg>"
)


def plotly_script() -> Path:
    """plotly.js in the installed package, found without importing that."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise SynshiftError("plotly is not installed: run pip install plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def frame(title: str, *, head: str, bar: str, body: str) -> str:
    """A whole page. `title` is text; the rest is HTML. `bar` goes beside the logo."""
    icon = base64.b64encode(_LOGO.encode()).decode()
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<link rel="icon" href="data:image/svg+xml;base64,{icon}">
{head}
</head>
<body>
<header class="bar"><div><a class="brand" href="#/">{_LOGO}synshift</a>{bar}</div></header>
<noscript><p class="notice">The figures on this page need JavaScript.</p></noscript>
{body}
</body>
</html>
"""


def to_json(view: object) -> str:
    """A view as JSON that is safe inside a script element. Arrays take plotly's binary form."""
    text = json.dumps(view, default=_typed_array, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _typed_array(array: object) -> dict[str, str]:
    if not isinstance(array, np.ndarray) or array.dtype.str not in ("<f4", "<f8", "|u1"):
        raise TypeError(f"a view cannot hold {array!r:.80}")
    return {
        "dtype": array.dtype.str[1:],
        "shape": ",".join(map(str, array.shape)),
        "bdata": base64.b64encode(array.tobytes()).decode(),
    }
