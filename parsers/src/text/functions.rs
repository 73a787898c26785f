//! What the name of a function says about its messages, for formats that give little else.

use critpath_trace::{CollectiveKind, Role, SendMode};

/// How the names of the functions that do not communicate begin.
const FAMILIES: &str = "abi_ abort add_error aint_ alloc_mem attr_ buffer_ cancel cart close_port comm_ compare_and_swap \
    dims_ dist_graph errhandler_ error_ fetch_and_op file_ finalized free_mem get graph grequest_ group_ ineighbor_ info_ \
    initialized intercomm_ is_thread keyval_ lookup_name message_ neighbor_ op_ open_port pack pcontrol pready precv psend \
    publish_name put query_thread accumulate raccumulate reduce_local register_datarep remove_error request_ rget rput session_ \
    status_ t_ test_cancelled topo_ type_ unpack unpublish_name win_ wtick wtime";

/// The spelling of the standard, if a name has the form of an MPI function's: "PMPI_Recv", "STV_MPI_Recv",
/// "mpi_recv_" and TAU's "MPI_Recv()" are "MPI_Recv".
pub fn respelled(name: &str) -> Option<String> {
    let lower = name.trim().to_ascii_lowercase();
    let (prefix, bare) = lower.split_once("mpi_")?;
    let bare = bare
        .trim_end_matches(" c")
        .trim_end()
        .trim_end_matches("()")
        .trim_end_matches('_');
    let bare = bare.strip_suffix("_f08").unwrap_or(bare);
    let is_function = !bare.is_empty()
        && bare
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    (is_function && ["", "p", "s", "stv_"].contains(&prefix))
        .then(|| format!("MPI_{}{}", bare[..1].to_ascii_uppercase(), &bare[1..]))
}

/// The same where only the name tells, so that a program's own "mpi_exchange" is no MPI function.
pub fn standard_name(name: &str) -> Option<String> {
    respelled(name).filter(|function| {
        let (bare, traits) = (
            function[4..].to_ascii_lowercase(),
            Traits::of(function.trim_end_matches("_c").trim_end_matches("_init")),
        );
        let is_of_family = |family: &str| match family {
            "get" | "put" => {
                bare == family
                    || [
                        "get_ac", "get_ad", "get_co", "get_el", "get_hw", "get_li", "get_pr",
                        "get_ve",
                    ]
                    .iter()
                    .any(|start| bare.starts_with(start))
            }
            "pack" | "unpack" => ["", "_size", "_external", "_external_size", "_c"]
                .iter()
                .any(|end| bare.strip_suffix(end) == Some(family)),
            _ => bare.starts_with(family),
        };
        traits.role != Role::Other
            || traits.probes
            || traits.collective.is_some()
            || (traits.sends, traits.receives) != (Part::None, Part::None)
            || FAMILIES.split(' ').any(is_of_family)
    })
}

/// How a function takes part in one direction of point-to-point communication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    None,
    /// It posts, and a later call completes.
    Posts,
    Blocks,
}

#[derive(Clone, Copy, Debug)]
pub struct Traits {
    pub role: Role,
    pub sends: Part,
    pub receives: Part,
    pub mode: SendMode,
    pub probes: bool,
    /// It completes every request that it is given.
    pub completes_all: bool,
    /// As [`CollectiveKind::of`] gives it, but for `MPI_Init` and `MPI_Finalize`, which have a role.
    pub collective: Option<(CollectiveKind, bool)>,
    pub is_nonblocking_collective: bool,
}

impl Traits {
    pub fn of(function: &str) -> Self {
        let bare = function
            .strip_prefix("MPI_")
            .unwrap_or("")
            .to_ascii_lowercase();
        let bare = bare.strip_suffix("_c").unwrap_or(&bare);
        let (sends, receives) = match bare {
            "send" | "ssend" | "bsend" | "rsend" => (Part::Blocks, Part::None),
            "isend" | "issend" | "ibsend" | "irsend" => (Part::Posts, Part::None),
            "recv" | "mrecv" => (Part::None, Part::Blocks),
            "irecv" | "imrecv" => (Part::None, Part::Posts),
            "sendrecv" | "sendrecv_replace" => (Part::Blocks, Part::Blocks),
            "isendrecv" | "isendrecv_replace" | "start" | "startall" => (Part::Posts, Part::Posts),
            _ => (Part::None, Part::None),
        };
        let role = Role::of(bare);
        // A persistent collective's set-up is not the collective.
        let collective =
            CollectiveKind::of(bare).filter(|_| role == Role::Other && !bare.ends_with("_init"));
        Self {
            role,
            sends,
            receives,
            mode: SendMode::of(bare),
            probes: bare.ends_with("probe"),
            completes_all: matches!(bare, "waitall" | "testall"),
            collective,
            is_nonblocking_collective: bare.starts_with('i') && !bare.starts_with("intercomm")
                || bare.contains("idup"),
        }
    }

    pub fn completes_requests(&self) -> bool {
        matches!(self.role, Role::Wait | Role::Poll) && !self.probes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tools_spell_one_function_in_many_ways() {
        for name in [
            "MPI_Recv",
            "PMPI_Recv",
            "STV_MPI_Recv",
            "mpi_recv_",
            "MPI_RECV()",
        ] {
            assert_eq!(standard_name(name).as_deref(), Some("MPI_Recv"), "{name}");
        }
        assert_eq!(
            [
                "computing",
                "MPI_",
                "do_mpi_send",
                "MPI_é",
                "mpi_exchange",
                "mpi_pack_halo"
            ]
            .map(standard_name),
            [const { None }; 6]
        );
    }
}
