//! A container's stack of states, which makes its calls and regions.

use critpath_trace::{Nanos, Role};

use super::grammar::Kind;
use crate::text::draft::{Draft, DraftCall, Lane, MAX_NESTING, Name, Region};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    Call(Name),
    /// The tracer's own time.
    Pause(Name),
    Region(Name),
    /// SimGrid's state for work, which would hide the regions and calls that name it.
    Plain,
}

#[derive(Clone, Copy)]
struct Open {
    /// The state's type. Each type has a stack of its own.
    kind: u32,
    meaning: Meaning,
}

/// A change of a container's state of one type.
#[derive(Clone, Copy)]
pub struct Change {
    pub event: Kind,
    pub kind: u32,
    /// The state that begins.
    pub meaning: Option<Meaning>,
}

#[derive(Default)]
pub struct Container {
    pub name: String,
    pub parent: Option<u32>,
    pub kind: u32,
    pub lane: Lane,
    pub is_destroyed: bool,
    has_states: bool,
    open: Vec<Open>,
    /// The calls in `open`. Only the outermost counts.
    depth_in_calls: u32,
    region: Region,
}

impl Container {
    pub fn new(name: String, parent: Option<u32>, kind: u32, time: Nanos) -> Self {
        Self {
            name,
            parent,
            kind,
            lane: Lane {
                start: time,
                end: time,
                ..Lane::default()
            },
            ..Self::default()
        }
    }

    pub fn is_in_call(&self) -> bool {
        self.depth_in_calls > 0
    }

    /// Moves the lane's end on to `time`. Returns false if a state has already changed after that.
    #[inline]
    pub fn advance(&mut self, time: Nanos) -> bool {
        let had_states = std::mem::replace(&mut self.has_states, true);
        if time < self.lane.end {
            if had_states {
                return false;
            }
            self.lane.start = time;
        }
        self.lane.end = time;
        true
    }

    /// Returns false if it ends a state that never began.
    #[inline]
    pub fn change(
        &mut self,
        draft: &mut Draft,
        Change {
            event,
            kind,
            meaning,
        }: Change,
    ) -> Result<bool, String> {
        match event {
            Kind::PopState => return self.pop(draft, kind),
            Kind::SetState | Kind::ResetState => while self.pop(draft, kind)? {},
            _ => {}
        }
        meaning
            .map_or(Ok(()), |meaning| self.push(draft, Open { kind, meaning }))
            .map(|()| true)
    }

    /// States change at the lane's end, which is the time of its latest event.
    #[inline]
    fn push(&mut self, draft: &mut Draft, state: Open) -> Result<(), String> {
        if self.open.len() >= MAX_NESTING as usize {
            return Err(format!(
                "states are nested deeper than the limit of {MAX_NESTING}"
            ));
        }
        self.open.push(state);
        match state.meaning {
            Meaning::Call(function) | Meaning::Pause(function) => {
                if !self.is_in_call() {
                    let role = if state.meaning == Meaning::Call(function) {
                        draft.traits(function).role
                    } else {
                        Role::Pause
                    };
                    self.lane.calls.push(DraftCall {
                        role,
                        region: self.region,
                        ..DraftCall::pause(function, self.lane.end, self.lane.end)
                    });
                }
                self.depth_in_calls += 1;
                Ok(())
            }
            Meaning::Region(_) => self.update_region(draft),
            Meaning::Plain => Ok(()),
        }
    }

    /// Returns false if no state of this type is open.
    #[inline]
    fn pop(&mut self, draft: &mut Draft, kind: u32) -> Result<bool, String> {
        let Some(index) = self.open.iter().rposition(|state| state.kind == kind) else {
            return Ok(false);
        };
        let is_last = index + 1 == self.open.len();
        match if is_last {
            self.open.swap_remove(index)
        } else {
            self.open.remove(index)
        }
        .meaning
        {
            Meaning::Call(_) | Meaning::Pause(_) => {
                self.depth_in_calls -= 1;
                self.lane
                    .calls
                    .last_mut()
                    .into_iter()
                    .for_each(|call| call.exit = self.lane.end);
            }
            Meaning::Region(_) => self.update_region(draft)?,
            Meaning::Plain => {}
        }
        Ok(true)
    }

    fn update_region(&mut self, draft: &mut Draft) -> Result<(), String> {
        self.region = self
            .open
            .iter()
            .try_fold(Region::default(), |parent, state| match state.meaning {
                Meaning::Region(name) => draft.region(parent, name),
                _ => Ok(parent),
            })?;
        self.lane.regions.push((self.lane.end, self.region));
        Ok(())
    }

    /// Ends the lane, and any call that is open.
    pub fn close(&mut self, time: Nanos) {
        self.lane.end = self.lane.end.max(time);
        if let Some(call) = self
            .lane
            .calls
            .last_mut()
            .filter(|_| self.depth_in_calls > 0)
        {
            call.exit = self.lane.end;
        }
        self.depth_in_calls = 0;
        self.open.clear();
    }
}
