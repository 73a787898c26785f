//! Builds the recorder, a library that is preloaded into MPI programs, for the command to carry.
//!
//! Cargo cannot yet depend on a built library, so a nested cargo builds it. The result is kept under a hash of
//! its sources: one build serves check, clippy, test and release, and any number of checkouts that name the same
//! `CRITPATH_RECORDER_BUILD_DIR`. Whatever goes wrong here, the command still builds.

use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const PACKAGE: &str = "critpath-preload";
const SOURCES: [&str; 5] = [
    "build.rs",
    "instrument/interface",
    "instrument/preload",
    "instrument/recorder",
    "trace",
];
const LOCKED_CRATES: [&str; 3] = ["gimli", "libc", "rustc-hash"];

fn main() {
    let out = PathBuf::from(variable("OUT_DIR"));
    let platform = ["OS", "ARCH"].map(|key| variable(&format!("CARGO_CFG_TARGET_{key}")));
    let (recorder, problem) = if platform != ["linux", "x86_64"] && platform != ["linux", "aarch64"]
    {
        (
            None,
            "recording needs Linux on x86-64 or AArch64".to_owned(),
        )
    } else {
        match Builder::new(&out).build() {
            Ok(path) => (Some(path), String::new()),
            Err(problem) => {
                println!("cargo::warning={problem}");
                // A file that never exists: the next build tries again, as the cause may have been mended.
                println!("cargo::rerun-if-changed={}", out.join("retry").display());
                (None, problem)
            }
        }
    };
    let recorder = recorder.map_or("&[]".into(), |path| format!("include_bytes!({path:?})"));
    let code =
        format!("static RECORDER: &[u8] = {recorder};\nconst BUILD_PROBLEM: &str = {problem:?};\n");
    fs::write(out.join("embedded.rs"), code).expect("OUT_DIR is writable");
}

fn variable(name: &str) -> OsString {
    env::var_os(name).unwrap_or_default()
}

struct Builder {
    out: PathBuf,
    folder: PathBuf,
    key: u64,
}

impl Builder {
    fn new(out: &Path) -> Self {
        println!("cargo::rerun-if-env-changed=CRITPATH_RECORDER_BUILD_DIR");
        let folder = match variable("CRITPATH_RECORDER_BUILD_DIR") {
            // OUT_DIR is TARGET/PROFILE/build/PACKAGE/out.
            named if named.is_empty() => {
                out.ancestors().nth(4).unwrap_or(out).join("recorder-build")
            }
            named => named.into(),
        };
        let mut key = DefaultHasher::new();
        for source in SOURCES {
            println!("cargo::rerun-if-changed={source}");
            hash_files(Path::new(source), &mut key);
        }
        println!("cargo::rerun-if-changed=Cargo.lock");
        let lock = fs::read_to_string("Cargo.lock").unwrap_or_default();
        let is_used = |entry: &&str| {
            LOCKED_CRATES
                .iter()
                .any(|name| entry.contains(&format!("name = \"{name}\"")))
        };
        lock.split("[[package]]")
            .filter(is_used)
            .for_each(|entry| entry.hash(&mut key));
        let version = Command::new(variable("RUSTC"))
            .arg("-vV")
            .output()
            .map(|output| output.stdout)
            .ok();
        (version, variable("TARGET"), variable("RUSTC_LINKER")).hash(&mut key);
        Self {
            out: out.to_owned(),
            folder,
            key: key.finish(),
        }
    }

    /// Returns a copy of the library in OUT_DIR.
    fn build(&self) -> Result<PathBuf, String> {
        let kept = self.folder.join(format!("{PACKAGE}-{:016x}.so", self.key));
        let copy = self.out.join("recorder.so");
        let io = |error| format!("{}: {error}", self.folder.display());
        if !kept.exists() {
            let lock = fs::create_dir_all(&self.folder)
                .and_then(|()| fs::File::create(self.folder.join("lock")));
            let lock = lock.map_err(io)?;
            // Some cluster file systems have no locks, and then no other build is expected.
            let _ = lock.lock();
            if !kept.exists() {
                self.compile()?;
                let built = self
                    .folder
                    .join(variable("TARGET"))
                    .join("recorder/libcritpath_preload.so");
                let partial = kept.with_extension("partial");
                fs::copy(built, &partial)
                    .and_then(|_| fs::rename(partial, &kept))
                    .map_err(io)?;
            }
        }
        fs::copy(kept, &copy).map_err(io)?;
        Ok(copy)
    }

    fn compile(&self) -> Result<(), String> {
        // Cargo judges by modification times, which say nothing when another checkout built last.
        let _ = self
            .cargo("clean")
            .args(["-p", "critpath-interface", "-p", "critpath-recorder"])
            .args(["-p", "critpath-trace"])
            .output();
        let output = self
            .cargo("build")
            .output()
            .map_err(|error| format!("cargo could not be run: {error}"))?;
        if output.status.success() {
            return Ok(());
        }
        let log = String::from_utf8_lossy(&output.stderr);
        let cause = log
            .lines()
            .find(|line| line.starts_with("error"))
            .unwrap_or("cargo failed");
        let log_path = self.folder.join("failure.log");
        let _ = fs::write(&log_path, log.as_bytes());
        Err(format!(
            "the recorder was not built: {cause}; see {}",
            log_path.display()
        ))
    }

    fn cargo(&self, verb: &str) -> Command {
        let mut cargo = Command::new(variable("CARGO"));
        cargo.args([
            verb,
            "--locked",
            "--color=never",
            "--profile=recorder",
            "-p",
            PACKAGE,
        ]);
        cargo
            .arg("--target")
            .arg(variable("TARGET"))
            .arg("--target-dir")
            .arg(&self.folder);
        // The flags of the command's own build are not for a library inside other programs.
        let flags = system_unwinder().map(|path| format!("-Clink-arg={path}"));
        cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.unwrap_or_default());
        cargo
            .env_remove("RUSTC_WORKSPACE_WRAPPER")
            .env("CARGO_BUILD_BUILD_DIR", &self.folder);
        cargo
    }
}

/// zig would link in an unwinder of its own. A program's exceptions pass through the recorder, so it must use theirs.
fn system_unwinder() -> Option<String> {
    variable("RUSTC_LINKER").to_string_lossy().find("zig")?;
    let found = Command::new("cc")
        .arg("-print-file-name=libgcc_s.so.1")
        .output()
        .ok()?;
    Some(String::from_utf8(found.stdout).ok()?.trim().to_owned())
}

fn hash_files(path: &Path, hasher: &mut DefaultHasher) {
    let mut children: Vec<PathBuf> = fs::read_dir(path)
        .into_iter()
        .flatten()
        .flatten()
        .map(|e| e.path())
        .collect();
    children.sort();
    children.iter().for_each(|child| hash_files(child, hasher));
    (path, fs::read(path).ok()).hash(hasher);
}
