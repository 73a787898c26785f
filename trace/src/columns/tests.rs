use rand::prelude::*;

use super::*;
use crate::SiteId;

impl Fields for [u64; 4] {
    fn to_fields(self) -> Self {
        self
    }

    fn from_fields(fields: Self) -> Self {
        fields
    }
}

/// Of up to `bits` bits, and often at the edge of a width.
fn number(random: &mut StdRng, bits: u32) -> u64 {
    let most = u64::MAX.unbounded_shr(64 - random.random_range(0..=bits));
    [most, most.saturating_add(1), random.random_range(0..=most)][random.random_range(0..3)]
}

#[test]
fn a_packed_list_gives_back_any_values() {
    let random = &mut StdRng::seed_from_u64(1);
    for length in [0, 1, 127, 128, 129, 700].into_iter().cycle().take(300) {
        let ranges = [(); 4].map(|()| (number(random, 64), random.random_range(0..=64)));
        let row = |_| ranges.map(|(least, bits)| least.wrapping_add(number(random, bits)));
        let rows: Vec<_> = (0..length).map(row).collect();
        for packed in [Packed::from(rows.clone()), rows.iter().copied().collect()] {
            assert!(packed.iter().eq(rows.iter().copied()));
            assert!(packed.iter().rev().eq(rows.iter().rev().copied()));
            assert_eq!(packed.get(length), None);
        }
    }
}

#[test]
fn a_field_takes_the_bytes_of_its_range_and_not_of_its_size() {
    let packed: Packed<_> = (0..12_800)
        .map(|index| [(1 << 60) + index, 7, index % 2 * 300, u64::MAX])
        .collect();
    assert_eq!(packed.place_of(12_799), 3 * 12_799);
}

#[test]
fn a_table_of_calls_follows_a_plain_list() {
    let random = &mut StdRng::seed_from_u64(2);
    for bits in 0..62 {
        let (mut table, mut plain, mut now) =
            (CallTable::default(), Vec::new(), number(random, 60));
        for _ in 0..500 {
            now = (now + number(random, bits)) % (1 << 62);
            let site = SiteId(number(random, bits / 2) as u32);
            let row = CallRow {
                entry: now,
                exit: now + number(random, bits),
                site,
            };
            match (
                random.random_range(0..10),
                random.random_range(0..=plain.len()),
            ) {
                (0, call) if call < plain.len() => {
                    table.change(call, |old| *old = row);
                    plain[call] = row;
                }
                (1, length) => {
                    table.truncate(length.max(plain.len().saturating_sub(4)));
                    plain.truncate(table.len());
                }
                _ => {
                    table.push(row);
                    plain.push(row);
                }
            }
        }
        assert!(plain.len() > 50 && table.iter().eq(plain));
    }
}

#[test]
fn durations_of_any_length_are_exact() {
    let random = &mut StdRng::seed_from_u64(3);
    let mut plain: Vec<_> = (0..500).map(|_| number(random, 64)).collect();
    let mut durations = Durations::of_each(0..plain.len(), |index| plain[index]);
    for _ in 0..5000 {
        let (index, time) = (random.random_range(0..500), number(random, 64));
        assert_eq!(
            durations.get(index),
            std::mem::replace(&mut plain[index], time)
        );
        durations.set(index, time);
    }
}
