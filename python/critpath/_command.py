"""Finds the command and runs it."""

from __future__ import annotations

import functools
import json
import os
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any, Union

Pathlike = Union[str, "os.PathLike[str]"]


class Error(Exception):
    """The command's message. Its `status` is 1 for input that could not be used, 2 for a wrong call, 3 for too slow a run."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


@functools.lru_cache(maxsize=None)
def _installed() -> str | None:
    try:
        files = metadata.files("critpath") or []
    except metadata.PackageNotFoundError:
        return None
    return next((str(file.locate()) for file in files if file.name == "critpath" and os.path.isfile(str(file.locate()))), None)


def executable() -> str:
    """The one that came with this package, even where its environment is not on the path."""
    found = os.environ.get("CRITPATH_COMMAND") or _installed() or shutil.which("critpath")
    if found is None:
        raise Error("the critpath command was not found; install the package with pip, or set CRITPATH_COMMAND")
    return found


def flags(options: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in options.items():
        flag = "--" + name.rstrip("_").replace("_", "-")
        if value is None or isinstance(value, bool):
            words += [flag] if value else []
        elif isinstance(value, Mapping):
            words += [f"{flag}={key}={item}" for key, item in value.items()]
        elif isinstance(value, Iterable) and not isinstance(value, str):
            words += [f"{flag}={item}" for item in value]
        else:
            words.append(f"{flag}={value}")
    return words


def run(command: str, paths: Iterable[Pathlike], options: Mapping[str, object]) -> dict[str, Any]:
    line = [executable(), command, "--json", *flags(options), "--", *(os.fspath(path) for path in paths)]
    done = subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace", check=False)
    if done.returncode != 0:
        said = "\n".join(line for line in done.stderr.splitlines() if not line.startswith("critpath: warning: "))
        message = said.split("\n\n")[0].removeprefix("critpath: ").removeprefix("error: ")
        raise Error(message or f"critpath ended with status {done.returncode}", done.returncode)
    result: dict[str, Any] = json.loads(done.stdout)
    return result
