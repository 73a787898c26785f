//! Knows the files that critpath does not read, so that they can be refused by name.

/// Each format's name with what to do about it, and the ways in which its files begin. All words of one way must occur.
const FORMATS: [(&str, &[&[&str]]); 6] = [
    (
        "a Chrome or Kineto (PyTorch) JSON trace, which critpath does not read since it does not pair messages; record the run with `critpath record`",
        &[
            &["\"traceEvents\""],
            &["\"ph\"", "\"ts\"", "\"pid\""],
            &["\"schemaVersion\"", "\"deviceProperties\""],
        ],
    ),
    (
        "a DUMPI trace, which critpath does not read; convert it with SST's dumpi2otf2",
        &[
            &["numprocs=", "fileprefix="],
            &[" entering at walltime ", " cputime "],
        ],
    ),
    (
        "a GOAL schedule, which has no measured times and which critpath does not read",
        &[&["num_ranks ", "rank 0 {"]],
    ),
    (
        "a Cube profile, which holds sums and no events; run Score-P with SCOREP_ENABLE_TRACING=true, and give the OTF2 archive",
        &[
            &["anchor.xml", "ustar"],
            &[".index\0", "ustar"],
            &[".data\0", "ustar"],
            &["<cube version="],
        ],
    ),
    (
        "an MPE log (CLOG-2 or SLOG-2), which critpath does not read",
        &[&["CLOG-02."], &["SLOG 2.0"]],
    ),
    (
        "an Nsight Systems report, which critpath does not read",
        &[&["NVIDIA Tegra Profiler Report"]],
    ),
];

/// What a file that starts with this text is, if that is a known format of another tool.
pub fn known_format(head: &str) -> Option<String> {
    let start = &head[..(0..=head.len().min(8192))
        .rfind(|&at| head.is_char_boundary(at))
        .unwrap_or(0)];
    let is_dumpi = start.chars().take(8).collect::<String>().ends_with("DUMPI");
    let fits = |(name, ways): &&(&str, &[&[&str]])| {
        is_dumpi && name.contains("DUMPI")
            || ways
                .iter()
                .any(|words| words.iter().all(|word| start.contains(word)))
    };
    FORMATS
        .iter()
        .find(fits)
        .map(|(name, _)| format!("this is {name}"))
}

/// Why a file that starts with this text is no table in plain text.
pub fn objection(head: &str) -> Option<String> {
    let plain = match head.trim().is_empty() {
        true => Some("the file is empty"),
        false if is_spreadsheet(head) => Some(
            "this is a spreadsheet or a zip archive; `critpath predict` takes a sheet of timings, and a table of events must be saved as CSV",
        ),
        false => is_binary(head).then_some("this is a binary file of an unknown format"),
    };
    known_format(head).or(plain.map(str::to_owned))
}

pub fn is_spreadsheet(head: &str) -> bool {
    head.starts_with("PK\x03\x04")
        || head.chars().nth(2) == Some('\x11')
            && !head.starts_with(|letter: char| letter.is_ascii())
}

/// Fixed-width exports leave a stray zero byte after a text, so a few control characters are allowed.
pub fn is_binary(head: &str) -> bool {
    let start = &head.as_bytes()[..head.len().min(4096)];
    start.iter().filter(|&&byte| byte < b'\t').count() > start.len() / 16
}
