"""Derives the constants of `src/predict/model/blend.rs` from measured scaling series, and scores them.

    calibrate.py SERIES.json [CRITPATH]

Each series is predicted from its first 3 and its first 4 counts, up to 8 times further, with constants learned from the other
sources alone. Given CRITPATH, it also checks that the command predicts as this script does with all sources.
"""

import itertools
import json
import math
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

Point = tuple[int, float]
Pair = tuple[float, float]

# Amdahl's law through the last two counts, the same over a longer reach, and a power law. Fitting these gains nothing.
WEIGHTS = (0.8, 0.1, 0.1)
# A few runs fall off a cliff, and an interval that held those would say nothing. So the upper end is at a lower quantile
# than the lower end, and the median high / low is kept within a budget.
QUANTILES = {-1: 0.98, 1: 0.93}
WIDEST = {2: 2.3, 4: 3.9, 8: 4.8}


@dataclass(frozen=True)
class Case:
    source: str
    weak: bool
    given: tuple[Point, ...]
    ranks: int
    times: tuple[float, ...]

    @property
    def doublings(self) -> float:
        return math.log2(self.ranks / self.given[-1][0])

    @property
    def factor(self) -> int:
        return 1 << max(1, math.ceil(self.doublings - 1e-9))

    @property
    def truth(self) -> float:
        return math.log(median(self.times) / self.given[-1][1])


@dataclass(frozen=True)
class Constants:
    weak_growth: Pair
    # The reach of the interval to each side, under strong and under weak scaling.
    below: tuple[Pair, Pair]
    above: tuple[Pair, Pair]


def cases_of(series: Path) -> list[Case]:
    cases = []
    for one in json.loads(series.read_text()):
        runs = defaultdict(list)
        for count, time in sorted(one["points"]):
            runs[count].append(time)
        points = tuple((count, median(times)) for count, times in runs.items())
        for known in range(3, len(points)):
            later = [count for count, _ in points[known:] if count <= 8 * points[known - 1][0]]
            cases += [Case(one["source"], one["scaling"] == "weak", points[:known], count, tuple(runs[count])) for count in later]
    return cases


def amdahl(earlier: Point, last: Point, ranks: int) -> float:
    divides = min(1, max(0, (earlier[1] / last[1] - 1) / (last[0] / earlier[0] - 1)))
    return math.log(1 - divides + divides * last[0] / ranks)


def rise(earlier: Point, later: Point) -> float:
    return max(0, 1 - earlier[1] / later[1]) / math.log2(later[0] / earlier[0])


def baseline(case: Case) -> float:
    before, last = case.given[-2:]
    return math.log1p(rise(before, last) * case.doublings) if case.weak else amdahl(before, last, case.ranks)


def centre(case: Case, weak_growth: Pair) -> float:
    """The logarithm of the predicted time over the last that was given."""
    first, before, last = case.given[-3:]
    if case.weak:
        return math.log1p((weak_growth[0] * min(rise(before, last), rise(first, last)) + weak_growth[1]) * case.doublings)
    exponent = min(1, max(0, math.log(before[1] / last[1]) / math.log(last[0] / before[0])))
    forms = (amdahl(before, last, case.ranks), amdahl(first, last, case.ranks), -exponent * case.doublings * math.log(2))
    return sum(weight * form for weight, form in zip(WEIGHTS, forms))


def reach(case: Case, middle: float, side: Pair) -> float:
    """It grows with the distance, and with the loss against ideal scaling that the curve foresees for each doubling."""
    loss = middle + (0 if case.weak else case.doublings * math.log(2))
    return (side[0] + side[1] * loss / case.doublings) * math.sqrt(case.doublings)


def best(choices: Iterable[Pair], loss: Callable[[Pair], float]) -> Pair:
    return min(choices, key=loss)


def steps(step: float, count: int) -> list[float]:
    return [round(step * index, 3) for index in range(count)]


def learn(cases: Sequence[Case]) -> Constants:
    weak = [case for case in cases if case.weak]
    growth = best(
        itertools.product(steps(0.1, 11), steps(0.005, 8)),
        lambda growth: sum(abs(centre(case, growth) - case.truth) / case.doublings for case in weak),
    )

    def side(is_weak: bool, sign: int) -> Pair:
        own = [(case, centre(case, growth)) for case in cases if case.weak == is_weak]
        rows = [(sign * (case.truth - middle), reach(case, middle, (1, 0)), reach(case, middle, (0, 1))) for case, middle in own]

        def pinball(side: Pair) -> float:
            misses = (miss - side[0] * distance - side[1] * loss for miss, distance, loss in rows)
            return sum(miss * (QUANTILES[sign] - (miss < 0)) for miss in misses)

        return best(itertools.product(steps(0.02, 40)[2:], steps(0.1, 11)), pinball)

    plain = Constants(growth, (side(False, -1), side(True, -1)), (side(False, 1), side(True, 1)))
    widths: dict[int, list[float]] = defaultdict(list)
    for case in cases:
        low, _, high = predict(case, plain)
        widths[case.factor] += [math.log(high / low)] * (len(case.given) <= 4)
    scale = min(1, *(0.97 * math.log(WIDEST[factor]) / median(own) for factor, own in widths.items()))

    def narrowed(sides: tuple[Pair, Pair]) -> tuple[Pair, Pair]:
        return (round(scale * sides[0][0], 3), round(scale * sides[0][1], 3)), sides[1]

    return Constants(growth, narrowed(plain.below), narrowed(plain.above))


def predict(case: Case, constants: Constants) -> list[float]:
    """The low end, the time and the high end."""
    middle = centre(case, constants.weak_growth)
    shifts = (-reach(case, middle, constants.below[case.weak]), 0, reach(case, middle, constants.above[case.weak]))
    return [case.given[-1][1] * math.exp(middle + shift) for shift in shifts]


def by_command(critpath: str, case: Case) -> list[float]:
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as table:
        table.write("ranks,time\n" + "".join(f"{count},{time!r}\n" for count, time in case.given))
        table.flush()
        line = [critpath, "predict", table.name, "--json", f"--ranks={case.ranks}"] + ["--weak"] * case.weak
        models = json.loads(subprocess.run(line, capture_output=True, check=True).stdout)["models"]
    point = next(model for model in models if model["name"] == "blend")["points"][0]
    return [point["low_s"], point["elapsed_s"], point["high_s"]]


def verdict(is_met: bool) -> str:
    return "yes" if is_met else "**no**"


def main() -> None:
    cases = cases_of(Path(sys.argv[1]))
    scored = [case for case in cases if len(case.given) <= 4]
    without = {source: learn([case for case in cases if case.source != source]) for source in {case.source for case in cases}}
    rows = defaultdict(list)
    for case in scored:
        (low, time, high), truth = predict(case, without[case.source]), median(case.times)
        plain = case.given[-1][1] * math.exp(baseline(case))
        row = (abs(time / truth - 1), abs(plain / truth - 1), mean(low <= one <= high for one in case.times), high / low)
        rows[case.factor].append(row)
    print("\n| Beyond the largest run | Cases | Median error | Amdahl through two points | Intervals hold | High / low | Met |")
    print("|---|--:|--:|--:|--:|--:|---|")
    for factor, own in sorted(rows.items()):
        error, plain, width = (median(row[column] for row in own) for column in (0, 1, 3))
        held, met = mean(row[2] for row in own), verdict(error <= plain and width <= WIDEST[factor])
        print(f"| {factor} times | {len(own)} | {error:.1%} | {plain:.1%} | {held:.0%} | {width:.1f} | {met} |")
    held, constants = mean(row[2] for own in rows.values() for row in own), learn(cases)
    print(f"| all | {len(scored)} | | | {held:.0%} | | {verdict(0.85 <= held <= 0.95)} |\n\nFrom all sources: {constants}")
    for critpath in sys.argv[2:]:
        pairs = (zip(by_command(critpath, case), predict(case, constants)) for case in scored)
        worst = max(abs(ours / theirs - 1) for pair in pairs for ours, theirs in pair)
        print(f"The command differs from these constants by at most {worst:.1%}. Within 1%: {verdict(worst < 0.01)}.")


if __name__ == "__main__":
    main()
