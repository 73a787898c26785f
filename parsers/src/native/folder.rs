//! Finds the files of a trace.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use critpath_trace::native::{FileHeader, SiteNames, is_rank_file, rank_of_file_name};

use super::file::{RankFile, first_bytes, read_header};
use crate::ReadError;

pub struct Folder {
    pub path: PathBuf,
    /// Each rank's file and its size. Never empty.
    files: BTreeMap<u32, (PathBuf, u64)>,
    name_files: Vec<PathBuf>,
    /// That of the lowest rank.
    header: FileHeader,
}

impl Folder {
    /// Takes a trace's folder or any of its files. `None` if `path` is neither.
    pub fn find(path: &Path) -> Result<Option<Self>, ReadError> {
        if path.is_dir() {
            return Self::list(path, None);
        }
        let start = first_bytes(path)?;
        let folder = path
            .parent()
            .filter(|parent| !parent.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        if SiteNames::is_its_file(&start) {
            Self::list(folder, None)
        } else if is_rank_file(&start) || by_name(path).is_some() {
            Self::list(folder, Some((path, read_header(path)?)))
        } else {
            Ok(None)
        }
    }

    /// A file with the recorder's own name is not opened here, so that each share of a large trace opens only its own.
    fn list(folder: &Path, given: Option<(&Path, FileHeader)>) -> Result<Option<Self>, ReadError> {
        let unreadable = |error| ReadError::new(folder, error);
        let mut paths: Vec<PathBuf> = fs::read_dir(folder)
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect())
            .map_err(unreadable)?;
        paths.sort();
        let has_usual_names = given.map_or(
            paths.iter().any(|path| by_name(path).is_some()),
            |(path, _)| by_name(path).is_some(),
        );
        let by_content = |path: &Path| {
            let header = path.is_file().then(|| read_header(path).ok())??;
            given
                .is_none_or(|(_, given)| given.run == header.run)
                .then_some(header.rank)
        };
        let mut files = BTreeMap::new();
        for path in &paths {
            let Some(rank) = (if has_usual_names {
                by_name(path)
            } else {
                by_content(path)
            }) else {
                continue;
            };
            let size = fs::metadata(path)
                .map_err(|error| ReadError::new(path, error))?
                .len();
            files.entry(rank).or_insert((path.clone(), size));
        }
        if let Some((path, header)) = given {
            files
                .entry(header.rank)
                .and_modify(|file| file.0 = path.to_owned());
        }
        let Some((first, _)) = files.values().next() else {
            return Ok(None);
        };
        paths.retain(|path| {
            path.file_name()
                .and_then(|name| name.to_str())
                .is_some_and(SiteNames::is_its_name)
        });
        let found = Self {
            path: folder.to_owned(),
            header: read_header(first)?,
            files,
            name_files: paths,
        };
        // Opening refuses a rank that the run does not have.
        found
            .files
            .keys()
            .next_back()
            .map(|&last| found.open(last))
            .transpose()?;
        Ok(Some(found))
    }

    pub fn ranks(&self) -> u32 {
        self.header.ranks
    }

    pub fn sizes(&self) -> Vec<u64> {
        (0..self.ranks())
            .map(|rank| self.files.get(&rank).map_or(0, |file| file.1))
            .collect()
    }

    pub fn missing_ranks(&self) -> Vec<u32> {
        (0..self.ranks())
            .filter(|rank| !self.files.contains_key(rank))
            .collect()
    }

    pub fn open(&self, rank: u32) -> Result<Option<RankFile>, ReadError> {
        let Some((path, _)) = self.files.get(&rank) else {
            return Ok(None);
        };
        let file = RankFile::open(path)?;
        if (file.header.run, file.header.ranks) != (self.header.run, self.header.ranks) {
            Err(ReadError::new(
                path,
                "the file is of another run than the others in its folder",
            ))
        } else if file.header.rank != rank {
            Err(ReadError::new(
                path,
                format_args!("the file holds rank {}, against its name", file.header.rank),
            ))
        } else {
            Ok(Some(file))
        }
    }

    pub fn open_first(&self) -> Result<RankFile, ReadError> {
        let rank = self.files.keys().next().copied().unwrap_or_default();
        self.open(rank)?
            .ok_or_else(|| ReadError::new(&self.path, "the folder holds no rank's file"))
    }

    pub fn run(&self) -> u64 {
        self.header.run
    }

    pub fn lowest_rank(&self) -> u32 {
        self.header.rank
    }

    /// Empty if `critpath record` did not live to write them.
    pub fn site_names(&self) -> SiteNames {
        let mut names = SiteNames::default();
        for path in &self.name_files {
            let bytes = fs::read(path).map_err(|error| ReadError::new(path, error));
            let decode = |bytes: Vec<u8>| {
                names
                    .decode(&bytes, self.run())
                    .map_err(|damage| ReadError::new(path, damage))
            };
            if let Err(error) = bytes.and_then(decode) {
                names
                    .warnings
                    .push(format!("{error}. Call sites are shown as offsets."));
            }
        }
        names
    }
}

fn by_name(path: &Path) -> Option<u32> {
    rank_of_file_name(path.file_name()?.to_str()?)
}
