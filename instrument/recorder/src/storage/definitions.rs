//! The stream of what calls refer to, and the numbers that it has given out.

use critpath_trace::native::{Record, hash};
use rustc_hash::{FxHashMap, FxHashSet};

use super::stream::Stream;

pub struct Definitions {
    stream: Stream,
    sites: FxHashMap<Site, u32>,
    /// By their keys.
    modules: FxHashMap<u64, u32>,
    names: u64,
    warnings: FxHashSet<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Site {
    function: &'static str,
    module: Option<u32>,
    /// In the module. For a place in an interpreted program, a hash of its text.
    offset: u64,
}

impl Definitions {
    pub fn new(stream: Stream) -> Self {
        Self {
            stream,
            sites: FxHashMap::default(),
            modules: FxHashMap::default(),
            names: 0,
            warnings: FxHashSet::default(),
        }
    }

    pub fn write(&mut self, record: &Record) {
        self.stream.write(record);
    }

    pub fn module(&mut self, key: u64, name: String) -> u32 {
        let next = self.modules.len() as u32;
        *self.modules.entry(key).or_insert_with(|| {
            self.stream.write(&Record::Module { key, name });
            next
        })
    }

    pub fn site(&mut self, function: &'static str, module: Option<u32>, offset: u64) -> u32 {
        let next = self.sites.len() as u32;
        let site = Site {
            function,
            module,
            offset,
        };
        *self.sites.entry(site).or_insert_with(|| {
            self.stream.write(&Record::Site {
                function: function.to_owned(),
                module,
                offset,
            });
            next
        })
    }

    /// A site in an interpreted program, whose place is this text.
    pub fn named_site(&mut self, function: &'static str, text: String) -> u32 {
        let next = self.sites.len() as u32;
        // A compiled site with no module has offset 0.
        let site = self.site(function, None, hash(0, text.as_bytes()) | 1);
        if site == next {
            self.write(&Record::SitePlace { site, text });
        }
        site
    }

    pub fn name(&mut self, text: String) -> u64 {
        self.write(&Record::Name { text });
        self.names += 1;
        self.names - 1
    }

    /// Tells whoever reads the trace, once.
    pub fn warn(&mut self, text: &str) {
        if !self.warnings.contains(text) {
            self.warnings.insert(text.to_owned());
            let text = text.to_owned();
            self.write(&Record::Warning { text });
        }
    }

    pub fn close(&mut self) {
        self.stream.close();
    }
}
