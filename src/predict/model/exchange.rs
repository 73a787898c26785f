//! Scales one kind of communication: its counts, bytes and members as its pattern does, or as several runs show.

use critpath_trace::Payload;

use super::{Cause, grid};
use crate::predict::assumption::{ExchangeTime, OfPhases};
use crate::predict::evidence::Evidence;
use crate::predict::measure::communication::{Exchange, Shape};
use crate::predict::measure::pattern::Pattern;
use crate::predict::trend::{self, *};
use crate::replay::network::cost::{Cost, is_pairwise, of_collective};

/// The chance that a count or a size follows none of the usual forms, and that the time does not follow from those.
const UNUSUAL_SIZE: f64 = 0.1;
const UNUSUAL_TIME: f64 = 0.25;
/// The deviations of their logarithms.
const SIZE_NOISE: f64 = 0.08;
const TIME_NOISE: f64 = 0.15;

const STEADY: Choices = &[(&CONSTANT, 0.95), (&LINEAR, 0.05)];
const DIVIDED: Choices = &[
    (&SHRINKING, 0.8),
    (&SLOWLY_SHRINKING, 0.08),
    (&CONSTANT, 0.12),
];
const KEPT: Choices = &[
    (&CONSTANT, 0.8),
    (&SHRINKING, 0.08),
    (&SLOWLY_SHRINKING, 0.06),
    (&LINEAR, 0.06),
];
const FOR_EACH_MEMBER: Choices = &[(&LINEAR, 0.7), (&CONSTANT, 0.15), (&SHRINKING, 0.15)];
/// The members of a communicator that is a rank's only smaller one.
const GROUP: Choices = &[(&LINEAR, 0.55), (&ROOT, 0.25), (&CONSTANT, 0.2)];

pub struct Scaled<'a> {
    pub exchange: &'a Exchange,
    /// On the base run.
    pub time: f64,
    from: f64,
    count: Trend,
    bytes: Trend,
    members: Trend,
    /// What the model misses in the runs' times, such as contention or another algorithm.
    rest: Trend,
}

/// The forms of a rank's messages and of their bytes.
fn message_forms(pattern: Pattern, ranks: f64, is_weak: bool) -> [Vec<(Form, f64)>; 2] {
    let of_grid = |dimensions: u32, wraps, chance: f64| {
        let count = grid::neighbours(dimensions, wraps);
        let bytes = if is_weak {
            count.clone()
        } else {
            grid::shared_faces(dimensions, wraps)
        };
        (count, bytes, chance)
    };
    let plain =
        |count: &trend::Shape, bytes: &trend::Shape, chance| (count.into(), bytes.into(), chance);
    let (fixed, whole) = if is_weak {
        (&CONSTANT, &LINEAR)
    } else {
        (&SHRINKING, &CONSTANT)
    };
    let mut all = match pattern {
        Pattern::Grid { dimensions, wraps } => {
            // Few ranks cannot show a further axis, nor whether an axis wraps.
            let hidden = if ranks <= f64::from(dimensions).exp2() {
                0.3
            } else {
                0.01
            };
            let mut all = vec![
                of_grid(dimensions, wraps, 0.6),
                of_grid(dimensions, !wraps, hidden),
            ];
            all.extend((dimensions + 1..=3).map(|more| of_grid(more, wraps, hidden / 2.0)));
            all
        }
        Pattern::Irregular => {
            vec![
                of_grid(3, false, 0.6),
                of_grid(2, false, 0.2),
                plain(&LOGARITHMIC, &LOGARITHMIC, 0.1),
            ]
        }
        Pattern::Butterfly => vec![
            plain(&LOGARITHMIC, &LOGARITHMIC, 0.7),
            of_grid(4, true, 0.2),
        ],
        Pattern::Everyone => vec![
            plain(&PER_PARTNER, fixed, 0.7),
            plain(&PER_PARTNER, whole, 0.1),
            of_grid(3, false, 1.0 / ranks),
        ],
        Pattern::Star => vec![
            plain(&PER_PARTNER, whole, 0.6),
            plain(&PER_PARTNER, &PER_PARTNER, 0.3),
        ],
    };
    all.extend([
        plain(&CONSTANT, &CONSTANT, 0.04),
        plain(&LOGARITHMIC, &LOGARITHMIC, 0.02),
        plain(&PER_PARTNER, fixed, 0.01),
    ]);
    let (counts, bytes) = all
        .into_iter()
        .map(|(count, bytes, chance)| ((count, chance), (bytes, chance)))
        .unzip();
    [counts, bytes]
}

fn collective_forms(
    exchange: &Exchange,
    payload: Payload,
    members: f64,
    is_weak: bool,
) -> [Vec<(Form, f64)>; 2] {
    const FEW_NUMBERS: f64 = 64.0;
    let block = exchange.bytes
        / if payload == Payload::Exchange {
            members
        } else {
            1.0
        };
    let is_data = if exchange.bytes > 0.0 {
        block > FEW_NUMBERS
    } else {
        exchange.latency_share < 0.5
    };
    let bytes = match payload {
        Payload::Exchange if !is_data => FOR_EACH_MEMBER,
        _ if payload == Payload::Shared || is_weak || !is_data => KEPT,
        _ => DIVIDED,
    };
    [forms(STEADY), forms(bytes)]
}

fn members_of(exchange: &Exchange) -> f64 {
    if let Shape::Collective { members, .. } = exchange.shape {
        members
    } else {
        0.0
    }
}

impl<'a> Scaled<'a> {
    /// `exchange` is one of the base run, which had `from` ranks. `filling` gives the factor by which a pipeline's
    /// filling has lengthened the chain of messages on some number of ranks.
    pub fn fit(
        evidence: &Evidence,
        exchange: &'a Exchange,
        from: f64,
        time: f64,
        filling: impl Fn(f64) -> f64,
    ) -> Self {
        let runs = evidence.traced().filter_map(|run| {
            let phased = &run.traced.phased;
            let own = phased
                .exchanges
                .iter()
                .find(|own| own.name == exchange.name)?;
            Some((run.ranks, own, own.share * phased.communication))
        });
        // The smallest runs say the least about larger ones.
        let runs: Vec<_> = runs.filter(|(ranks, ..)| *ranks >= from / 4.0).collect();
        let fit = |forms, of: fn(&Exchange) -> f64| {
            Trend::among(
                with_powers(forms, UNUSUAL_SIZE),
                runs.iter().map(|&(ranks, own, _)| (ranks, of(own))),
                SIZE_NOISE,
            )
        };
        let ([counts, bytes], members) = match exchange.shape {
            Shape::Messages(_) if exchange.count == 0.0 => ([STEADY; 2].map(forms), forms(STEADY)),
            Shape::Messages(pattern) => (
                message_forms(pattern, from, evidence.options.weak),
                forms(STEADY),
            ),
            Shape::Collective {
                payload,
                members,
                axes,
            } => {
                let root = |axes: usize| {
                    Form::new(Course::GridSide, move |ranks: f64| {
                        ranks.powf(1.0 / axes as f64)
                    })
                };
                let growth = match axes {
                    None => forms(&[(&LINEAR, 1.0)]),
                    Some(1) => forms(GROUP),
                    Some(axes) => [vec![(root(axes), 3.0)], forms(GROUP)].concat(),
                };
                (
                    collective_forms(exchange, payload, members, evidence.options.weak),
                    growth,
                )
            }
        };
        let members = Trend::among(
            members,
            runs.iter().map(|&(ranks, own, _)| (ranks, members_of(own))),
            0.25,
        );
        let (count, bytes, rest) = (
            fit(counts, |it| it.count),
            fit(bytes, |it| it.bytes),
            Trend::fit(STEADY, [], 1.0),
        );
        let scaled = Self {
            exchange,
            time,
            from,
            count,
            bytes,
            members,
            rest,
        };

        let missed = runs.iter().map(|&(ranks, own, time)| {
            let bytes = if exchange.bytes > 0.0 {
                own.bytes / exchange.bytes
            } else {
                scaled.bytes.growth(from, ranks)
            };
            let [count, members] = [
                (own.count, exchange.count),
                (members_of(own), members_of(exchange)),
            ]
            .map(|(own, base)| if base > 0.0 { own / base } else { 1.0 });
            (
                ranks,
                time / scaled.growth_with([count, bytes, members]) / scaled.chain(&filling, ranks),
            )
        });
        let mut rests = forms(&[(&CONSTANT, 0.8)]);
        if matches!(exchange.shape, Shape::Collective { payload, .. } if payload != Payload::Exchange)
        {
            rests.push((Form::new(Course::TreeLevels, f64::log2), 0.1));
            rests.push((
                Form::new(Course::MembersInTurn, |ranks: f64| {
                    ranks / ranks.log2().max(1.0)
                }),
                0.08,
            ));
        }
        Self {
            rest: Trend::among(
                with_powers(rests, UNUSUAL_TIME),
                missed.collect::<Vec<_>>(),
                TIME_NOISE,
            ),
            ..scaled
        }
    }

    fn chain(&self, filling: impl Fn(f64) -> f64, ranks: f64) -> f64 {
        if matches!(self.exchange.shape, Shape::Messages(_)) {
            filling(ranks)
        } else {
            1.0
        }
    }

    /// The factor on the time, from those on the count, the bytes and the members.
    fn growth_with(&self, [count, bytes, members]: [f64; 3]) -> f64 {
        let (exchange, latency) = (self.exchange, self.exchange.latency_share);
        let Shape::Collective {
            payload,
            members: before,
            ..
        } = exchange.shape
        else {
            return latency * count + (1.0 - latency) * bytes;
        };
        let cost = |members: f64, bytes| {
            of_collective(
                payload,
                members,
                members.log2(),
                bytes,
                is_pairwise(before, exchange.bytes),
            )
        };
        let (Cost { hops, bytes }, old) =
            (cost((before * members).max(1.0), bytes), cost(before, 1.0));
        count * (latency * hops / old.hops + (1.0 - latency) * bytes / old.bytes)
    }

    fn factors(&self, ranks: f64) -> [f64; 3] {
        [&self.count, &self.bytes, &self.members].map(|trend| trend.growth(self.from, ranks))
    }

    pub fn time(&self, ranks: f64, filling: impl Fn(f64) -> f64) -> f64 {
        self.time
            * self.growth_with(self.factors(ranks))
            * self.rest.growth(self.from, ranks)
            * self.chain(filling, ranks)
    }

    /// The factors on the time at the two ends of each trend's range.
    pub fn ranges(&self, ranks: f64) -> impl Iterator<Item = [f64; 2]> {
        let usual = self.factors(ranks);
        let sizes = [&self.count, &self.bytes, &self.members]
            .into_iter()
            .enumerate()
            .map(move |(which, trend)| {
                trend.range(self.from, ranks).map(|factor| {
                    let mut factors = usual;
                    factors[which] = factor;
                    self.growth_with(factors) / self.growth_with(usual).max(f64::MIN_POSITIVE)
                })
            });
        let rest = self.rest.growth(self.from, ranks).max(f64::MIN_POSITIVE);
        sizes.chain([self
            .rest
            .range(self.from, ranks)
            .map(|factor| factor / rest)])
    }

    pub fn cause(&self) -> Cause {
        Cause::Exchange(self.exchange.name.clone())
    }

    /// What becomes of its time on `ranks`.
    pub fn assumption(&self, ranks: f64, filling: impl Fn(f64) -> f64) -> OfPhases {
        let pattern = match self.exchange.shape {
            Shape::Messages(pattern) if self.exchange.count > 0.0 => Some(pattern),
            _ => None,
        };
        OfPhases::Exchange(ExchangeTime {
            name: self.exchange.name.clone(),
            pattern,
            measured_s: self.time,
            predicted_s: self.time(ranks, filling),
            predicted_ranks: ranks as u32,
            is_fitted: self.rest.is_fitted,
        })
    }
}
