"""Saves matplotlib's figures."""

import io
import warnings
from typing import Any


def picture_bytes(chart: Any, extension: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        chart.savefig(content, format=extension[1:], dpi=120)
    return content.getvalue()
