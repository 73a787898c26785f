"""The command's results, as dictionaries, data frames and pages."""

from __future__ import annotations

import csv
import html
import importlib
import importlib.util
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from ._command import Error, Pathlike, run


def analyze(trace: Pathlike, **options: object) -> dict[str, Any]:
    """What held a run back, and what to fix."""
    return run("analyze", [trace], options)


def whatif(trace: Pathlike, **options: object) -> dict[str, Any]:
    """A replay with a fix, as in `whatif(trace, faster={"function:solve": 2}, balance=True)`."""
    return run("whatif", [trace], options)


def compare(*traces: Pathlike, **options: object) -> dict[str, Any]:
    """What changed from the first run to the last."""
    return run("compare", traces, options)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _rows(timings: Any) -> list[Iterable[object]]:
    if hasattr(timings, "columns"):
        named_index = [name for name in getattr(getattr(timings, "index", None), "names", []) if name is not None]
        frame = timings.reset_index() if named_index else timings
        timings = {str(name): list(frame[name]) for name in frame.columns}
    if not isinstance(timings, Mapping):
        raise TypeError(f"expected a path, a mapping or a data frame, not {type(timings).__name__}")
    if not all(isinstance(name, str) and not name.isdigit() for name in timings):
        return [("ranks", "time"), *((ranks, time) for ranks, times in timings.items() for time in _as_list(times))]
    columns = [_as_list(column) for column in timings.values()]
    if len({len(column) for column in columns}) > 1:
        raise ValueError("the columns of timings differ in length")
    return [list(timings), *zip(*columns)]


def predict(*inputs: object, **options: object) -> dict[str, Any]:
    """The time on more ranks, as in `predict({1: 100, 2: [52, 53], 4: 28}, ranks=[16, 64])`.

    An input is the path of a trace or a table, a data frame, a mapping of columns, or one from ranks to seconds.
    """
    with tempfile.TemporaryDirectory() as folder:
        paths: list[Pathlike] = []
        for number, given in enumerate(inputs):
            if isinstance(given, (str, os.PathLike)):
                paths.append(given)
                continue
            paths.append(Path(folder, f"timings-{number + 1}.csv"))
            with open(paths[-1], "w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([["" if cell is None else str(cell) for cell in row] for row in _rows(given)])
        return run("predict", paths, options)


def _is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def tables(trace: Pathlike, library: Literal["polars", "pandas"] | None = None, **options: object) -> dict[str, Any]:
    """The tables of `critpath export` by name, as frames of polars if that is installed, and else of pandas."""
    installed = [module for module in ("polars", "pandas") if _is_installed(module)]
    name: str | None = library or (installed[0] if installed else None)
    if name is None:
        raise Error("tables() needs polars or pandas: pip install polars")
    frames = importlib.import_module(name)
    form = "parquet" if name == "polars" or _is_installed("pyarrow") else "csv"
    with tempfile.TemporaryDirectory() as folder:
        written = run("export", [trace], {**options, "format": form, "output": Path(folder, "tables")})
        for warning in written["warnings"]:
            warnings.warn(warning, stacklevel=2)
        return {Path(file).stem: getattr(frames, f"read_{form}")(file) for file in written["files"]}


class Report:
    """The page of an analysis. A notebook shows it where it is a cell's value."""

    def __init__(self, page: str) -> None:
        self.html = page

    def save(self, path: Pathlike) -> None:
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 900px; border: 0"
        return f'<div><iframe sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(self.html)}"></iframe></div>'


def report(trace: Pathlike, **options: object) -> Report:
    """The page that `critpath analyze --html` writes."""
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        analyze(trace, **options, html=page)
        return Report(page.read_text(encoding="utf-8"))
