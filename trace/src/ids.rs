//! Typed indices into a rank's columns and tables.

/// A time or a duration in nanoseconds. Times count from any origin that all ranks share.
pub type Nanos = u64;

macro_rules! typed_index {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

typed_index! {
    /// A call of one rank, and also the burst of work that ends at its entry.
    CallId;
    /// An entry of [`Rank::sites`](crate::Rank::sites).
    SiteId;
    /// An entry of [`Rank::regions`](crate::Rank::regions).
    RegionId;
    /// An entry of [`Rank::frames`](crate::Rank::frames).
    FrameId;
    /// An entry of [`Trace::names`](crate::Trace::names).
    NameId;
}

impl CallId {
    /// Stands for the completion of an operation that the trace never shows completed.
    pub const NEVER: Self = Self(u32::MAX);
}

impl RegionId {
    /// Outside every region.
    pub const ROOT: Self = Self(0);
}

impl FrameId {
    /// The caller of every outermost frame.
    pub const ROOT: Self = Self(0);
}

impl NameId {
    /// The empty name.
    pub const EMPTY: Self = Self(0);
}
