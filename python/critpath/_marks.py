"""Marks regions and tasks for the recorder. They do nothing in a run that is not recorded."""

from __future__ import annotations

import contextlib
import ctypes
import sys
from collections.abc import Callable
from typing import Any, TypeVar, overload

Function = TypeVar("Function", bound=Callable[..., Any])


def of_recorder(function: str) -> Any:
    """None unless the recorder is in this process. The calls keep the interpreter's lock, as they return at once."""
    return getattr(ctypes.PyDLL(None), function, None) if sys.platform == "linux" else None


_mark = of_recorder("critpath_mark_v1")
if _mark is not None:
    _mark.argtypes, _mark.restype = [ctypes.c_uint32, ctypes.c_char_p, ctypes.c_size_t], None


class Mark(contextlib.ContextDecorator):
    """A context manager and a decorator."""

    def __init__(self, beginning: int, name: str) -> None:
        self._beginning, self._name = beginning, name.encode(errors="replace")

    def __enter__(self) -> None:
        if _mark is not None:
            _mark(self._beginning, self._name, len(self._name))

    def __exit__(self, *_: object) -> None:
        if _mark is not None:
            _mark(self._beginning + 1, self._name, len(self._name))


def _marked(beginning: int, name: Any) -> Any:
    return Mark(beginning, name.__qualname__)(name) if callable(name) else Mark(beginning, str(name))


@overload
def region(name: str) -> Mark: ...


@overload
def region(name: Function) -> Function: ...


def region(name: Any) -> Any:
    """A named part of the program: `with region("halo"):`, `@region("solve")`, or `@region` for the function's name."""
    return _marked(0, name)


@overload
def task(name: str = "task") -> Mark: ...


@overload
def task(name: Function) -> Function: ...


def task(name: Any = "task") -> Any:
    """A piece of work that could run on any rank, marked as a region is. Predictions use the times of tasks."""
    return _marked(2, name)
