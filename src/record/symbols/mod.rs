//! Names call sites and sampled code, from the symbols and the debug information of the program.

mod module;
mod outlined;
mod spelling;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use critpath_parsers::native::Survey;
use critpath_trace::native::{CodeAddress, SiteNames};
use rayon::prelude::*;

use self::module::{Module, Unusable, base_name};

/// Code in a module that cannot be read gets no name.
pub fn name_code(survey: &Survey, paths: &BTreeMap<u64, PathBuf>) -> SiteNames {
    let name_module = |(&key, path): (&u64, &PathBuf)| {
        let own = CodeAddress {
            module: key,
            offset: 0,
        }..=CodeAddress {
            module: key,
            offset: u64::MAX,
        };
        let within =
            |all: &BTreeSet<CodeAddress>| all.range(own.clone()).copied().collect::<Vec<_>>();
        let (sites, sampled, mut found) = (
            within(&survey.call_sites),
            within(&survey.sampled),
            SiteNames::default(),
        );
        let name = base_name(&path.to_string_lossy()).to_owned();
        // The kernel's own library has no file.
        if sites.is_empty() && sampled.is_empty() || name.starts_with("linux-vdso") {
            return found;
        }
        match Module::open(path, key) {
            Ok(module) => {
                found.names.extend(
                    sites
                        .into_iter()
                        .filter_map(|site| Some((site, module.site(site.offset)?))),
                );
                found.code.extend(
                    sampled
                        .into_iter()
                        .map(|address| (address, module.functions(address.offset))),
                );
                outlined::name_after_their_functions(&mut found);
            }
            Err(cause) => {
                let cause = match cause {
                    Unusable::Changed => "was changed while the job ran or since",
                    Unusable::Unreadable => "could not be read after the job",
                };
                found.warnings.push(format!(
                    "{name} {cause}, so its sites are shown as offsets and its functions as one."
                ));
            }
        }
        found
    };
    let join = |mut all: SiteNames, more: SiteNames| {
        all.names.extend(more.names);
        all.code.extend(more.code);
        all.warnings.extend(more.warnings);
        all
    };
    paths
        .par_iter()
        .map(name_module)
        .reduce(SiteNames::default, join)
}
