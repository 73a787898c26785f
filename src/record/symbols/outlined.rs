//! Clang moves a parallel region or a task into a function whose name says nothing, such as `.omp_outlined..3`.

use std::collections::BTreeMap;

use critpath_trace::native::SiteNames;

const OUTLINED: &str = ".omp_";

/// The file and the number of "solve.c:88".
fn line(place: &str) -> Option<(String, u32)> {
    let (file, line) = place.rsplit_once(':')?;
    Some((file.to_owned(), line.parse().ok()?))
}

fn parts(site: &str) -> Option<(&str, &str)> {
    site.strip_suffix(')')?.rsplit_once(" (")
}

/// The site that starts a region is in the region's own function, on the nearest line above. `names` are of one module.
pub fn name_after_their_functions(names: &mut SiteNames) {
    let sites = names
        .names
        .values()
        .filter_map(|site| parts(site))
        .filter(|(function, _)| !function.starts_with(OUTLINED));
    let starts: BTreeMap<_, _> = sites
        .filter_map(|(function, place)| Some((line(place)?, function.to_owned())))
        .collect();
    let owner = |function: &str, place: &str| {
        let line = line(place).filter(|_| function.starts_with(OUTLINED))?;
        starts
            .range(..=line.clone())
            .next_back()
            .filter(|(start, _)| start.0 == line.0)
            .map(|(_, function)| function.clone())
    };
    for site in names.names.values_mut() {
        if let Some(named) = parts(site)
            .and_then(|(function, place)| Some(format!("{} ({place})", owner(function, place)?)))
        {
            *site = named;
        }
    }
    for code in names.code.values_mut().flatten() {
        if let Some(function) = owner(&code.function, &code.place) {
            code.function = function;
        }
    }
}
