"""The page's own files. A browser needs nothing else, and so no internet."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")
KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def chart_library() -> Path:
    """plotly.js. Its Python package is never imported, which would cost time and memory."""
    spec = find_spec("plotly")
    assert spec and spec.origin, "plotly is a dependency"
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def routes() -> dict[str, Path]:
    """Nothing but these is ever read from the disk."""
    own = {f"/{path.name}": path for path in STATIC.iterdir() if path.suffix in KINDS}
    # The page draws its own charts. /plotly.js stays, since it is a released route.
    return own | {"/": STATIC / "index.html", "/plotly.js": chart_library()}


@dataclass(frozen=True)
class Asset:
    """One static file of the page."""

    zipped: bytes
    kind: str
    tag: str


@cache
def load(path: Path) -> Asset:
    data = path.read_bytes()
    return Asset(gzip.compress(data, 5), KINDS[path.suffix], f'W/"{hashlib.sha256(data).hexdigest()[:16]}"')
