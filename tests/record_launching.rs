//! However a job is started, the recorder reaches its ranks, or `record` says why not.

mod common;

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::mpi::{Mpi, Recorded, record, record_command, succeed};
use common::timing::{assert_clocks_agree, clock_doubt_s};
use common::traces::{assert_clean, assert_matched, assert_says, read};
use common::{analyze, critpath, in_project, number};
use critpath_trace::Rank;

/// 10 messages a rank.
fn ordinary(mpi: Mpi) -> Vec<OsString> {
    words![mpi.compile("endings.c"), "ordinary"]
}

fn launched(mpi: Mpi, parts: &[Vec<OsString>]) -> Vec<OsString> {
    [mpi.launcher(), parts.concat()].concat()
}

fn script(folder: &Path, name: &str, body: &str) {
    fs::write(folder.join(name), format!("#!/bin/sh\n{body}\n")).unwrap();
    fs::set_permissions(folder.join(name), fs::Permissions::from_mode(0o755)).unwrap();
}

fn library(mpi: Mpi, source: &str) -> PathBuf {
    mpi.compile_with(source, &["-shared", "-fPIC"])
}

#[test]
fn the_launcher_itself_does_not_load_the_recorder() {
    for mpi in Mpi::installed() {
        let wrapper = words![
            "-np",
            "2",
            "sh",
            "-c",
            r#"! grep -q libcritpath /proc/$PPID/maps && exec "$@""#,
            "sh"
        ];
        assert_clean(
            &record(&launched(mpi, &[wrapper, ordinary(mpi)])).analysis(),
            20,
        );
    }
}

#[test]
fn each_program_of_a_line_is_recorded_also_behind_env() {
    for mpi in Mpi::installed() {
        let line = launched(
            mpi,
            &[
                words!["-np", "1"],
                ordinary(mpi),
                words![":", "-np", "2", "env", "A=1"],
                ordinary(mpi),
            ],
        );
        assert_clean(
            &record(&[words!["env", "B=1"], line].concat()).analysis(),
            30,
        );
    }
}

#[test]
fn a_launcher_inside_a_script_and_no_launcher_at_all_both_work() {
    for mpi in Mpi::installed() {
        let line = [words!["./job"], mpi.case(2, "endings.c", "ordinary")].concat();
        let recorded = Recorded::attempt(&[], &line, |_, folder| script(folder, "job", r#""$@""#));
        assert_clean(&recorded.succeeded().analysis(), 20);
    }
    assert_clean(&record(&ordinary(Mpi::OpenMpi)).analysis(), 10);
}

#[test]
fn the_users_own_preloaded_tool_still_sees_every_call_once() {
    for mpi in Mpi::installed() {
        let tool = library(mpi, "counting_tool.c");
        let assignment = format!("LD_PRELOAD={}", tool.display());
        let option = if mpi == Mpi::OpenMpi {
            words!["-x", assignment]
        } else {
            words!["-genv", "LD_PRELOAD", tool]
        };
        let lines = [
            launched(mpi, &[option, words!["-np", "2"], ordinary(mpi)]),
            launched(mpi, &[words!["-np", "2", "env", assignment], ordinary(mpi)]),
            launched(
                mpi,
                &[
                    words![
                        "-np",
                        "2",
                        "sh",
                        "-c",
                        format!(r#"{assignment} exec "$@""#),
                        "sh"
                    ],
                    ordinary(mpi),
                ],
            ),
            launched(
                mpi,
                &[
                    words![
                        "-np",
                        "2",
                        "sh",
                        "-c",
                        format!(r#"env {assignment} "$@""#),
                        "sh"
                    ],
                    ordinary(mpi),
                ],
            ),
            [
                words!["env", assignment],
                mpi.case(2, "endings.c", "ordinary"),
            ]
            .concat(),
        ];
        for line in lines {
            let recorded = record(&line);
            assert_eq!(
                recorded.stdout.matches("the tool saw 10").count(),
                2,
                "{line:?}"
            );
            assert_clean(&recorded.analysis(), 20);
        }
    }
}

#[test]
fn open_mpis_other_ways_to_name_programs_and_variables_keep_working() {
    let program = format!("{} ordinary", Mpi::OpenMpi.compile("endings.c").display());
    let mpirun = format!("{} --oversubscribe", Mpi::OpenMpi.tool("mpirun").display());
    let cases = [
        ("--app programs".to_owned(), ""),
        (format!("-np 2 --mca mca_base_env_list A=1 {program}"), ""),
        (format!("-np 2 {program}"), "mca_base_env_list = A=1"),
    ];
    for (options, parameters) in cases {
        let line = format!("{mpirun} {options}");
        for line in [
            line.split(' ').map(OsString::from).collect(),
            words!["sh", "-c", line],
        ] {
            let recorded = Recorded::attempt(&[], &line, |command, folder| {
                fs::write(
                    folder.join("programs"),
                    format!("-np 1 {program}\n").repeat(2),
                )
                .unwrap();
                fs::create_dir(folder.join(".openmpi")).unwrap();
                fs::write(folder.join(".openmpi/mca-params.conf"), parameters).unwrap();
                command.env("HOME", folder);
            });
            assert_clean(&recorded.succeeded().analysis(), 20);
        }
    }
}

#[test]
fn a_program_built_with_the_address_sanitizer_still_runs() {
    let line = Mpi::OpenMpi.line(
        2,
        Mpi::OpenMpi.compile_with("endings.c", &["-fsanitize=address"]),
        &["ordinary"],
    );
    let recorded = Recorded::attempt(&[], &line, |command, _| {
        _ = command.env("ASAN_OPTIONS", "detect_leaks=0")
    });
    assert_clean(&recorded.succeeded().analysis(), 20);
}

#[test]
fn paths_may_hold_spaces_and_nothing_is_left_behind() {
    let home = tempfile::tempdir().unwrap();
    let (trace, program) = (
        home.path().join("my run: 1,2"),
        home.path().join("my program"),
    );
    fs::copy(Mpi::OpenMpi.compile("endings.c"), &program).unwrap();
    let line = Mpi::OpenMpi.line(2, &program, &["ordinary"]);
    succeed(record_command(&trace, &[], &line).env("HOME", home.path()));
    assert_clean(&analyze(&trace), 20);
    assert_eq!(
        [home.path(), &trace].map(|folder| fs::read_dir(folder).unwrap().count()),
        [2, 3]
    );
}

/// The hosts are loopback addresses, which the launchers take for other machines.
fn on_two_hosts(mpi: Mpi) -> Vec<OsString> {
    let agent = in_project("tests/programs/remote_shell.sh");
    let options = match mpi {
        Mpi::OpenMpi => {
            let settings = [
                ("btl", "self,tcp"),
                ("btl_tcp_if_include", "lo"),
                ("oob_tcp_if_include", "lo"),
                ("pml", "ob1"),
            ];
            let settings = settings
                .iter()
                .flat_map(|(name, value)| words!["--mca", name, value])
                .collect();
            [
                settings,
                words![
                    "--mca",
                    "plm_rsh_agent",
                    agent,
                    "--host",
                    "127.0.0.2,127.0.0.3"
                ],
            ]
            .concat()
        }
        _ => words![
            "-launcher",
            "ssh",
            "-launcher-exec",
            agent,
            "-iface",
            "lo",
            "-hosts",
            "127.0.0.2,127.0.0.3"
        ],
    };
    launched(mpi, &[options, words!["-np", "2"], ordinary(mpi)])
}

#[test]
fn ranks_on_other_hosts_are_recorded_though_the_environment_is_cleared() {
    for mpi in Mpi::installed() {
        let line = on_two_hosts(mpi);
        let job = format!(r#"{} "$@""#, line[0].display());
        for line in [[&words!["./job"], &line[1..]].concat(), line.clone()] {
            let recorded = Recorded::attempt(&[], &line, |_, folder| script(folder, "job", &job));
            assert!(
                recorded.folder.path().join("127.0.0.3").is_dir(),
                "the agent was not used"
            );
            assert_clean(&recorded.succeeded().analysis(), 20);
        }
    }
}

/// How many of its receives `receiver` entered over `margin_s` before they were sent.
fn awaited_messages(sender: &Rank, receiver: &Rank, margin_s: f64) -> usize {
    let sent = sender
        .sends
        .iter()
        .map(|send| sender.entry(send.post.index()));
    let posted = receiver
        .receives
        .iter()
        .map(|receive| receiver.entry(receive.post.index()));
    let margin_ns = (margin_s * 1e9) as u64;
    sent.zip(posted)
        .filter(|(sent, posted)| posted + margin_ns < *sent)
        .count()
}

#[test]
fn a_shifted_and_drifting_clock_is_corrected() {
    for mpi in Mpi::installed() {
        let turns = words![mpi.compile("endings.c"), "take_turns"];
        let other_host = mpi.compile_with("other_host.c", &["-shared", "-fPIC", "-DEXCESS=50"]);
        let elsewhere = format!("LD_PRELOAD={}", other_host.display());
        let second = words![
            ":",
            "-np",
            "1",
            "env",
            "CRITPATH_CLOCK=monotonic",
            elsewhere
        ];
        let line = launched(mpi, &[words!["-np", "1"], turns.clone(), second, turns]);
        let recorded = record(&line);
        let ranks = read(&recorded.trace).ranks;
        assert_eq!(ranks[1].host, "elsewhere");

        // Uncorrected, half the messages would arrive over 50 ms before they were sent, and the drift adds as much.
        let analysis = recorded.analysis();
        let doubt_s = clock_doubt_s(&recorded.trace, 1);
        assert_matched(&analysis, 60);
        assert_clocks_agree(&analysis, doubt_s);

        // The ranks take turns, so the path holds the 10 ms of work before each message that was waited for.
        let turns = awaited_messages(&ranks[0], &ranks[1], doubt_s)
            + awaited_messages(&ranks[1], &ranks[0], doubt_s);
        let on_path_s = number(&analysis, "critical_path.work_s");
        assert!(
            on_path_s > 0.0099 * turns as f64 - doubt_s,
            "{mpi:?}: {on_path_s} s in {turns} turns"
        );
    }
}

#[test]
fn srun_is_told_to_export_the_recorder() {
    // As Slurm does for `--export=NONE`, this gives its tasks only the variables that the last list assigns.
    let srun = r#"while [ "${1#--export=}" != "$1" ]; do list=${1#--export=}; shift; done
        exec mpirun.openmpi --oversubscribe -np 2 env -u LD_PRELOAD "$list" "$@""#;
    let srun = srun.replace(
        "mpirun.openmpi",
        Mpi::OpenMpi.tool("mpirun").to_str().unwrap(),
    );
    let line = [words!["./srun", "--export=NONE"], ordinary(Mpi::OpenMpi)].concat();
    let recorded = Recorded::attempt(&[], &line, |_, folder| script(folder, "srun", &srun));
    assert_clean(&recorded.succeeded().analysis(), 20);
}

#[test]
fn a_rank_without_the_recorder_does_not_hang_the_others() {
    let mpi = Mpi::OpenMpi;
    let bare = words![":", "-np", "1", "env", "-u", "LD_PRELOAD"];
    let recorded = record(&launched(
        mpi,
        &[words!["-np", "2"], ordinary(mpi), bare, ordinary(mpi)],
    ));
    assert_says(&recorded.stderr, "only 2 of 3 ranks were recorded");
    assert_says(&recorded.analysis()["warnings"], "no file for rank 2");
}

#[track_caller]
fn assert_unrecorded(line: &[OsString], reason: &str) {
    let recorded = record(line);
    assert_says(&recorded.stderr, reason);
    assert_eq!(
        recorded.stderr.matches("critpath: ").count(),
        1,
        "{}",
        recorded.stderr
    );
    assert!(!recorded.trace.exists());
}

#[test]
fn a_job_that_cannot_be_recorded_runs_and_is_told_why() {
    let mpi = Mpi::OpenMpi;
    assert_unrecorded(&mpi.line(2, "true", &[]), "no process called MPI_Init");

    let folder = tempfile::tempdir().unwrap();
    let build = |flags: &[&str]| succeed(Command::new("cc").current_dir(folder.path()).args(flags));
    let source = in_project("tests/programs/not_mpi.c").display().to_string();
    build(&["-static", "-o", "static", &source]);
    assert_unrecorded(
        &mpi.line(2, folder.path().join("static"), &[]),
        "static is statically linked",
    );
    build(&["-shared", "-fPIC", "-o", "libother.so", &source]);
    build(&["-o", "other", "-L.", "-lother", "-Wl,-rpath,$ORIGIN"]);
    assert_unrecorded(
        &mpi.line(2, folder.path().join("other"), &[]),
        "libother.so, whose ABI is not",
    );

    if Mpi::installed().contains(&Mpi::Mpich) {
        let line = launched(mpi, &[words!["-np", "2"], ordinary(Mpi::Mpich)]);
        assert_unrecorded(&line, "each runs alone as rank 0 of 1");
    }
}

#[test]
fn only_the_first_job_of_a_script_is_recorded() {
    let line = [
        words!["sh", "-c", r#"$0 "$@" && $0 "$@""#],
        Mpi::OpenMpi.case(2, "endings.c", "ordinary"),
    ]
    .concat();
    let recorded = record(&line);
    assert_says(&recorded.stderr, "more than one MPI job");
    assert_clean(&recorded.analysis(), 20);
}

#[test]
fn a_trace_is_never_overwritten() {
    let line = Mpi::OpenMpi.case(1, "endings.c", "ordinary");
    let first = record(&line);
    let again = record_command(&first.trace, &[], &line).output().unwrap();
    assert_eq!((again.status.code(), again.stdout.len()), (Some(1), 0));
    assert_says(
        &String::from_utf8_lossy(&again.stderr),
        "already holds a trace",
    );
    for name in ["critpath-trace", "critpath-trace-2"] {
        succeed(
            common::mpi::allow_root(&mut critpath())
                .current_dir(first.folder.path())
                .arg("record")
                .args(&line),
        );
        assert_clean(&analyze(&first.folder.path().join(name)), 10);
    }
}

#[test]
fn the_job_keeps_its_input_output_and_status() {
    let recorded = Recorded::attempt(
        &[],
        &words!["sh", "-c", "cat; exit 5"],
        |command, folder| {
            fs::write(folder.join("input"), "text").unwrap();
            command.stdin(fs::File::open(folder.join("input")).unwrap());
        },
    );
    assert_eq!(
        (recorded.status, recorded.stdout.as_str()),
        (Some(5), "text")
    );
    let missing = Recorded::attempt(&[], &words!["no-such-launcher"], |_, _| ());
    assert_eq!(missing.status, Some(1));
    assert_says(&missing.stderr, "cannot run no-such-launcher");
}
