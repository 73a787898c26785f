"""The package, on real runs. CRITPATH_COMMAND names the command, unless the package is installed with it."""

import os
import subprocess
import sys
from pathlib import Path

import pandas
import polars
import pytest

import critpath
from critpath._command import executable

PROJECT = Path(__file__).resolve().parents[2]
TRACE = PROJECT / "tests/data/two-ranks.csv"
SCRIPT = Path(__file__).with_name("slow_rank.py")
AS_ROOT = {**os.environ, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OPENBLAS_NUM_THREADS": "1"}
LAUNCH = ["mpirun.openmpi", "--oversubscribe", "-np", "2", sys.executable, "-m", "critpath", SCRIPT]


def place_of(text):
    return f"slow_rank.py:{next(number for number, line in enumerate(SCRIPT.read_text().splitlines(), 1) if text in line)}"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    trace = tmp_path_factory.mktemp("run") / "trace"
    subprocess.run([executable(), "record", "-o", trace, "--", *LAUNCH, "12"], env=AS_ROOT, check=True)
    return trace


def test_the_first_finding_names_the_slow_function_and_its_line(recorded):
    finding = critpath.analyze(recorded)["findings"][0]
    assert finding["function"].endswith("smooth") and finding["ranks"] == [1]
    assert place_of("total += step") in finding["text"]


def test_sites_are_python_lines_and_numpy_belongs_to_its_caller(recorded):
    path = critpath.analyze(recorded)["critical_path"]
    assert path["by_site"][0]["site"] == f"exchange ({place_of('Barrier')})"
    assert {row["function"]: row["place"] for row in path["by_function"]}["shuffle"] == place_of("numpy.sort")
    assert [row["region"] for row in path["by_region"]] == ["shuffle"]
    assert critpath.tables(recorded)["tasks"].height == 24


def test_an_unrecorded_program_runs_as_it_would():
    subprocess.run([*LAUNCH, "1"], env=AS_ROOT, check=True)
    assert critpath.task(lambda value: value + 1)(1) == 2
    with pytest.raises(KeyError), critpath.region("raises"):
        raise KeyError


def test_a_script_keeps_its_arguments_its_folder_and_its_status(tmp_path):
    (tmp_path / "beside.py").write_text("STATUS = 7")
    (tmp_path / "app.py").write_text("import sys, beside\nprint(__name__, sys.argv[1:])\nsys.exit(beside.STATUS)")
    done = subprocess.run([sys.executable, "-m", "critpath", tmp_path / "app.py", "-h"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (7, "__main__ ['-h']\n")


def test_results_are_the_commands_json():
    assert critpath.analyze(TRACE)["elapsed_s"] == 3.1
    assert critpath.analyze(TRACE, from_="1s", to=2)["elapsed_s"] == 1
    assert critpath.whatif(TRACE, faster={"rank:1": 2})["predicted_s"] < 3.1
    assert critpath.compare(TRACE, TRACE, fail_slower="5%")["runs"][1]["speedup"] == 1


@pytest.mark.parametrize("kind", [dict, pandas.DataFrame, polars.DataFrame, lambda columns: pandas.DataFrame(columns).set_index("ranks")])
def test_timings_may_be_columns_or_a_mapping_from_ranks(kind):
    by_ranks = critpath.predict({1: 100, 2: [55], 4: 32.5}, ranks=[16, 8])["prediction"]
    assert by_ranks[0]["elapsed_s"] == pytest.approx(15.625) and by_ranks[1]["ranks"] == 8
    assert critpath.predict(kind({"ranks": [1, 2, 4], "time": [100.0, 55.0, 32.5]}), ranks=[16, 8])["prediction"] == by_ranks


def test_an_error_has_the_commands_message_and_status():
    with pytest.raises(critpath.Error, match="^-absent: ") as raised:
        critpath.analyze("-absent")
    assert raised.value.status == 1
    with pytest.raises(critpath.Error, match="--nonsense") as raised:
        critpath.analyze(TRACE, nonsense=True)
    assert raised.value.status == 2


@pytest.mark.parametrize("library", [polars, pandas])
def test_tables_are_frames(library):
    messages = critpath.tables(TRACE, library.__name__)["messages"]
    assert isinstance(messages, library.DataFrame) and list(messages["bytes"]) == [8]


def test_a_report_stays_within_its_frame():
    page = critpath.report(TRACE)
    assert "<h1" in page.html and "<script" not in page._repr_html_() and "&lt;h1" in page._repr_html_()


def test_the_example_draws_a_plot(recorded, tmp_path):
    subprocess.run([sys.executable, PROJECT / "examples/plot_path.py", recorded, tmp_path / "path.png"], check=True)
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")
