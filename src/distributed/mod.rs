//! Joins the processes that an MPI launcher started, through that launcher's MPI.

mod library;
mod transport;

use critpath_interface::Task;

use self::transport::MpiTransport;
use crate::partition::Partition;
use crate::{Error, Result};

/// This process's partition. MPI ends when it is dropped. Without a launcher, the process is alone.
pub fn join() -> Result<Partition> {
    let Some(task) = Task::of_this_process() else {
        return Ok(Partition::new(None));
    };
    let advice = format!(
        "Set {} to the library of the launcher's MPI",
        library::CHOICE
    );
    let refusal =
        |cause: String| Error::Input(format!("--distributed cannot start: {cause}. {advice}"));
    let (mpi, name) = library::load(task.launcher).map_err(refusal)?;
    let transport = MpiTransport::start(mpi).ok_or_else(|| refusal(format!("{name} failed")))?;
    exit_on_panic();
    let partition = Partition::new(Some(std::sync::Arc::new(transport)));
    match task
        .tasks
        .filter(|&tasks| tasks as usize != partition.count())
    {
        None => Ok(partition),
        Some(tasks) => Err(refusal(format!(
            "the launcher started {tasks} processes but {name} sees {}, so they belong to different MPIs",
            partition.count()
        ))),
    }
}

/// Unwinding would wait for threads that wait for other processes. Dying at once lets the launcher stop them all.
fn exit_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(101)
    }));
}
