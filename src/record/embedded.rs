//! The recorder that `build.rs` put inside the command.

use crate::{Error, Result};

include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

pub fn recorder() -> Result<&'static [u8]> {
    if RECORDER.is_empty() {
        return Err(Error::Input(format!(
            "this critpath cannot record: {BUILD_PROBLEM}"
        )));
    }
    Ok(RECORDER)
}
