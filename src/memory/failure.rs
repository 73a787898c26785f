//! Ends the process from the allocator or a signal handler, where no error can be returned and
//! nothing may be allocated.

use std::fmt::Arguments;
use std::io::{Cursor, Write};
use std::sync::Once;

pub fn give_up(message: Arguments) -> ! {
    // Other threads may fail too. They wait here for the end.
    static SAID: Once = Once::new();
    super::threads::set_blocked(true);
    SAID.call_once(|| {
        let mut line = Cursor::new([0; 2048]);
        let _ = writeln!(line, "critpath: error: {message}");
        let length = line.position() as usize;
        let _ = rustix::io::write(rustix::stdio::stderr(), &line.get_ref()[..length]);
    });
    // SAFETY: this may be called anywhere.
    unsafe { libc::_exit(1) }
}

pub fn out_of_memory() -> ! {
    let remedy = if super::limits::of_addresses().is_some() {
        "Lift `ulimit -v`, which counts a scratch file as memory"
    } else {
        "Give a lower bound with --memory, so that a scratch file takes the rest"
    };
    give_up(format_args!(
        "out of memory. {remedy}, or spread the ranks over nodes with \
         `mpirun -np N critpath analyze --distributed`"
    ))
}
