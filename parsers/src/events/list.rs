//! Long lists of structs, in which a field takes only the bytes that tell it from its neighbours.
//!
//! A row can say some thirty things, and any one table says few of them. Here the others are free.

use std::marker::PhantomData;
use std::ops::Range;

use critpath_trace::{Fields, Packed, Packer};

/// The numbers that one [`Packed`] holds for each item.
const GROUP: usize = 4;
const MOST_NUMBERS: usize = 8 * GROUP;

/// A value as some numbers, of which the first is below `u64::MAX`.
pub trait Pack: Copy {
    const NUMBERS: usize;

    /// Fills the first of `numbers`, which are 0 before.
    fn write(self, numbers: &mut [u64]);
    /// May spoil the numbers that it reads.
    fn read(numbers: &mut [u64]) -> Self;
}

/// Packs a type as one number, by a conversion each way.
macro_rules! pack_number {
    ($type:ty, $write:expr, $read:expr) => {
        impl $crate::events::list::Pack for $type {
            const NUMBERS: usize = 1;

            #[inline]
            fn write(self, numbers: &mut [u64]) {
                const WRITE: fn($type) -> u64 = $write;
                numbers[0] = WRITE(self);
            }

            #[inline]
            fn read(numbers: &mut [u64]) -> Self {
                const READ: fn(u64) -> $type = $read;
                READ(numbers[0])
            }
        }
    };
}

/// Packs an enum without data. It does not compile if a variant is missing.
macro_rules! pack_enum {
    ($type:ty { $($variant:ident),* }) => {
        $crate::events::list::pack_number!(
            $type,
            |value| match value { $(<$type>::$variant)|* => value as u64 },
            |number| {
                let mut all = [$(<$type>::$variant),*].into_iter();
                all.find(|&value| value as u64 == number).expect("a variant was written")
            }
        );
    };
}

/// Packs a struct field by field. It does not compile if one is missing.
macro_rules! pack_struct {
    ($type:ty { $($field:tt),* $(,)? }) => {
        impl $crate::events::list::Pack for $type {
            const NUMBERS: usize =
                0 $(+ $crate::events::list::numbers_of(|it: &Self| &it.$field))*;

            #[inline]
            fn write(self, mut numbers: &mut [u64]) {
                $($crate::events::list::write_next(self.$field, &mut numbers);)*
            }

            #[inline]
            fn read(mut numbers: &mut [u64]) -> Self {
                Self { $($field: $crate::events::list::read_next(&mut numbers)),* }
            }
        }
    };
}

pub(super) use {pack_enum, pack_number, pack_struct};

pub const fn numbers_of<S, T: Pack>(_field: fn(&S) -> &T) -> usize {
    T::NUMBERS
}

#[inline(always)]
fn take<'a>(numbers: &mut &'a mut [u64], count: usize) -> &'a mut [u64] {
    let (taken, rest) = std::mem::take(numbers).split_at_mut(count);
    *numbers = rest;
    taken
}

#[inline(always)]
pub fn write_next<T: Pack>(value: T, numbers: &mut &mut [u64]) {
    value.write(take(numbers, T::NUMBERS));
}

#[inline(always)]
pub fn read_next<T: Pack>(numbers: &mut &mut [u64]) -> T {
    T::read(take(numbers, T::NUMBERS))
}

pack_number!(bool, u64::from, |number| number != 0);
pack_number!(u32, u64::from, |number| number as u32);
pack_number!(u64, |value| value, |number| number);
pack_number!(i32, |value| (value as u32).into(), |number| number as i32);
// With the sign turned, times on either side of 0 lie close together.
pack_number!(i64, |value| (value ^ i64::MIN) as u64, |number| number
    as i64
    ^ i64::MIN);

impl<T: Pack> Pack for Option<T> {
    const NUMBERS: usize = T::NUMBERS;

    #[inline]
    fn write(self, numbers: &mut [u64]) {
        if let Some(value) = self {
            value.write(numbers);
            numbers[0] += 1;
        }
    }

    #[inline]
    fn read(numbers: &mut [u64]) -> Self {
        numbers[0] = numbers[0].checked_sub(1)?;
        Some(T::read(numbers))
    }
}

impl<A: Pack, B: Pack> Pack for (A, B) {
    const NUMBERS: usize = A::NUMBERS + B::NUMBERS;

    #[inline]
    fn write(self, mut numbers: &mut [u64]) {
        write_next(self.0, &mut numbers);
        write_next(self.1, &mut numbers);
    }

    #[inline]
    fn read(mut numbers: &mut [u64]) -> Self {
        (read_next(&mut numbers), read_next(&mut numbers))
    }
}

#[derive(Clone, Copy)]
struct Group([u64; GROUP]);

impl Fields for Group {
    #[inline(always)]
    fn to_fields(self) -> [u64; GROUP] {
        self.0
    }

    #[inline(always)]
    fn from_fields(fields: [u64; GROUP]) -> Self {
        Self(fields)
    }
}

/// Makes a [`List`], item by item.
pub struct Writer<T> {
    groups: Vec<Packer<Group>>,
    length: usize,
    item: PhantomData<T>,
}

impl<T: Pack> Default for Writer<T> {
    fn default() -> Self {
        const { assert!(T::NUMBERS <= MOST_NUMBERS) };
        let groups = 0..T::NUMBERS.div_ceil(GROUP);
        Self {
            groups: groups.map(|_| Packer::default()).collect(),
            length: 0,
            item: PhantomData,
        }
    }
}

impl<T: Pack> Writer<T> {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn push(&mut self, item: T) {
        let mut numbers = [[0; GROUP]; MOST_NUMBERS / GROUP];
        item.write(numbers.as_flattened_mut());
        for (group, numbers) in self.groups.iter_mut().zip(numbers) {
            group.push(Group(numbers));
        }
        self.length += 1;
    }

    pub fn finish(self) -> List<T> {
        List {
            groups: self.groups.into_iter().map(Packer::finish).collect(),
            item: PhantomData,
        }
    }
}

pub struct List<T> {
    groups: Vec<Packed<Group>>,
    item: PhantomData<T>,
}

impl<T: Pack> List<T> {
    pub fn len(&self) -> usize {
        self.groups[0].len()
    }

    #[inline]
    pub fn at(&self, index: usize) -> T {
        let mut numbers = [[0; GROUP]; MOST_NUMBERS / GROUP];
        let groups = &self.groups[..T::NUMBERS.div_ceil(GROUP)];
        for (numbers, group) in numbers.iter_mut().zip(groups) {
            *numbers = group.at(index).0;
        }
        T::read(numbers.as_flattened_mut())
    }

    pub fn within(&self, indices: Range<usize>) -> impl ExactSizeIterator<Item = T> {
        indices.map(|index| self.at(index))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = T> {
        self.within(0..self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extreme_and_missing_values_come_back() {
        let item = |number: i64| {
            let time = [number, -number, i64::MIN, i64::MAX][number as usize % 4];
            let tag = [Some(i32::MIN), None, Some(-2)][number as usize % 3];
            let call = (number % 5 > 0).then_some((u32::MAX, number as u32));
            ((time, tag), (call, u64::MAX - number as u64))
        };
        let mut writer = Writer::default();
        (0..1000).for_each(|number| writer.push(item(number)));
        assert!(writer.finish().iter().eq((0..1000).map(item)));
    }
}
