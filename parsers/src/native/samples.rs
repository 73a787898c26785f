//! Reads a thread's samples, and gives their frames the names that `record` found.

use std::collections::BTreeSet;

use critpath_trace::native::{CodeAddress, FIRST_SAMPLES, SampleCodec, SampleEvent, SiteNames};
use critpath_trace::{Frame, FrameId, NameId, Nanos, Origin, RankBuilder, Sighting};

use super::clock::Clock;
use super::file::RankFile;
use crate::ReadError;

/// Stands for the outer frames of a stack that could not be unwound, or was too deep.
pub const UNKNOWN_CALLERS: &str = "[unknown callers]";

/// The recorder follows a stack for so many frames.
pub const DEEPEST_STACK: u16 = 1024;
/// It counts its own frames too, and does not write them. No stack holds more of those than this.
const MOST_OWN_FRAMES: u16 = 24;

pub struct SampleReader<'a> {
    pub file: &'a RankFile,
    pub names: &'a SiteNames,
    pub clock: Clock,
    pub period: Nanos,
}

impl SampleReader<'_> {
    /// Adds the samples of the thread whose calls are in `stream` to the open lane. Returns the time of the last.
    pub fn read(&self, stream: u32, builder: &mut RankBuilder) -> Result<Nanos, ReadError> {
        let (mut codec, mut last) = (SampleCodec::default(), 0);
        let mut modules = Vec::new();
        let mut frames = vec![FrameId::ROOT];
        // For each frame its depth below unknown callers, from 1, or 0 if its stack is whole.
        let mut depths = vec![0_u16];
        self.file.read_stream(FIRST_SAMPLES + stream, |cursor| {
            match codec.decode(cursor)? {
                SampleEvent::Module { key, name } => {
                    modules.push((key, String::from_utf8_lossy(name).into_owned()))
                }
                SampleEvent::Frame {
                    caller,
                    module,
                    offset,
                } => {
                    let module = module
                        .checked_sub(1)
                        .map(|module| &modules[module as usize]);
                    let depth = match depths[caller as usize] {
                        0 => u16::from(module.is_none() && offset == SampleEvent::UNKNOWN_CALLERS),
                        above => above.saturating_add(1),
                    };
                    let unnamed = Frame {
                        caller: frames[caller as usize],
                        is_too_deep: depth > DEEPEST_STACK - MOST_OWN_FRAMES,
                        ..Frame::default()
                    };
                    frames.push(self.frame(builder, unnamed, module, offset));
                    depths.push(depth);
                }
                SampleEvent::Sample {
                    frame,
                    tick,
                    periods,
                    is_in_call,
                } => {
                    let (time, frame) = (self.clock.time(tick), frames[frame as usize]);
                    builder.sample(Sighting {
                        time,
                        frame,
                        period: Some(self.period),
                        periods,
                        is_in_call,
                    });
                    last = time;
                }
            }
            Ok(())
        })?;
        Ok(last)
    }

    fn frame(
        &self,
        builder: &mut RankBuilder,
        unnamed: Frame,
        module: Option<&(u64, String)>,
        offset: u64,
    ) -> FrameId {
        if let Some((function, place)) = module
            .filter(|it| it.0 == SampleEvent::NAMED)
            .and_then(|it| it.1.split_once('\0'))
        {
            let (function, place) = (builder.name(function), builder.name(place));
            return builder.frame(Frame {
                function,
                place,
                origin: Origin::Program,
                ..unnamed
            });
        }
        let known =
            module.and_then(|&(module, _)| self.names.code.get(&CodeAddress { module, offset }));
        if let Some(names) = known {
            return names.iter().fold(unnamed.caller, |caller, name| {
                let (function, place) = (builder.name(&name.function), builder.name(&name.place));
                builder.frame(Frame {
                    function,
                    place,
                    origin: name.origin,
                    caller,
                    ..unnamed
                })
            });
        }
        // Without the module's file, nothing tells where one function ends and the next begins.
        let (function, origin) = match module {
            Some((_, name)) if name.starts_with("linux-vdso") => {
                (builder.name("[vdso]"), Origin::System)
            }
            Some((_, name)) => (builder.name(&format!("[{name}]")), Origin::Program),
            None if offset == SampleEvent::UNKNOWN_CALLERS => {
                (builder.name(UNKNOWN_CALLERS), Origin::System)
            }
            None => (builder.name("[generated code]"), Origin::Program),
        };
        builder.frame(Frame {
            function,
            place: NameId::EMPTY,
            origin,
            ..unnamed
        })
    }
}

/// Every address in a rank's samples.
pub fn addresses(file: &RankFile) -> Result<BTreeSet<CodeAddress>, ReadError> {
    let mut addresses = BTreeSet::new();
    for stream in file.lanes() {
        let (mut codec, mut keys) = (SampleCodec::default(), Vec::new());
        file.read_stream(FIRST_SAMPLES + stream, |cursor| {
            match codec.decode(cursor)? {
                SampleEvent::Module { key, .. } => keys.push(key),
                SampleEvent::Frame {
                    module: module @ 1..,
                    offset,
                    ..
                } => {
                    addresses.insert(CodeAddress {
                        module: keys[module as usize - 1],
                        offset,
                    });
                }
                _ => {}
            }
            Ok(())
        })?;
    }
    Ok(addresses)
}
