"""`python -m critpath app.py ARGS` and `python -m critpath -m module ARGS` run a program with its functions and lines named."""

from __future__ import annotations

import os
import runpy
import sys

from ._frames import announce

USAGE = "usage: critpath record -- mpirun -np N python -m critpath (SCRIPT | -m MODULE) [ARGUMENTS]"


def main(arguments: list[str]) -> int:
    is_module = arguments[:1] == ["-m"] and len(arguments) > 1
    if not is_module and not (arguments and os.path.exists(arguments[0])):
        asks = arguments[:1] in ([], ["-h"], ["--help"])
        print(USAGE if asks else f"critpath: error: there is no script {arguments[0]!r}\n{USAGE}", file=sys.stderr)
        return 0 if asks and arguments else 2
    announce()
    sys.argv[:] = arguments[is_module:]
    if is_module:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        # As Python does for a script, in place of the working folder.
        sys.path[: 0 if getattr(sys.flags, "safe_path", sys.flags.isolated) else 1] = [os.path.dirname(os.path.realpath(sys.argv[0]))]
        runpy.run_path(sys.argv[0], run_name="__main__")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
