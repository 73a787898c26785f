//! Finds out, through the session's folder and with no message, whether ranks are inside the recorder's code.
//!
//! Some rank may run without the recorder, on a host that cannot see the folder, or wait for something that the
//! program does later. So the recorder communicates only among ranks that have all answered here.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use critpath_interface::{Session, agree};

/// How long ranks wait for each other's answers, and for a slow file server.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct Rendezvous {
    session: Session,
    name: String,
    rank: u32,
}

impl Rendezvous {
    /// Answers with `word`. `None` if that fails, or if an earlier job of the same name has answered.
    pub fn answer(session: &Session, name: String, rank: u32, word: u64) -> Option<Self> {
        let call = Self {
            session: session.clone(),
            name,
            rank,
        };
        let _ = fs::create_dir_all(call.folder(word));
        fs::File::create_new(call.folder(word).join(rank.to_string())).ok()?;
        Some(call)
    }

    pub fn session(&self) -> &Session {
        &self.session
    }

    fn folder(&self, word: u64) -> PathBuf {
        self.session
            .folder()
            .join(&self.name)
            .join(format!("{word:x}"))
    }

    /// Who has answered so far, grouped by their words.
    fn answers(&self) -> Vec<Vec<u32>> {
        let entries = |folder| fs::read_dir(folder).into_iter().flatten().flatten();
        let ranks = |word: fs::DirEntry| {
            entries(word.path()).filter_map(|it| it.file_name().to_str()?.parse().ok())
        };
        entries(self.session.folder().join(&self.name))
            .map(|word| ranks(word).collect())
            .collect()
    }

    pub fn has_answered(&self, rank: u32) -> bool {
        let words = fs::read_dir(self.session.folder().join(&self.name))
            .into_iter()
            .flatten()
            .flatten();
        words
            .into_iter()
            .any(|word| word.path().join(rank.to_string()).exists())
    }

    /// All who answered get the same verdict: the first that any of them gives. Only the `leader` can say yes, by
    /// `judge`, which is asked again while it has no answer. `idle` is called meanwhile.
    pub fn verdict(
        &self,
        leader: u32,
        judge: impl Fn(&[Vec<u32>]) -> Option<bool>,
        idle: impl Fn(),
    ) -> bool {
        let key = format!("{}-verdict", self.name);
        let start = Instant::now();
        loop {
            let own = (self.rank == leader)
                .then(|| judge(&self.answers()))
                .flatten();
            let verdict = match own.or((start.elapsed() > PATIENCE).then_some(false)) {
                Some(own) => return self.propose(own),
                None => self.session.agreed(&key),
            };
            if let Some(verdict) = verdict {
                return verdict == "true";
            }
            idle();
            std::thread::sleep(Duration::from_micros(100) + start.elapsed() / 16);
        }
    }

    /// Returns the verdict, which another may have given first.
    pub fn propose(&self, verdict: bool) -> bool {
        let link = self.session.folder().join(format!("{}-verdict", self.name));
        agree(&link, verdict.to_string().as_ref()).is_some_and(|first| first.as_os_str() == "true")
    }
}
