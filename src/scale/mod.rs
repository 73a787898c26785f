//! Records a program at several numbers of ranks.

mod folder;
pub mod news;

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::time::Instant;

use rustix::fs::{SeekFrom, seek};

pub use self::folder::runs_in;
use self::folder::{Folder, provisional};
use self::news::{News, Step};
use crate::record::{self, Recording};
use crate::wording::units::counted;
use crate::{Error, Result};

const PLACEHOLDER: &[u8] = b"{ranks}";

pub struct Sweep<'a> {
    /// The launcher's command line, with the placeholder.
    pub line: &'a [OsString],
    pub ranks: &'a [u32],
    pub repeats: u32,
    pub folder: Option<&'a Path>,
    /// Whether to record CPU times. None for wherever ranks outnumber this machine's cores.
    pub cpu_time: Option<bool>,
    /// Takes progress and warnings.
    pub tell: &'a dyn Fn(News),
}

fn substituted(word: &OsString, ranks: u32) -> OsString {
    let (mut rest, mut done) = (word.as_bytes(), Vec::new());
    while let Some(at) = rest
        .windows(PLACEHOLDER.len())
        .position(|part| part == PLACEHOLDER)
    {
        done.extend(rest[..at].iter().copied().chain(ranks.to_string().bytes()));
        rest = &rest[at + PLACEHOLDER.len()..];
    }
    OsString::from_vec([&done, rest].concat())
}

fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}

/// Runs `job` with its standard output in a file, because ours is for the result alone.
fn with_output_in<T>(path: &Path, job: impl FnOnce() -> T) -> io::Result<T> {
    io::stdout().flush()?;
    let own = rustix::io::fcntl_dupfd_cloexec(io::stdout(), 3)?;
    rustix::stdio::dup2_stdout(std::fs::File::create(path)?)?;
    let result = job();
    rustix::stdio::dup2_stdout(own)?;
    Ok(result)
}

impl Sweep<'_> {
    /// Records the runs that the folder lacks, and returns the traces of all.
    pub fn run(&self) -> Result<Vec<PathBuf>> {
        if self.line.iter().all(|word| substituted(word, 1) == *word) {
            let example = "critpath scale --ranks 1,2,4 -- mpirun -np {ranks} ./app";
            return Err(Error::Usage(format!(
                "the command must hold {{ranks}}, as in `{example}`"
            )));
        }
        let folder = Folder::open(self.folder, self.line)?;
        // Each round visits every count, so that a slow spell of the machine does not fall on one of them.
        let rounds = (1..=self.repeats)
            .flat_map(|repeat| self.ranks.iter().map(move |&ranks| (ranks, repeat)));
        let runs: Vec<_> = rounds
            .map(|(ranks, repeat)| (ranks, repeat, folder.run(ranks, repeat)))
            .collect();
        let kept = runs.iter().filter(|(.., trace)| trace.is_dir()).count();
        (self.tell)(News::Begins {
            folder: &folder.path,
            runs: runs.len(),
            kept,
        });
        let input = seek(io::stdin(), SeekFrom::Current(0));
        let lacking = runs.iter().filter(|(.., trace)| !trace.is_dir());
        for (number, &(ranks, repeat, ref trace)) in (kept + 1..).zip(lacking) {
            let step = Step {
                number,
                runs: runs.len(),
            };
            let start = Instant::now();
            (self.tell)(News::RunBegins {
                step,
                ranks,
                repeat,
            });
            // Input from a file is read afresh by every run.
            let _ = input.and_then(|start| seek(io::stdin(), SeekFrom::Start(start)));
            self.record(ranks, trace)?;
            let elapsed_s = start.elapsed().as_secs_f64();
            (self.tell)(News::RunEnded { step, elapsed_s });
        }
        Ok(runs.into_iter().map(|(.., trace)| trace).collect())
    }

    fn record(&self, ranks: u32, trace: &Path) -> Result<()> {
        let line: Vec<_> = self
            .line
            .iter()
            .map(|word| substituted(word, ranks))
            .collect();
        let options = record::Options {
            cpu_time: self.cpu_time.unwrap_or(ranks > cores()),
            sample_rate: critpath_interface::USUAL_SAMPLE_RATE,
            limits: Default::default(),
        };
        let (attempt, log) = (provisional(trace), trace.with_extension("log"));
        let warn = |warning: &str| (self.tell)(News::OfRecorder(warning));
        let recording = with_output_in(&log, || {
            record::record(Some(attempt.clone()), &line, options, &warn)
        });
        let Recording {
            status,
            trace: survey,
            ..
        } = recording.map_err(|error| Error::at(&log, error))??;
        let problem = match (status.code, survey) {
            (0, Some(survey)) if survey.finished == survey.ranks => {
                if survey.ranks != ranks {
                    (self.tell)(News::OtherRanks {
                        asked: ranks,
                        started: survey.ranks,
                    });
                }
                return std::fs::rename(&attempt, trace).map_err(|error| Error::at(trace, error));
            }
            (0, _) => "left no complete trace".to_owned(),
            (status, None) if ranks > cores() => {
                format!(
                    "ended with status {status} (Open MPI needs --oversubscribe for more ranks than cores)"
                )
            }
            (status, _) => format!("ended with status {status}"),
        };
        Err(Error::Input(format!(
            "the run on {} {problem}; its output is in {}. Finished runs are kept, and the same command carries on \
             from here",
            counted(ranks.into(), "rank"),
            log.display()
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_placeholder_is_replaced_wherever_it_stands() {
        assert_eq!(
            substituted(&"--grid={ranks}x{ranks}{rank}".into(), 12),
            "--grid=12x12{rank}"
        );
    }
}
