//! How a domain that is cut into a grid of ranks changes with their number.

use crate::predict::trend::{Course, Form};

/// A form from a function of the grid's extents. They are as even as can be at powers of two, and smooth between.
fn form(
    course: Course,
    dimensions: u32,
    of: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
) -> Form {
    let at = move |doublings: u32| {
        let extent = |axis| f64::from((doublings + axis) / dimensions).exp2();
        of(&(0..dimensions).map(extent).collect::<Vec<_>>())
    };
    Form::new(course, move |ranks: f64| {
        let (below, part) = (ranks.log2() as u32, ranks.log2().fract());
        let (low, high) = (at(below), at(below + 1));
        if low > 0.0 {
            low * (high / low).powf(part)
        } else {
            high * part
        }
    })
}

fn neighbours_along(extent: f64, wraps: bool) -> f64 {
    (extent - 1.0).min(1.0) * if wraps { 2.0 } else { extent.min(3.0) - 1.0 }
}

/// The messages of a rank in the middle.
pub fn neighbours(dimensions: u32, wraps: bool) -> Form {
    let course = Course::Neighbours { dimensions };
    form(course, dimensions, move |extents| {
        extents.iter().map(|&it| neighbours_along(it, wraps)).sum()
    })
}

/// The area of the faces that such a rank shares, for a fixed domain.
pub fn shared_faces(dimensions: u32, wraps: bool) -> Form {
    form(
        Course::SharedFaces { dimensions },
        dimensions,
        move |extents| {
            extents
                .iter()
                .map(|&it| neighbours_along(it, wraps) * it)
                .sum::<f64>()
                / extents.iter().product::<f64>()
        },
    )
}

/// The surface of all ranks' blocks together: all their faces, and those between two ranks.
pub fn surfaces(dimensions: u32) -> [Form; 3] {
    let course = Course::Surface { dimensions };
    let faces: [fn(f64) -> f64; 3] = [
        |extent| extent,
        |extent| extent - 1.0,
        |extent| extent * (extent - 1.0).min(1.0),
    ];
    faces.map(|faces| {
        form(course, dimensions, move |extents| {
            extents.iter().map(|&it| faces(it)).sum()
        })
    })
}

/// The time until a wave from one corner reaches the other.
pub fn fill(dimensions: u32, is_weak: bool) -> Form {
    form(Course::Filling { dimensions }, dimensions, move |extents| {
        extents.iter().map(|extent| extent - 1.0).sum::<f64>()
            / if is_weak {
                1.0
            } else {
                extents.iter().product()
            }
    })
}
