"""From a trace to a plot: each rank's time, and what the critical path is made of.

    pip install matplotlib
    python examples/plot_path.py TRACE path.png
"""

import sys

import matplotlib.pyplot as plt

import critpath

analysis = critpath.analyze(sys.argv[1])
for finding in analysis["findings"]:
    print(finding["text"])

figure, (of_ranks, of_path) = plt.subplots(2, figsize=(9, 6), layout="constrained")
below = [0.0] * analysis["ranks"]
for key, name in [("work_s", "work"), ("service_s", "in MPI, not waiting"), ("wait_s", "waiting")]:
    times = [rank[key] for rank in analysis["by_rank"]]
    of_ranks.bar(range(len(times)), times, bottom=below, label=name)
    below = [sum(pair) for pair in zip(below, times)]
of_ranks.set(xlabel="rank", ylabel="seconds")
of_ranks.legend()

path = analysis["critical_path"]
rows = [(row["function"], row["self_s"]) for row in path["by_function"]] or [(row["site"], row["time_s"]) for row in path["by_site"]]
of_path.barh(*zip(*reversed(rows[:6])))
of_path.set(xlabel="seconds on the critical path")
figure.savefig(sys.argv[2])
