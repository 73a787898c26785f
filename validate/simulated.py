"""Predicts simulated programs on up to 256 ranks from small runs, and replays them on other networks.

    simulated.py CRITPATH [patterns] [networks] [simgrid]

`patterns` and `networks` use the LogGP simulator in ../shared/scaling, and are skipped without it. `simgrid` runs
programs/simulated.c under smpirun.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

HERE = Path(__file__).resolve().parent
SHARED = HERE.parents[1] / "shared"
# The runs that are given, with the most that the median and the worst error may be.
BOUNDS = (((4, 8, 16), 0.04, 0.20), ((8,), 0.10, 0.60))
PLATFORM = """<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="all" prefix="node" suffix="" radical="0-255" speed="1Gf" bw="5GBps" lat="1us" sharing_policy="SPLITDUPLEX"/>
</platform>
"""
SMPI = {"smpi/simulate-computation": "no", "smpi/host-speed": "1Gf", "smpi/coll-selector": "mpich", "tracing/precision": "9"}


def output(*words: object, folder: Path = HERE) -> str:
    return subprocess.run([str(word) for word in words], cwd=folder, capture_output=True, text=True, check=True).stdout


def critpath(*words: object) -> Any:
    return json.loads(output(Path(sys.argv[1]).resolve(), *words, "--json"))


def verdict(is_met: bool) -> str:
    return "yes" if is_met else "**no**"


def extrapolate(
    names: Sequence[str], targets: Sequence[int], trace: Callable[[str, int], Path], truth: Callable[[str, int], float]
) -> None:
    counts = ", ".join(map(str, targets))
    print(f"\n| Errors on {counts} ranks (* is outside its interval) | From 4, 8 and 16 | From 8 |\n|---|---|---|")
    scores: list[list[tuple[float, bool]]] = [[] for _ in BOUNDS]
    for name in names:
        cells = []
        for (given, _, _), own in zip(BOUNDS, scores):
            points = critpath("predict", *(trace(name, ranks) for ranks in given), "--ranks", counts.replace(" ", ""))["prediction"]
            times = [truth(name, ranks) for ranks in targets]
            new = [(point["elapsed_s"] / time - 1, point["low_s"] <= time <= point["high_s"]) for point, time in zip(points, times)]
            cells.append(", ".join(f"{error:+.1%}" + "*" * (not holds) for error, holds in new))
            own += new if name != "blocks" else []
        print(f"| `{name}` | {' | '.join(cells)} |")
    cells = []
    for (_, usual, worst), own in zip(BOUNDS, scores):
        errors, held = [abs(error) for error, _ in own], sum(holds for _, holds in own) / len(own)
        met = verdict(median(errors) <= usual and max(errors) <= worst and held >= 0.85)
        cells.append(f"{median(errors):.1%}, {max(errors):.1%}, {held:.0%}: {met}")
    print(f"| Median, worst, intervals that hold: met | {' | '.join(cells)} |")


PATTERNS = ("stencil", "wavefront", "fft", "coupled", "output", "blocks")


def simulate(*words: object) -> str:
    return output(sys.executable, SHARED / "scaling/simulate.py", *words)


@cache
def table(folder: Path, name: str, ranks: int) -> Path:
    path = folder / f"{name}-{ranks}.csv"
    path.write_text(simulate(name, ranks))
    return path


def patterns(folder: Path) -> None:
    elapsed = cache(lambda name, ranks: float(simulate(name, ranks, "--elapsed")))
    extrapolate(PATTERNS, (64, 128), lambda name, ranks: table(folder, name, ranks), elapsed)


def networks(folder: Path) -> None:
    changes = [("bandwidth", value, "B/s") for value in (3e8, 1e9, 3e10)] + [("latency", value, "s") for value in (2e-7, 2e-5, 1e-4)]
    print("\n| `whatif` on 64 ranks | 300 MB/s | 1 GB/s | 30 GB/s | 0.2 µs | 20 µs | 100 µs | Within 10% |\n|---|" + "--:|" * 6 + "---|")
    for name in PATTERNS:
        errors: list[float] = [
            critpath("whatif", table(folder, name, 64), f"--{what}={value:.9f}{unit}")["predicted_s"]
            / float(simulate(name, 64, f"--{what}={value}", "--elapsed"))
            - 1
            for what, value, unit in changes
        ]
        print(f"| `{name}` | {' | '.join(f'{error:+.1%}' for error in errors)} | {verdict(all(abs(error) <= 0.1 for error in errors))} |")


def simgrid(folder: Path) -> None:
    output("smpicc", "-O2", HERE / "programs/simulated.c", "-lm", "-o", "simulated", folder=folder)
    (folder / "platform.xml").write_text(PLATFORM)

    def run(name: str, ranks: int, *options: str) -> str:
        settings = (f"--cfg={key}:{value}" for key, value in SMPI.items())
        return output("smpirun", "-np", ranks, "-platform", "platform.xml", *options, *settings, "./simulated", name, folder=folder)

    @cache
    def trace(name: str, ranks: int) -> Path:
        run(name, ranks, "-trace", "-trace-file", f"{name}-{ranks}.paje", "--cfg=tracing/smpi/display-sizes:yes")
        return folder / f"{name}-{ranks}.paje"

    elapsed = cache(lambda name, ranks: max(map(float, run(name, ranks).split())))
    extrapolate(("stencil", "cg", "fft", "sweep"), (64, 128, 256), trace, elapsed)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for case in (patterns, networks, simgrid):
            if case.__name__ not in (sys.argv[2:] or [case.__name__]):
                continue
            if case is simgrid or SHARED.is_dir():
                case(Path(folder))
            else:
                print(f"\n`{case.__name__}` was skipped: it needs ../shared")


if __name__ == "__main__":
    main()
