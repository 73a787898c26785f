//! What holds for the command as a whole.

mod common;

use std::process::{Command, Stdio};

use common::{critpath, in_project, number, run_failing, run_json, run_text};

const COMMANDS: [&str; 11] = [
    "demo",
    "record",
    "analyze",
    "compare",
    "whatif",
    "predict",
    "scale",
    "model",
    "export",
    "completions",
    "man",
];

#[test]
fn the_demo_needs_no_mpi_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let output = critpath()
        .arg("demo")
        .env_clear()
        .env("TMPDIR", folder.path())
        .current_dir(folder.path())
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        text.contains("Rank 3 does 1.5") && text.contains("predicted"),
        "{text}"
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    let json = run_json(["demo", "--json"]);
    assert_eq!(
        (
            number(&json, "schema"),
            number(&json, "analysis.messages"),
            number(&json, "prediction.measured.2.ranks")
        ),
        (1.0, 320.0, 4.0)
    );

    let libraries = Command::new("ldd")
        .arg(env!("CARGO_BIN_EXE_critpath"))
        .output()
        .unwrap()
        .stdout;
    let libraries = String::from_utf8(libraries).unwrap();
    assert!(
        libraries.contains("libc") && !libraries.contains("libmpi"),
        "{libraries}"
    );
}

#[test]
fn every_command_has_examples_a_manual_section_and_completions() {
    let (manual, completions) = (run_text(["man"]), run_text(["completions", "bash"]));
    assert!(run_text(["--help"]).contains("Examples:"));
    for command in COMMANDS {
        assert!(
            run_text([command, "--help"]).contains("Example"),
            "{command}"
        );
        assert!(
            manual.contains(&format!(".SH \"CRITPATH {}\"", command.to_uppercase())),
            "{command}"
        );
        assert!(
            completions.contains(&format!("critpath,{command})")),
            "{command}"
        );
    }
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    for arguments in [&["demo"][..], &["demo", "--json"], &["man"], &["--help"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = critpath()
            .args(arguments)
            .stdout(writer)
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        assert_eq!(
            (
                output.status.code(),
                String::from_utf8(output.stderr).unwrap()
            ),
            (Some(0), String::new())
        );
    }
}

#[test]
fn progress_shows_on_a_terminal_only_and_no_color_is_obeyed() {
    let on_terminal = |arguments: &str, no_color: &str| {
        let line = format!(
            "stty cols 100; '{}' {arguments}",
            env!("CARGO_BIN_EXE_critpath")
        );
        let mut terminal = Command::new("script");
        terminal
            .args(["-qec", &line, "/dev/null"])
            .current_dir(in_project(""))
            .env("TERM", "xterm")
            .env("NO_COLOR", no_color);
        String::from_utf8(
            terminal
                .env_remove("CLICOLOR_FORCE")
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    assert!(
        on_terminal("analyze sample-traces/halo-2", "").contains("reading sample-traces/halo-2")
    );
    assert_eq!(
        critpath()
            .arg("analyze")
            .arg(in_project("sample-traces/halo-2"))
            .output()
            .unwrap()
            .stderr,
        b""
    );
    assert!(
        on_terminal("--help", "").contains('\x1b') && !on_terminal("--help", "1").contains('\x1b')
    );
}

#[test]
fn a_wrong_window_or_an_unwritable_report_is_explained() {
    let trace = in_project("sample-traces/halo-2").display().to_string();
    assert!(run_failing(["analyze", &trace, "--from", "1h"], 2).contains("the trace lasts 1.98 s"));
    assert!(run_failing(["analyze", &trace, "--to", "soon"], 2).contains("finalize"));
    assert!(
        run_failing(
            ["analyze", &trace, "--html", "/no/such/folder/report.html"],
            1
        )
        .contains("report.html: cannot be written")
    );
}
