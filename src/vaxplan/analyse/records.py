"""Frames as plain data."""

from typing import Any

import pandas as pd


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """A row each, with None for what is missing, as JSON needs."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
