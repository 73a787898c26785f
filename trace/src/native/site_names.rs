//! The file that gives call sites and sampled code their names, so that a trace can be read without its program.

use std::collections::BTreeMap;

use super::{Cursor, Damage, EXTENSION, Record, hash};
use crate::Origin;

pub const SITE_NAMES_FILE: &str = "sites.critpath";
const MAGIC: &[u8; 8] = b"CRITSITE";

/// A module's key, and an address in that module's own ELF addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CodeAddress {
    pub module: u64,
    pub offset: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CodeName {
    pub function: String,
    /// Such as "solve.c:88", or else the module's file.
    pub place: String,
    pub origin: Origin,
}

#[derive(Debug, Default)]
pub struct SiteNames {
    /// By return address.
    pub names: BTreeMap<CodeAddress, String>,
    /// For each sampled address: its function, and then those inlined there.
    pub code: BTreeMap<CodeAddress, Vec<CodeName>>,
    pub warnings: Vec<String>,
}

impl SiteNames {
    /// Each host with a disk of its own leaves such a file, which is named after its lowest rank.
    pub fn file_name(lowest_rank: u32) -> String {
        if lowest_rank == 0 {
            SITE_NAMES_FILE.into()
        } else {
            format!("sites-{lowest_rank}.{EXTENSION}")
        }
    }

    pub fn is_its_name(name: &str) -> bool {
        name.starts_with("sites") && name.rsplit('.').next() == Some(EXTENSION)
    }

    pub fn is_its_file(start: &[u8]) -> bool {
        start.starts_with(MAGIC)
    }

    pub fn encode(self, run: u64) -> Vec<u8> {
        let mut records = Vec::new();
        for (CodeAddress { module, offset }, text) in self.names {
            Record::SiteName {
                module,
                offset,
                text,
            }
            .encode(&mut records);
        }
        for (CodeAddress { module, offset }, names) in self.code {
            for CodeName {
                function,
                place,
                origin,
            } in names
            {
                Record::CodeName {
                    module,
                    offset,
                    function,
                    place,
                    origin: origin as u32,
                }
                .encode(&mut records);
            }
        }
        self.warnings
            .into_iter()
            .for_each(|text| Record::Warning { text }.encode(&mut records));
        [&MAGIC[..], &hash(run, &records).to_le_bytes(), &records].concat()
    }

    /// Adds what a file holds.
    pub fn decode(&mut self, bytes: &[u8], run: u64) -> Result<(), Damage> {
        let cursor = &mut match bytes
            .strip_prefix(MAGIC)
            .and_then(<[u8]>::split_first_chunk)
        {
            Some((&sum, records)) if u64::from_le_bytes(sum) == hash(run, records) => {
                Cursor::new(records)
            }
            _ => return Err("the file is damaged, or belongs to another run"),
        };
        let mut code = BTreeMap::<_, Vec<_>>::new();
        while cursor.remaining() > 0 {
            match Record::decode(cursor)? {
                Some(Record::SiteName {
                    module,
                    offset,
                    text,
                }) => {
                    self.names.insert(CodeAddress { module, offset }, text);
                }
                Some(Record::CodeName {
                    module,
                    offset,
                    function,
                    place,
                    origin,
                }) => {
                    let name = CodeName {
                        function,
                        place,
                        origin: Origin::from_number(origin),
                    };
                    code.entry(CodeAddress { module, offset })
                        .or_default()
                        .push(name);
                }
                Some(Record::Warning { text }) => self.warnings.push(text),
                _ => {}
            }
        }
        self.code.append(&mut code);
        Ok(())
    }
}
