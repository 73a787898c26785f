"""Tells the recorder how to read this interpreter's frames, so that it names Python functions and lines."""

from __future__ import annotations

import atexit
import ctypes
import os
import sys
import types
from collections.abc import Callable

from ._marks import of_recorder

WORD = ctypes.sizeof(ctypes.c_size_t)


class Description(ctypes.Structure):
    """As `instrument/recorder/src/python` declares it."""

    _fields_ = [("words", ctypes.c_size_t * 10), ("position", ctypes.c_int), ("folders", ctypes.c_char_p * 2)]


def _place_in(code: types.CodeType, field: object) -> int:
    return list((ctypes.c_size_t * (type(code).__basicsize__ // WORD)).from_address(id(code))).index(id(field))


def _describe(tell: Callable[[object], bool]) -> bool:
    code, caller = _describe.__code__, sys._getframe(1)
    functions = [ctypes.pythonapi.PyGILState_GetThisThreadState, ctypes.pythonapi.PyCode_Addr2Line]
    words = [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
    words += [id(types.CodeType), types.CodeType.__basicsize__]
    words += [_place_in(code, getattr(code, "co_qualname", code.co_name)), _place_in(code, code.co_filename)]
    # Each string is new, so it has no copy in another encoding. It ends in a zero.
    words += [sys.getsizeof(letter * (WORD + 1)) - WORD - 2 for letter in "a\xe9"]
    words += [id(code), id(caller.f_code)]
    folders = [os.fsencode(os.path.dirname(file) + os.sep) for file in (os.__file__, __file__)]
    return tell(ctypes.byref(Description(tuple(words), caller.f_lasti, tuple(folders))))


def _describe_from_elsewhere(tell: Callable[[object], bool]) -> bool:
    return _describe(tell)


def announce() -> None:
    tell = of_recorder("critpath_python_v1")
    if tell is None:
        return
    tell.restype = ctypes.c_bool
    try:
        is_readable = sys.implementation.name == "cpython" and [_describe(tell), _describe_from_elsewhere(tell)][1]
    except (AttributeError, ValueError):
        is_readable = False
    if is_readable:
        atexit.register(tell, None)
    elif not any(os.environ.get(name, "0") != "0" for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")):
        print("critpath: warning: this interpreter's frames cannot be read, so its own C functions are named", file=sys.stderr)
