//! Causes, findings and replays: on real runs with a planted fault, and on tables worked out by hand.

mod common;

use common::mpi::Mpi;
use common::timing::{Scaled, record_measured, undisturbed};
use common::{in_project, number, run_failing, run_json, run_text};
use serde_json::Value;

/// A run of `faults.c`, whose 12 steps each take `units_a_step` times 25 ms.
fn planted(fault: &str, units_a_step: f64) -> Scaled {
    let line = Mpi::OpenMpi.line(4, Mpi::OpenMpi.compile("faults.c"), &[fault, "25"]);
    let planted_s = 12.0 * units_a_step * 0.025;
    undisturbed(planted_s, 0.08, |scale| {
        record_measured(&[], &line, scale).succeeded()
    })
}

fn text<'a>(json: &'a Value, path: &str) -> &'a str {
    json.pointer(path)
        .and_then(Value::as_str)
        .unwrap_or_else(|| panic!("no text at {path} in {json}"))
}

#[track_caller]
fn assert_blames(analysis: &Value, function: &str) {
    assert_eq!(
        number(analysis, "causes.0.rank"),
        2.0,
        "{}",
        analysis["causes"]
    );
    assert!(
        text(analysis, "/causes/0/site").starts_with(function),
        "{}",
        analysis["causes"]
    );
    assert!(
        text(analysis, "/findings/0/site").starts_with(function),
        "{}",
        analysis["findings"]
    );
}

#[test]
fn the_path_goes_through_a_slow_rank_and_waiting_is_not_work() {
    let run = planted("slow", 5.0);
    let analysis = run.recorded.analysis();
    let unscaled = |key| number(&analysis, key) / run.scale;
    assert_blames(&analysis, "uneven_step (faults.c:");
    assert_eq!(text(&analysis, "/findings/0/kind"), "slow_rank");
    assert!(
        unscaled("critical_path.by_rank_s.2") > 0.8,
        "{}",
        analysis["critical_path"]
    );
    // The others sleep for 0.9 s and wait for 0.6 s.
    assert!(
        (0.9..1.3).contains(&unscaled("by_rank.0.work_s")),
        "{}",
        analysis["by_rank"]
    );
    assert!(unscaled("waits_s.wait_at_barrier") > 1.2);
}

#[test]
fn a_serial_section_is_blamed() {
    let analysis = planted("serial", 5.0).recorded.analysis();
    assert_blames(&analysis, "prepare_alone");
    assert_eq!(text(&analysis, "/findings/0/kind"), "serial_section");
}

#[test]
fn the_head_of_a_chain_of_late_senders_is_blamed() {
    let analysis = planted("chain", 6.6).recorded.analysis();
    assert_blames(&analysis, "head_of_chain");
    // Two of the three ranks never wait for the head itself.
    assert!(number(&analysis, "causes.0.cost_s") > 0.7 * number(&analysis, "waits_s.late_sender"));
}

#[test]
fn a_slow_rank_that_moves_is_found_though_the_load_is_even() {
    let analysis = planted("moving", 5.0).recorded.analysis();
    assert!(
        (0..4)
            .all(|index| text(&analysis, &format!("/causes/{index}/site"))
                .starts_with("uneven_step"))
    );
    assert_eq!(text(&analysis, "/findings/0/kind"), "imbalance");
    assert!(
        number(&analysis, "efficiency.load_balance") > 0.85
            && number(&analysis, "efficiency.serialisation") < 0.85
    );
}

struct Table(tempfile::TempDir);

impl Table {
    fn new(rows: &str) -> Self {
        let table = Self(tempfile::tempdir().unwrap());
        std::fs::write(
            table.path(),
            format!(
                "rank,start,end,call,peer,tag,bytes\n{}",
                rows.replace(' ', "\n")
            ),
        )
        .unwrap();
        table
    }

    fn path(&self) -> String {
        self.0.path().join("events.csv").display().to_string()
    }

    fn analysis(&self) -> Value {
        run_json(["analyze", &self.path(), "--json"])
    }

    fn predicted(&self, options: &str) -> f64 {
        number(
            &run_json(
                ["whatif", &self.path(), "--json"]
                    .into_iter()
                    .chain(options.split_whitespace()),
            ),
            "predicted_s",
        )
    }
}

#[track_caller]
fn assert_close(got: f64, want: f64) {
    assert!(
        (got - want).abs() < 1e-6 * want.abs().max(1e-3),
        "{got} is not {want}"
    );
}

/// Rank 0 works for 4 s. Rank 1 works for 1 s, waits for it, works for 1 s more and passes on to rank 2.
const CHAIN: &str = "0,0,,init,,, 1,0,,init,,, 2,0,,init,,, 0,4,4,send,1,0,8 1,1,4,recv,0,0,8 1,5,5,send,2,0,8 2,0,5,recv,1,0,8";

#[test]
fn a_wait_passes_on_what_it_inherits() {
    let analysis = Table::new(CHAIN).analysis();
    let causes: Vec<_> = (0..3)
        .map(|index| {
            (
                number(&analysis, &format!("causes.{index}.rank")),
                text(&analysis, &format!("/causes/{index}/site")),
            )
        })
        .collect();
    assert_eq!(causes[0], (0.0, "before MPI_Send"));
    // Rank 1's 3 s of waiting, and the 3 s of rank 2's wait that fall to it.
    assert_close(number(&analysis, "causes.0.cost_s"), 6.0);
    assert_eq!((causes[1].0, causes[2].0), (1.0, 1.0));
    assert_close(
        number(&analysis, "causes.1.cost_s") + number(&analysis, "causes.2.cost_s"),
        2.0,
    );
    assert_close(number(&analysis, "near_critical.0.slack_s"), 3.0);
}

#[test]
fn what_no_work_explains_goes_to_communication() {
    let table =
        Table::new("0,0,,init,,, 1,0,,init,,, 0,1,4,pack,,, 0,4,4,send,1,0,8 1,0,4,recv,0,0,8");
    let analysis = table.analysis();
    assert_eq!(text(&analysis, "/causes/0/site"), "communication");
    assert_close(number(&analysis, "causes.0.cost_s"), 3.0);
}

#[test]
fn changes_combine_and_stop_where_another_path_takes_over() {
    let table = Table::new(CHAIN);
    assert_close(table.predicted(""), 5.0);
    assert_close(table.predicted("--faster rank:0=2"), 3.0);
    assert_close(table.predicted("--faster rank:0=100"), 2.0);
    assert_close(
        table.predicted("--faster site:send=2 --faster rank:0=2"),
        1.5,
    );
}

#[test]
fn balance_gives_each_phase_its_mean() {
    let rows = "0,0,,init,,, 1,0,,init,,, 0,1,3,barrier,,, 1,3,3,barrier,,, 0,8,8,barrier,,, 1,3,8,barrier,,,";
    let table = Table::new(rows);
    assert_close(table.predicted("--balance"), 2.0 + 2.5);
    assert_close(number(&table.analysis(), "findings.0.gain_s"), 3.5);
}

#[test]
fn balance_shares_out_a_serial_section_within_a_phase() {
    let table = Table::new(
        "0,0,,init,,, 1,0,,init,,, 0,4,4,bcast,0,, 1,0,4,bcast,0,, 0,6,6,barrier,,, 1,6,6,barrier,,,",
    );
    assert_close(table.predicted("--balance"), 2.0 + 2.0);
}

#[test]
fn the_network_is_fitted_and_a_late_receiver_hides_an_eager_message() {
    // 1 ms and 1 MB/s, there and back, and then a message that has long arrived when it is received.
    let table = Table::new(
        "0,0,0,send,1,0,0 1,0,0.001,recv,0,0,0 1,0.001,0.001,send,0,0,1000 0,0,0.003,recv,1,0,1000 \
         0,0.003,0.003,send,1,0,0 1,0.1,0.1,recv,0,0,0",
    );
    let result = run_json(["whatif", &table.path(), "--json", "--latency", "11ms"]);
    assert_close(number(&result, "network.latency_s"), 0.001);
    assert_close(number(&result, "network.bandwidth_bytes_per_s"), 1e6);
    assert_close(number(&result, "predicted_s"), 0.11);
    assert_close(table.predicted("--bandwidth 1kB/s"), 1.003);
}

#[test]
fn a_faster_sender_still_waits_for_a_rendezvous() {
    let rows = |bytes| {
        format!(
            "0,0,,init,,, 1,0,,init,,, 0,4,4,send,1,0,{bytes} 0,8,,pack,,, 1,3,4,recv,0,0,{bytes}"
        )
    };
    assert_close(Table::new(&rows(8)).predicted("--faster rank:0=4"), 3.0);
    assert_close(
        Table::new(&rows(1 << 20)).predicted("--faster rank:0=4"),
        4.0,
    );
}

#[test]
fn a_marked_region_can_be_made_faster() {
    let trace = in_project("sample-traces/halo-4").display().to_string();
    let result = run_json(["whatif", &trace, "--json", "--faster", "region:relax=2"]);
    assert!(
        (0.5..0.55).contains(&(number(&result, "predicted_s") / number(&result, "elapsed_s"))),
        "{result}"
    );
}

#[test]
fn a_wrong_change_says_what_there_is() {
    let table = Table::new(CHAIN);
    assert!(run_failing(["whatif", &table.path(), "--faster", "rank:3=2"], 2).contains("0 to 2"));
    assert!(
        run_failing(["whatif", &table.path(), "--faster", "site:solve=2"], 2)
            .contains("before MPI_Send")
    );
    assert!(run_failing(["whatif", &table.path(), "--faster", "rank:0=0"], 2).contains("above 0"));
    assert!(run_failing(["whatif", &table.path(), "--dedicated"], 1).contains("--cpu-time"));
}

#[test]
fn the_summary_says_when_a_run_is_fine_or_mostly_start_up() {
    let summary = |rows| run_text(["analyze", &Table::new(rows).path()]);
    assert!(
        summary("0,0,,init,,, 1,0,,init,,, 0,5,5.01,barrier,,, 1,5,5.01,barrier,,,")
            .contains("is fine")
    );
    assert!(
        summary("0,0,4,init,,, 1,0,4,init,,, 0,5,5.01,barrier,,, 1,5,5.01,barrier,,,")
            .contains("Start-up dominates")
    );
    assert!(summary(CHAIN).lines().count() <= 24);
}

#[test]
fn a_farm_is_not_told_to_share_work_with_its_master() {
    let findings = common::analyze(&in_project("sample-traces/farm-5"))["findings"].clone();
    assert!(
        findings
            .as_array()
            .unwrap()
            .iter()
            .all(|finding| finding["kind"] == "long_tasks"),
        "{findings}"
    );
}

#[test]
fn a_master_that_cannot_keep_up_is_found() {
    // The master takes 1 s for each answer, and three workers take 0.5 s for each task.
    let mut rows = "0,0,,init,,,".to_owned();
    for task in 0..30 {
        let (worker, asked) = (
            task % 3 + 1,
            if task < 3 { 0.0 } else { f64::from(task) - 1.5 },
        );
        let answered = task + 1;
        rows += &format!(" {worker},{asked},,send,0,0,8 {worker},{asked},{answered},recv,0,0,8");
        rows += &format!(" 0,{task},,recv,{worker},0,8 0,{answered},,send,{worker},0,8");
    }
    let analysis = Table::new(&rows).analysis();
    assert_eq!(
        (
            text(&analysis, "/findings/0/kind"),
            number(&analysis, "findings.0.rank")
        ),
        ("busy_master", 0.0)
    );
    assert_close(number(&analysis, "findings.0.gain_s"), 15.0);
}

#[test]
fn non_blocking_collectives_synchronise_too() {
    let mut rows =
        String::from("rank,start,end,call,request\n0,0,,init,\n1,0,,init,\n2,0,,init,\n");
    for (step, rank) in (0..3).flat_map(|step| (0..3).map(move |rank| (step, rank))) {
        let (posted, end) = (4 * step + if rank == step { 4 } else { 1 }, 4 * step + 4);
        rows += &format!("{rank},{posted},,iallreduce,r\n{rank},{posted},{end},wait,r\n");
    }
    let table = Table::new("");
    std::fs::write(table.path(), rows).unwrap();
    (0..3).for_each(|index| {
        assert_close(
            number(&table.analysis(), &format!("causes.{index}.cost_s")),
            6.0,
        )
    });
    assert_close(table.predicted("--balance"), 6.0);
}

#[test]
fn the_same_work_may_end_at_different_calls() {
    let gather = "0,0,,init,,, 1,0,,init,,, 2,0,,init,,, 0,1,1,recv,1,0,8 0,1,1,recv,2,0,8 1,1,1,send,0,0,8 2,1,1,send,0,0,8";
    assert_close(Table::new(gather).predicted("--balance"), 1.0);
    let pairs = Table::new(
        "0,0,,init,,, 1,0,,init,,, 2,0,,init,,, 3,0,,init,,, 0,2,2,send,1,0,8 1,2,2,recv,0,0,8 2,2,2,send,3,0,8 3,3,3,recv,2,0,8",
    );
    assert_close(pairs.predicted("--balance"), 2.25);
    let analysis = pairs.analysis();
    assert_eq!(
        (
            text(&analysis, "/findings/0/kind"),
            number(&analysis, "findings.0.rank")
        ),
        ("slow_rank", 3.0)
    );
    assert_close(number(&analysis, "findings.0.gain_s"), 0.75);
}

#[test]
fn pauses_and_late_threads_are_neither_communication_nor_start_up() {
    let paused = "rank,start,end,call,op\n0,0,,init,\n0,1,9,off,pause\n0,10,,finalize,\n";
    assert_eq!(
        common::text::analysis_of(paused)["findings"],
        serde_json::json!([])
    );
    let threaded = common::text::analysis_of(
        "rank,start,end,call,peer,thread\n0,0,,init,,\n1,0,,init,,\n0,1,,send,1,w\n0,0.1,,finalize,,\n1,0,1,recv,0,\n1,2,,finalize,,\n",
    );
    assert_close(number(&threaded, "critical_path.start_up_s"), 0.0);
    common::text::assert_warnings(&threaded, &["a thread's first MPI call"]);
}

#[test]
fn a_report_does_not_replace_a_trace() {
    let table = Table::new(CHAIN);
    assert!(
        run_failing(["analyze", &table.path(), "--html", &table.path()], 2)
            .contains("is no report")
    );
    assert_close(table.predicted(""), 5.0);
}
