"""What held an MPI run back, what a fix would gain, and how it will scale.

The functions run the `critpath` command and return its JSON. A keyword is one of its options: `from_="init"` is
`--from init`, and `weak=True` is `--weak`.
"""

from ._command import Error
from ._marks import region, task
from ._results import Report, analyze, compare, predict, report, tables, whatif

__all__ = ["Error", "Report", "analyze", "compare", "predict", "region", "report", "tables", "task", "whatif"]
