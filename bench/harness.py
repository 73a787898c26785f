"""Runs commands in turn, so that a change in the machine's speed hits all of them alike."""

import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
CRITPATH = PROJECT / "target/release/critpath"
MPIRUN = ["mpirun.openmpi", "--oversubscribe"]

Command = Sequence[object]


@dataclass
class Outcome:
    seconds: float
    peak_bytes: float
    output: str


def run(command: Command, folder: Path) -> Outcome:
    """The peak is that of the largest process, mapped files included."""
    with tempfile.NamedTemporaryFile("r") as peak:
        words = ["/usr/bin/time", "-o", peak.name, "-f", "%M", *map(str, command)]
        start = time.perf_counter()
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
        if done.returncode != 0:
            raise SystemExit(f"{' '.join(words[5:])} failed:\n{done.stderr}")
        return Outcome(seconds, 1024.0 * int(peak.read()), done.stdout)


def in_turn(repeats: int, *trials: Callable[[], float]) -> list[float]:
    """The median of each trial."""
    rounds = [[trial() for trial in trials] for _ in range(repeats)]
    return [statistics.median(values) for values in zip(*rounds)]


def slowdowns(repeats: int, plain: Callable[[], float], changed: Callable[[], float]) -> tuple[float, str, str]:
    """The plain time, and by how much a changed run and a second plain run are slower than the plain run of their round."""
    rounds = [(plain(), changed(), plain()) for _ in range(repeats)]
    slower, noise = (f"{statistics.median(times[index] / times[0] for times in rounds) - 1:+.1%}" for index in (1, 2))
    return statistics.median(times[0] for times in rounds), slower, noise


def medians(repeats: int, folder: Path, *commands: Command) -> list[Outcome]:
    rounds = [[run(command, folder) for command in commands] for _ in range(repeats)]
    return [
        Outcome(statistics.median(o.seconds for o in same), statistics.median(o.peak_bytes for o in same), same[0].output)
        for same in zip(*rounds)
    ]


def compiled(compiler: str, source: Path, folder: Path, *flags: str) -> Path:
    program = folder / f"{source.stem}-{compiler}"
    if not program.exists():
        run([compiler, "-O2", "-g", source, "-o", program, *flags], folder)
    return program


def fresh(path: Path) -> Path:
    shutil.rmtree(path, ignore_errors=True)
    return path


def size_of(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def table(title: str, header: str, rows: Sequence[Command]) -> None:
    """Prints Markdown. The cells of `header` are separated by |."""
    cells = header.split("|")
    lines = [cells, ["---"] * len(cells), *rows]
    print(f"\n## {title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), "unknown processor")
    return f"{model}, {len(os.sched_getaffinity(0))} cores, load {os.getloadavg()[0]:.1f} at the start"
