//! Records and predicts through the `critpath` command, as a user would.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub struct Lab {
    /// Where cargo put this program, `critpath` and the examples.
    programs: PathBuf,
    traces: TempDir,
    recorded: Cell<usize>,
}

/// A prediction in seconds, with its 90% interval.
#[derive(Clone, Copy)]
pub struct Predicted {
    pub time: f64,
    pub low: f64,
    pub high: f64,
}

pub fn number(json: &Value, pointer: &str) -> Result<f64> {
    Ok(json
        .pointer(pointer)
        .and_then(Value::as_f64)
        .ok_or_else(|| format!("critpath gave no {pointer}"))?)
}

/// The launcher for more ranks than cores.
pub fn crowded(ranks: u32) -> String {
    format!("mpirun --oversubscribe --bind-to none --mca mpi_yield_when_idle 1 -np {ranks}")
}

fn output_of(command: &mut Command) -> Result<Vec<u8>> {
    command
        .env("OMPI_ALLOW_RUN_AS_ROOT", "1")
        .env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1");
    let output = command.stdin(Stdio::null()).output()?;
    if !output.status.success() {
        return Err(format!(
            "{command:?} failed: {}",
            String::from_utf8_lossy(&output.stderr)
        )
        .into());
    }
    Ok(output.stdout)
}

pub fn shell(folder: &Path, line: &str) -> Result<String> {
    Ok(String::from_utf8_lossy(&output_of(
        Command::new("sh").args(["-c", line]).current_dir(folder),
    )?)
    .into_owned())
}

impl Lab {
    pub fn new() -> Result<Self> {
        let programs = std::env::current_exe()?.with_file_name("");
        if !programs.join("critpath").is_file() || !programs.join("phases").is_file() {
            return Err(format!(
                "{} lacks critpath or its examples; build those first",
                programs.display()
            )
            .into());
        }
        Ok(Self {
            programs,
            traces: tempfile::tempdir()?,
            recorded: Cell::new(0),
        })
    }

    fn output(&self, prepare: impl FnOnce(&mut Command) -> &mut Command) -> Result<Vec<u8>> {
        output_of(prepare(&mut Command::new(self.programs.join("critpath"))))
    }

    /// Records `job`, whose first word may name an example. Words are separated by spaces.
    pub fn record(&self, options: &str, launcher: &str, job: &str) -> Result<PathBuf> {
        self.record_in(self.traces.path(), options, launcher, job)
    }

    /// A working folder that goes with the traces.
    pub fn folder(&self, name: &str) -> Result<PathBuf> {
        let folder = self.traces.path().join(name);
        Ok(std::fs::create_dir_all(&folder).map(|()| folder)?)
    }

    pub fn record_in(
        &self,
        folder: &Path,
        options: &str,
        launcher: &str,
        job: &str,
    ) -> Result<PathBuf> {
        let trace = self
            .traces
            .path()
            .join(self.recorded.replace(self.recorded.get() + 1).to_string());
        let (name, arguments) = job.split_once(' ').unwrap_or((job, ""));
        let program = Some(self.programs.join(name))
            .filter(|path| path.is_file())
            .unwrap_or(name.into());
        self.output(|command| {
            command
                .current_dir(folder)
                .args(["record", "-o"])
                .arg(&trace)
                .args(options.split_whitespace())
                .arg("--");
            command
                .args(launcher.split_whitespace())
                .arg(program)
                .args(arguments.split_whitespace())
        })?;
        Ok(trace)
    }

    pub fn json(&self, words: &str, inputs: &[impl AsRef<Path>]) -> Result<Value> {
        let inputs = inputs.iter().map(AsRef::as_ref);
        let output = self.output(|command| {
            command
                .args(words.split_whitespace())
                .args(inputs)
                .arg("--json")
        })?;
        Ok(serde_json::from_slice(&output)?)
    }

    pub fn elapsed(&self, trace: &Path) -> Result<f64> {
        number(&self.json("analyze", &[trace])?, "/elapsed_s")
    }

    pub fn predict(
        &self,
        inputs: &[impl AsRef<Path>],
        ranks: u32,
        options: &str,
    ) -> Result<Predicted> {
        let json = self.json(&format!("predict --ranks {ranks} {options}"), inputs)?;
        let of = |key: &str| number(&json, &format!("/prediction/0/{key}"));
        Ok(Predicted {
            time: of("elapsed_s")?,
            low: of("low_s")?,
            high: of("high_s")?,
        })
    }

    /// Predicts a sleeping job on `to` ranks from one run on `from`, and measures it. `seeds` are for those runs.
    pub fn extrapolate(
        &self,
        job: &str,
        from: u32,
        to: u32,
        seeds: [u64; 2],
    ) -> Result<(Predicted, f64)> {
        let record =
            |ranks, seed| self.record("", &crowded(ranks), &format!("{job} --sleep --seed {seed}"));
        let options = if job.contains("--weak") { "--weak" } else { "" };
        Ok((
            self.predict(&[record(from, seeds[0])?], to, options)?,
            self.elapsed(&record(to, seeds[1])?)?,
        ))
    }
}
