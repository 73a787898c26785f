//! The decoder against `otf2-print`, record by record.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::encoding::for_each_record;
use super::location::{Clock, LocalDefinitions};
use super::records::{Mpi, Record, record};
use super::{Archive, find_anchor};

/// A record's name, and its time followed by the numbers that we decode.
type Row = (String, Vec<u64>);

fn decoded(archive: &Archive, location: u64) -> Vec<Row> {
    let local = LocalDefinitions::read(&archive.anchor, location).unwrap();
    let (mut clock, mut now, mut rows) = (Clock::new(&archive.definitions, &local), 0, Vec::new());
    let comm = |id| local.communicators.global(id);
    let path = archive.anchor.location_file(location, "evt");
    let outcome = for_each_record(
        &path,
        archive.anchor.event_chunk_bytes,
        &mut Vec::new(),
        |kind, input, order| {
            let (rest, record) = record(kind, input, order)?;
            let (name, numbers, request) = match record {
                Record::Time(ticks) => {
                    now = clock.corrected(ticks);
                    return Ok((rest, ()));
                }
                // A list of attributes belongs to the next record.
                Record::Other if kind == 6 => return Ok((rest, ())),
                Record::Enter(id) => ("ENTER", vec![local.regions.global(id)], None),
                Record::Leave(id) => ("LEAVE", vec![local.regions.global(id)], None),
                Record::Mpi(Mpi::Send { to, bytes, request }) => (
                    "SEND",
                    vec![to.peer, comm(to.communicator), to.tag, bytes],
                    request,
                ),
                Record::Mpi(Mpi::Receive { from, request }) => (
                    "RECV",
                    vec![from.peer, comm(from.communicator), from.tag],
                    request,
                ),
                Record::Mpi(Mpi::SendComplete { request }) => {
                    ("MPI_ISEND_COMPLETE", vec![], Some(request))
                }
                Record::Mpi(Mpi::ReceivePost { request }) => {
                    ("MPI_IRECV_REQUEST", vec![], Some(request))
                }
                Record::Mpi(Mpi::CollectivePost { request }) => {
                    ("NON_BLOCKING_COLLECTIVE_REQUEST", vec![], Some(request))
                }
                Record::Mpi(Mpi::Collective { end, request }) => {
                    let root = Some(end.root).filter(|&root| root != u64::MAX);
                    (
                        "COLLECTIVE",
                        [comm(end.communicator)]
                            .into_iter()
                            .chain(root)
                            .chain([end.sent, end.received])
                            .collect(),
                        request,
                    )
                }
                _ => ("other", vec![], None),
            };
            rows.push((
                name.to_owned(),
                [now].into_iter().chain(numbers).chain(request).collect(),
            ));
            Ok((rest, ()))
        },
    );
    outcome.unwrap();
    rows
}

fn printed(anchor: &Path, location: u64) -> Vec<Row> {
    let output = Command::new("otf2-print")
        .arg("-L")
        .arg(location.to_string())
        .arg(anchor)
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    let row = |line: &str| {
        let mut words = line.split_whitespace();
        let (name, time) = (words.next()?, words.nth(1)?.parse::<u64>().ok()?);
        let (name, labels): (_, &[&str]) = match name {
            "ENTER" | "LEAVE" => (name, &["Region"]),
            "MPI_SEND" | "MPI_ISEND" => (
                "SEND",
                &["Receiver", "Communicator", "Tag", "Length", "Request"],
            ),
            "MPI_RECV" | "MPI_IRECV" => ("RECV", &["Sender", "Communicator", "Tag", "Request"]),
            "MPI_ISEND_COMPLETE" | "MPI_IRECV_REQUEST" | "NON_BLOCKING_COLLECTIVE_REQUEST" => {
                (name, &["Request"])
            }
            "MPI_COLLECTIVE_END" | "NON_BLOCKING_COLLECTIVE_COMPLETE" => (
                "COLLECTIVE",
                &["Communicator", "Root", "Sent", "Received", "Request"],
            ),
            _ => ("other", &[]),
        };
        let value = |label: &&str| {
            let (_, value) = line.split_once(&format!("{label}: "))?;
            let digits = if value.starts_with('"') {
                value.split_once("\" <")?.1
            } else {
                value
            };
            digits
                .split(|c: char| !c.is_ascii_digit())
                .next()?
                .parse::<u64>()
                .ok()
        };
        Some((
            name.to_owned(),
            [time]
                .into_iter()
                .chain(labels.iter().filter_map(value))
                .collect(),
        ))
    };
    text.lines()
        .filter(|line| line.starts_with(|c: char| c.is_ascii_uppercase()))
        .filter_map(row)
        .collect()
}

/// Returns the number of records.
fn assert_decodes_as_printed(folder: &Path) -> usize {
    let anchor = find_anchor(folder).unwrap().unwrap();
    let archive = Archive::open(&anchor).unwrap();
    let compare = |&location: &u64| {
        let (ours, theirs) = (decoded(&archive, location), printed(&anchor, location));
        assert_eq!(
            ours.len(),
            theirs.len(),
            "{}, location {location}",
            folder.display()
        );
        ours.iter()
            .zip(&theirs)
            .for_each(|(ours, theirs)| assert_eq!(ours, theirs, "{}", folder.display()));
        ours.len()
    };
    archive
        .processes
        .iter()
        .flat_map(|process| &process.threads)
        .map(compare)
        .sum()
}

fn written(folder: &Path, steps: &str) -> PathBuf {
    let (writer, archive) = (folder.join("writer"), folder.join("archive"));
    let source = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/programs/otf2_writer.c"
    );
    assert!(
        Command::new("cc")
            .args([source, "-lopen-trace-format2", "-o"])
            .arg(&writer)
            .status()
            .unwrap()
            .success()
    );
    assert!(
        Command::new(writer)
            .arg(&archive)
            .args(["2", steps, "rich"])
            .output()
            .unwrap()
            .status
            .success()
    );
    archive
}

#[test]
fn files_of_many_chunks_decode_as_otf2_print_shows_them() {
    let folder = tempfile::tempdir().unwrap();
    let archive = written(folder.path(), "6000");
    assert!(archive.join("ring/1.evt").metadata().unwrap().len() > 3 << 18);
    assert!(assert_decodes_as_printed(&archive) > 200_000);
}

#[test]
fn big_endian_files_decode_as_otf2_print_shows_them() {
    let folder = tempfile::tempdir().unwrap();
    let archive = written(folder.path(), "1");
    let header = [&[3, 0x23][..], &1u64.to_be_bytes(), &2u64.to_be_bytes()].concat();
    let send = [14, 13, 1, 1, 2, 0x02, 0xbc, 2, 1, 2, 4, 1, 2, 3, 4];
    let events = [
        &header[..],
        &[5],
        &0x0102_0304u64.to_be_bytes(),
        &[12, 1, 4],
        &send,
        &[2, 1],
    ]
    .concat();
    std::fs::write(archive.join("ring/0.evt"), events).unwrap();
    assert_decodes_as_printed(&archive);
    let rows = decoded(&Archive::open(&archive.join("ring.otf2")).unwrap(), 0);
    assert_eq!(
        rows[1],
        (
            "SEND".to_owned(),
            vec![0x0102_0304, 1, 1, 0x0102, 0x0102_0304]
        )
    );
}

#[test]
fn the_public_archives_decode_as_otf2_print_shows_them() {
    let Ok(archives) = std::fs::read_dir(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../shared/traces/otf2"
    )) else {
        return writeln!(
            std::io::stderr(),
            "skipped: ../shared/traces/otf2 is absent"
        )
        .unwrap();
    };
    assert!(
        archives
            .map(|archive| assert_decodes_as_printed(&archive.unwrap().path()))
            .sum::<usize>()
            > 0
    );
}
