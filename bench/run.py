"""Measures critpath beside its peers, and prints medians and ratios. Arguments pick parts; the default is all."""

import json
import re
import struct
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from harness import CRITPATH, MPIRUN, PROJECT, Command, Outcome, compiled, fresh, in_turn, machine, medians, run, size_of, slowdowns, table

MILLION = 1_000_000
PLATFORM = """<?xml version="1.0"?><!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd"><platform version="4.1">
<cluster id="c" prefix="n" suffix="" radical="0-15" speed="1Gf" bw="1GBps" lat="1us"/></platform>"""


def archive(folder: Path, ranks: int, calls: int) -> Path:
    path = folder / f"otf2-{ranks}-{calls}"
    if not path.exists():
        writer = compiled("cc", PROJECT / "tests/programs/otf2_writer.c", folder, "-lopen-trace-format2")
        run([writer, path, ranks, calls // (4 * ranks)], folder)
    return path / "ring.otf2"


def recorded(folder: Path, line: Command) -> list[object]:
    return [CRITPATH, "record", "-o", fresh(folder / "trace"), "--", *line]


def native(folder: Path, ranks: int, calls: int) -> Path:
    """With samples, as `record` takes them by default."""
    path = folder / f"native-{ranks}-{calls}"
    if not path.exists():
        ring = compiled("mpicc.openmpi", PROJECT / "bench/ring.c", folder)
        run([CRITPATH, "record", "-o", path, "--", *MPIRUN, "-np", ranks, ring, calls // (3 * ranks)], folder)
    return path


def analysis(folder: Path) -> None:
    rows = []
    for ranks in (2, 256):
        trace = archive(folder, ranks, 4 * MILLION)
        ours, peer = medians(7, folder, [CRITPATH, "analyze", trace], ["otf2-print", "--silent", trace])
        times = [f"{ours.seconds:.2f} s", f"{peer.seconds:.2f} s", f"{ours.seconds / peer.seconds:.2f}"]
        rows.append([f"OTF2, {ranks} ranks", *times, f"{ours.peak_bytes / (4 * MILLION):.0f}"])
    (ours,) = medians(7, folder, [CRITPATH, "analyze", native(folder, 2, 4 * MILLION)])
    rows.append(["Native, 2 ranks", f"{ours.seconds:.2f} s", "", "", f"{ours.peak_bytes / (4 * MILLION):.0f}"])
    table("Analysis of 4 million calls", "Trace|`analyze`|`otf2-print --silent`|Ratio|Peak bytes a call", rows)


BOUNDED_COLUMNS = "Without a bound|With it|Ratio of times|Same JSON"


def bounded_cells(free: Outcome, bound: Outcome) -> list[str]:
    costs = [f"{o.seconds:.1f} s, {o.peak_bytes / 1e6:,.0f} MB" for o in (free, bound)]
    return [*costs, f"{bound.seconds / free.seconds:.1f}", "yes" if free.output == bound.output else "NO"]


def bounded(folder: Path) -> None:
    rows, calls = [], 20 * MILLION
    cases = [(command, "OTF2, 256 ranks", archive(folder, 256, calls)) for command in ("analyze", "whatif --balance", "predict")]
    for command, name, trace in [*cases, ("analyze", "native, 2 ranks", native(folder, 2, calls))]:
        line = [CRITPATH, *command.split(), "--json", trace]
        free, bound = medians(1, folder, line, [*line, "--memory", "300MB"])
        rows.append([f"`{command}`", name, *bounded_cells(free, bound)])
    table("20 million calls within 300 MB", f"Command|Trace|{BOUNDED_COLUMNS}", rows)


def huge(folder: Path) -> None:
    line = [CRITPATH, "analyze", "--json", archive(folder, 256, 200 * MILLION)]
    free, bound = medians(1, folder, line, [*line, "--memory", "2GB"])
    table("200 million calls on 256 ranks within 2 GB", BOUNDED_COLUMNS, [bounded_cells(free, bound)])


def stacks(folder: Path) -> None:
    program, trace = compiled("mpicc.openmpi", PROJECT / "tests/programs/many_stacks.c", folder, "-O1"), fresh(folder / "trace")
    run([CRITPATH, "record", "-o", trace, "--sample-rate", 5000, "--", program, 100, 40_000], folder)
    line = [CRITPATH, "analyze", "--json", trace]
    free, bound = medians(3, folder, line, [*line, "--memory", "60MB"])
    samples = json.loads(free.output)["samples"]
    table("Distinct stacks, 100 deep, within 60 MB", f"Samples|{BOUNDED_COLUMNS}", [[f"{samples:,}", *bounded_cells(free, bound)]])


def events(folder: Path) -> None:
    steps = ("init", "allreduce", "allreduce", "finalize")
    cases: dict[str, tuple[str, int, Callable[[int], str]]] = {
        "Distinct regions": ("analyze", 20_000, lambda n: f"{n % 2},{n // 2 * 9 + n % 2},{n // 2 * 9 + 2},barrier,region {n}\n"),
        "Ranks": ("predict", 20_000, lambda n: "".join(f"{n},{9 * i + n * i % 7},{9 * i + 8},{call},\n" for i, call in enumerate(steps))),
        "Rows": ("analyze", 100_000, lambda n: f"{n % 4},{n // 4 * 9 + n % 4},{n // 4 * 9 + 4},barrier,\n"),
    }
    rows = []
    for name, (command, small, row) in cases.items():
        outcomes = []
        for size in (small, 10 * small):
            (folder / "events.csv").write_text("rank,start,end,call,region\n" + "".join(map(row, range(size))))
            outcomes.append((size, medians(3, folder, [CRITPATH, command, "events.csv"])[0]))
        cells = [f"{size:,}: {o.seconds:.2f} s, {o.peak_bytes / 1e6:.0f} MB" for size, o in outcomes]
        rows.append([name, f"`{command}`", *cells, f"{outcomes[1][1].seconds / outcomes[0][1].seconds:.1f}"])
    table("Event tables at ten times the size", "More of|Command|Small|Large|Ratio of times", rows)


def recording(folder: Path) -> None:
    launch, ring = [*MPIRUN, "-np", 1], [compiled("mpicc.openmpi", PROJECT / "bench/ring.c", folder), MILLION]
    theirs = folder / "eztrace"

    def cost(line: Command) -> float:
        return float(re.findall(r"ns_per_call (\S+)", run(line, folder).output)[0])

    plain, ours, peer = in_turn(
        9,
        lambda: cost([*launch, *ring]),
        lambda: cost(recorded(folder, [*launch, *ring])),
        lambda: cost([*launch, "eztrace", "-o", fresh(theirs), "-t", "openmpi", *ring]),
    )
    sizes = [size_of(trace) / (3 * MILLION) for trace in (folder / "trace", theirs)]
    rows = [
        ["Time added to a call", f"{ours - plain:.0f} ns", f"{peer - plain:.0f} ns", f"{(ours - plain) / (peer - plain):.2f}"],
        ["Bytes a call", f"{sizes[0]:.1f}", f"{sizes[1]:.1f}", f"{sizes[0] / sizes[1]:.2f}"],
    ]
    table("Recording 3 million calls", "|critpath|EZTrace|Ratio", rows)


def linked(folder: Path) -> None:
    """With MPICH, which Debian also has as a static library. Each cost is against the same MPI without a recorder."""
    archive = folder / "libcritpath.a"
    run(["env", "MPICC=mpicc.mpich", PROJECT / "scripts/build-static", archive], folder)
    places = [word for word in run(["mpicc.mpich", "-show"], folder).output.split() if word.startswith(("-I", "-L"))]
    libraries = {"shared": ["-lmpich"], "static": ["-l:libmpich.a", "-lhwloc", "-lucp", "-lucs", "-lm"]}

    def ring(name: str, *inputs: object) -> Command:
        run(["cc", "-O2", *places, PROJECT / "bench/ring.c", *inputs, "-o", folder / name], folder)
        return [folder / name, MILLION]

    def cost(line: Command) -> float:
        return float(re.findall(r"ns_per_call (\S+)", run(line, folder).output)[0])

    rows = []
    for kind, mpi in libraries.items():
        plain, own = ring("plain", *mpi), ring("linked", archive, *mpi)
        ways: list[Callable[[], float]] = [
            partial(cost, plain),
            partial(cost, own),
            lambda: cost(["env", f"CRITPATH_OUTPUT={fresh(folder / 'trace')}", *own]),
            lambda: cost(recorded(folder, plain)),
        ]
        # The differences are smaller than the machine's noise, which only ever adds. So the least of each counts.
        rounds = [[way() for way in (ways if kind == "shared" else ways[:-1])] for _ in range(41)]
        least: list[float] = [min(costs) for costs in zip(*rounds)]
        base, *others = least
        added = [f"{other - base:.1f} ns" for other in others]
        ratio = [f"{(others[1] - base) / (others[2] - base):.2f}"] if kind == "shared" else ["", ""]
        rows.append([kind, f"{base:.0f} ns", *added, *ratio])
    table("Time added to a call by the linked recorder", "MPICH|A call|Unrecorded|Recorded|Preloaded|Recorded over preloaded", rows)


def sample_bytes(trace: Path) -> int:
    """The streams of samples, and the names. The calls are left out: their size varies between runs by more than that."""
    total = (trace / "sites.critpath").stat().st_size
    for file in trace.glob("rank-*.critpath"):
        data, place = file.read_bytes(), 48
        while place < struct.unpack_from("<Q", data, 32)[0]:
            stream, capacity = struct.unpack_from("<II", data, place)
            total += 88 + capacity if stream >> 31 else 0
            place += 88 + capacity
    return total


def lammps(folder: Path) -> None:
    script = Path("/usr/share/lammps/examples/melt/in.melt").read_text()
    (folder / "in.melt").write_text(re.sub(r"(?m)^run\s.*", "run 1000", script))
    line = [*MPIRUN, "-np", 2, "lmp", "-in", "in.melt", "-log", "none"]

    def loop_time(command: Command) -> float:
        return float(re.findall(r"Loop time of (\S+)", run(command, folder).output)[0])

    plain, *slower = slowdowns(25, lambda: loop_time(line), lambda: loop_time(recorded(folder, line)))

    def rank_bytes(steps: int) -> tuple[float, float]:
        (folder / "in.melt").write_text(re.sub(r"(?m)^run\s.*", f"run {steps}", script))
        seconds = loop_time(recorded(folder, line))
        return sample_bytes(folder / "trace") / 2, seconds

    # What a longer run adds comes after its stacks have been seen.
    (short, short_s), (long, long_s) = rank_bytes(5000), rank_bytes(20_000)
    row = [f"{plain:.3f} s", *slower, f"{(long - short) / (long_s - short_s) / 1e3:.2f} kB"]
    header = "Plain|Slowdown|Plain again, for the noise|Samples, for each rank and second"
    table("LAMMPS melt, 1,000 steps on 2 ranks", header, [row])


def threads(folder: Path) -> None:
    launch, rows = ["env", "OMP_NUM_THREADS=2", *MPIRUN, "--bind-to", "none", "-np", 1], []
    # Each with the file and the pattern of a result that must not change.
    programs = {"gromacs": ("md.log", r"Potential.*\n(.*)"), "cp2k": ("", r"ENERGY\| Total.*(-\d+\.\d{9})")}
    for name, (file, pattern) in programs.items():
        job = run([PROJECT / "validate/programs/prepare", name], folder).output.replace("-ntomp 1", "-ntomp 2 -reprod").split()
        results = set()

        def seconds(line: Command) -> float:
            output = run(line, folder).output
            text = (folder / file).read_text() if file else output
            results.add(tuple(re.findall(pattern, text)))
            return float(re.findall(r"Time: +\S+ +(\S+)" if file else r"\n CP2K +1 .* (\S+)\n", text)[0])

        line = [*launch, *job]
        plain, *slower = slowdowns(7, lambda: seconds(line), lambda: seconds(recorded(folder, line)))
        is_same = len(results) == 1 and () not in results
        rows.append([name, f"{plain:.2f} s", *slower, "yes" if is_same else "NO"])
    table("One rank with 2 threads", "Program|Plain|Slowdown|Plain again, for the noise|Same results", rows)

    def cost(line: Command) -> float:
        return min(map(float, re.findall(r"ns_per_region (\S+)", run(["env", "OMP_NUM_THREADS=2", *line], folder).output)[:5]))

    rows = []
    for compiler, module in (("gcc", "openmp"), ("clang", "ompt")):
        source = PROJECT / "tests/programs/hybrid.c"
        line = [compiled(compiler, source, folder, "-fopenmp"), "empty"]
        theirs = [folder / "instrumented" if module == "openmp" else line[0], "empty"]
        if module == "openmp":
            run(["eztrace_cc", compiler, "-O2", "-fopenmp", source, "-o", theirs[0]], folder)
        plain, ours, peer = in_turn(
            5,
            lambda: cost(line),
            lambda: cost(recorded(folder, line)),
            lambda: cost(["eztrace", "-o", fresh(folder / "eztrace"), "-t", module, *theirs]),
        )
        times = [f"{time:.0f} ns" for time in (plain, ours - plain, peer - plain)]
        rows.append([compiler, *times, f"{(ours - plain) / (peer - plain):.2f}"])
    table("An empty region on 2 threads", "Compiler|Plain|critpath adds|EZTrace adds|Ratio", rows)


def paje(folder: Path) -> None:
    (folder / "platform.xml").write_text(PLATFORM)
    ring, trace = compiled("smpicc", PROJECT / "bench/ring.c", folder), folder / "ring.paje"
    rows = []
    for steps in (5000, 40_000):
        run(["smpirun", "-np", 16, "-platform", "platform.xml", "-trace", "-trace-file", trace, ring, steps], folder)
        ours, peer = medians(5, folder, [CRITPATH, "analyze", trace], ["pj_dump", "--quiet", trace])
        times = [f"{ours.seconds:.3f} s", f"{peer.seconds:.2f} s", f"{peer.seconds / ours.seconds:.1f}"]
        rows.append([f"{3 * 16 * steps:,}", f"{trace.stat().st_size / 1e6:.0f} MB", *times])
    table("Paje from SimGrid", "Calls|Size|`analyze`|`pj_dump --quiet`|Times as fast", rows)


def growth(folder: Path) -> None:
    commands: dict[str, Command] = {
        "analyze": ["analyze"],
        "whatif --balance": ["whatif", "--balance"],
        "predict": ["predict"],
        "analyze --html": ["analyze", "--html", "report.html"],
    }
    sizes = [(256, 4 * MILLION), (256, 40 * MILLION), (4096, 40 * MILLION)]
    rows = []
    for name, command in commands.items():
        outcomes = medians(3, folder, *([CRITPATH, *command, archive(folder, *size)] for size in sizes))
        costs = [f"{1e9 * o.seconds / calls:.0f} ns, {o.peak_bytes / calls:.0f} B" for o, (_, calls) in zip(outcomes, sizes)]
        rows.append([f"`{name}`", *costs])
    table("Time and peak memory for each call", "|4 million, 256 ranks|40 million, 256 ranks|40 million, 4,096 ranks", rows)


def page(folder: Path) -> None:
    rows, report = [], folder / "report.html"
    for ranks, calls in [(8, 80_000), (16, 10 * MILLION), (4096, 10 * MILLION)]:
        run([CRITPATH, "analyze", archive(folder, ranks, calls), "--html", report], folder)
        times = sorted(map(float, run(["node", PROJECT / "web/test/open.js", *[report] * 5], folder).output.split()))
        rows.append([f"{calls:,}", f"{ranks:,}", f"{report.stat().st_size / 1e6:.1f} MB", f"{times[2]:.2f} s"])
    table("The report in Chromium", "Calls|Ranks|Size|Opens in", rows)


def distributed(folder: Path) -> None:
    analyze = [CRITPATH, "analyze", "--json", archive(folder, 256, 40 * MILLION)]
    alone, *shared = medians(3, folder, analyze, *([*MPIRUN, "-np", count, *analyze, "--distributed"] for count in (2, 4)))
    rows = [
        [name, f"{o.seconds:.1f} s", f"{o.seconds / alone.seconds:.2f}", f"{o.peak_bytes / 1e6:,.0f} MB"]
        + [f"{o.peak_bytes / alone.peak_bytes:.0%}", "yes" if o.output == alone.output else "NO"]
        for name, o in zip(["1, with 2 threads", 2, 4], [alone, *shared])
    ]
    table("Distributed analysis of 40 million calls over 256 ranks", "Processes|Time|Ratio|Largest process|Share|Same JSON", rows)


def replay(folder: Path) -> None:
    program = compiled("mpicc.openmpi", PROJECT / "tests/programs/faults.c", folder, "-fno-inline")

    def seconds(arguments: Command, change: Command, key: str) -> Callable[[], float]:
        def trial() -> float:
            run(recorded(folder, [*MPIRUN, "-np", 4, program, *arguments]), folder)
            return float(json.loads(run([CRITPATH, "whatif", "trace", "--json", *change], folder).output)[key])

        return trial

    rows = []
    for fault in ("slow", "serial", "chain", "moving"):
        change = "--faster=site:head_of_chain=4" if fault == "chain" else "--balance"
        before, predicted, mended = in_turn(
            3,
            seconds([fault], [], "elapsed_s"),
            seconds([fault], [change], "predicted_s"),
            seconds([fault, "mended"], [], "elapsed_s"),
        )
        times = [f"{1e3 * time:.0f} ms" for time in (before, predicted, mended)]
        rows.append([fault, f"`{change}`", *times, f"{predicted / mended - 1:+.1%}"])
    table("Replay against a run with the fault mended", "Fault|Change|With the fault|Predicted|Mended|Error", rows)


def models(_folder: Path) -> None:
    command = ["cargo", "bench", "--locked", "-q", "-p", "critpath-models", "--bench", "timing"]
    print("\n## Models\n", run(command, PROJECT).output, sep="\n")


def main() -> None:
    every = (analysis, bounded, huge, stacks, events, recording, linked, lammps, threads, paje, replay, page, growth, distributed, models)
    parts = {part.__name__: part for part in every}
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"no part is called {', '.join(unknown)}; there are {', '.join(parts)}")
    print(machine())
    with tempfile.TemporaryDirectory(prefix="critpath-bench-") as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
