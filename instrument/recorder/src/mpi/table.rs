//! Every MPI function that is recorded.
//!
//! A row is `plain` or `wide` (it also has a large-count twin, `_c`), then its functions, the arguments that
//! they share, and what the recorder does. A function with arguments of its own returns a request.
//! In arguments, `n` is a count, `ty` a datatype, `at` a displacement, and `r` marks the receiving side.
//!
//! The table serves C and all three Fortran bindings. Each Fortran binding converts its handles, sentinels and
//! statuses, and then calls either `MPI_X` or `PMPI_X`. Both are redirected, and a call made inside another is
//! not recorded, so every call counts once.

/// Passes the table to the macro `$emit`, after the name by which rows refer to the call.
macro_rules! mpi_functions {
    ($emit:ident) => { $emit! {
        call;

        // Start, end and control
        plain [Init] (argc, argv) => call.timed();
        plain [Init_thread] (argc, argv, required, provided) => call.timed();
        plain [Finalize] () => call.timed();
        plain [Session_init] (info, handler, session) => call.timed();
        plain [Session_finalize] (session) => call.unlinked();
        // It is variadic. Another tool gets what travels in integer registers on both processors.
        plain [Pcontrol] (level, name, third, fourth, fifth, sixth) => call.timed();
        plain [Abort] (comm, code) => call.timed();

        // Point to point
        wide [Send, Isend(request), Send_init(request)] (buffer, n, ty, peer, tag, comm)
            => call.does(|e| e.send(Standard, n, ty, peer, tag, comm));
        wide [Rsend, Irsend(request), Rsend_init(request)] (buffer, n, ty, peer, tag, comm)
            => call.does(|e| e.send(Standard, n, ty, peer, tag, comm));
        wide [Ssend, Issend(request), Ssend_init(request)] (buffer, n, ty, peer, tag, comm)
            => call.does(|e| e.send(Synchronous, n, ty, peer, tag, comm));
        wide [Bsend, Ibsend(request), Bsend_init(request)] (buffer, n, ty, peer, tag, comm)
            => call.does(|e| e.send(Buffered, n, ty, peer, tag, comm));
        wide [Recv] (buffer, n, ty, peer, tag, comm, status)
            => call.receives(|e, status| e.received(status, comm));
        wide [Irecv(request), Recv_init(request)] (buffer, n, ty, peer, tag, comm)
            => call.does(|e| e.receive(peer, tag, comm));
        wide [Sendrecv] (out, n, ty, to, tag, into, rn, rty, from, rtag, comm, status)
            => call.receives(|e, status| e.send(Standard, n, ty, to, tag, comm).received(status, comm));
        wide [Sendrecv_replace] (buffer, n, ty, to, tag, from, rtag, comm, status)
            => call.receives(|e, status| e.send(Standard, n, ty, to, tag, comm).received(status, comm));
        wide [Isendrecv(request)] (out, n, ty, to, tag, into, rn, rty, from, rtag, comm)
            => call.does(|e| e.send(Standard, n, ty, to, tag, comm).receive(from, rtag, comm));
        wide [Isendrecv_replace(request)] (buffer, n, ty, to, tag, from, rtag, comm)
            => call.does(|e| e.send(Standard, n, ty, to, tag, comm).receive(from, rtag, comm));
        plain [Probe] (peer, tag, comm, status) => call.probe(comm, None, None);
        plain [Iprobe] (peer, tag, comm, flag, status) => call.probe(comm, Some(flag), None);
        plain [Mprobe] (peer, tag, comm, message, status) => call.probe(comm, None, Some(message));
        plain [Improbe] (peer, tag, comm, flag, message, status)
            => call.probe(comm, Some(flag), Some(message));
        wide [Mrecv] (buffer, n, ty, message, status) => call.receive_matched(message);
        wide [Imrecv(request)] (buffer, n, ty, message) => call.receive_matched(message);
        wide [Buffer_detach] (buffer, size) => call.unlinked();
        wide [Comm_detach_buffer, Session_detach_buffer] (owner, buffer, size) => call.unlinked();
        plain [Buffer_flush, Buffer_iflush(request)] () => call.unlinked();
        plain [Comm_flush_buffer, Comm_iflush_buffer(request), Session_flush_buffer, Session_iflush_buffer(request)]
            (owner)
            => call.unlinked();
        plain [Psend_init(info, request), Precv_init(info, request)] (buffer, parts, n, ty, peer, tag, comm)
            => call.unlinked();
        plain [Pready] (part, request) => call.timed();
        plain [Pready_range, Pready_list] (first, second, request) => call.timed();
        plain [Parrived] (request, part, flag) => call.unlinked_poll(flag);

        // Requests
        plain [Wait] (request, status) => call.complete(Word::ONE, request, Done::One(None));
        plain [Test] (request, flag, status) => call.complete(Word::ONE, request, Done::One(Some(flag)));
        plain [Waitall] (n, requests, statuses) => call.complete(n, requests, Done::All(None));
        plain [Testall] (n, requests, flag, statuses) => call.complete(n, requests, Done::All(Some(flag)));
        plain [Waitany] (n, requests, index, status) => call.complete(n, requests, Done::Any(index));
        plain [Testany] (n, requests, index, flag, status) => call.complete(n, requests, Done::Any(index));
        plain [Waitsome] (n, requests, done, indices, statuses)
            => call.complete(n, requests, Done::Some(done, indices));
        plain [Testsome] (n, requests, done, indices, statuses)
            => call.complete(n, requests, Done::Some(done, indices));
        plain [Request_get_status] (request, flag, status) => call.inspect(Word::ONE, request, Done::ByValue(flag));
        plain [Request_get_status_all] (n, requests, flag, statuses) => call.inspect(n, requests, Done::All(Some(flag)));
        plain [Request_get_status_any] (n, requests, index, flag, status) => call.inspect(n, requests, Done::Any(index));
        plain [Request_get_status_some] (n, requests, done, indices, statuses)
            => call.inspect(n, requests, Done::Some(done, indices));
        plain [Start] (request) => call.start(Word::ONE, request);
        plain [Startall] (n, requests) => call.start(n, requests);
        plain [Cancel] (request) => call.cancel(request);
        plain [Request_free] (request) => call.free_request(request);
        plain [Grequest_start(request)] (query, free, cancel, state) => call.unlinked();

        // Collectives
        plain [Barrier, Ibarrier(request), Barrier_init(info, request)] (comm)
            => call.does(|e| e.barrier(comm));
        wide [Bcast, Ibcast(request), Bcast_init(info, request)] (buffer, n, ty, root, comm)
            => call.does(|e| e.rooted(OneToAll, Same(n, ty), Same(n, ty), root, comm));
        wide [Reduce, Ireduce(request), Reduce_init(info, request)] (out, into, n, ty, op, root, comm)
            => call.does(|e| e.rooted(AllToOne, Same(n, ty), Same(n, ty), root, comm));
        wide [Scatter, Iscatter(request), Scatter_init(info, request)] (out, n, ty, into, rn, rty, root, comm)
            => call.does(|e| e.rooted(OneToAll, Each(n, ty), Same(rn, rty), root, comm));
        wide [Scatterv, Iscatterv(request), Scatterv_init(info, request)]
            (out, ns, at, ty, into, rn, rty, root, comm)
            => call.does(|e| e.rooted(OneToAll, Varied(ns, ty), Same(rn, rty), root, comm));
        wide [Gather, Igather(request), Gather_init(info, request)] (out, n, ty, into, rn, rty, root, comm)
            => call.does(|e| e.rooted(AllToOne, Each(rn, rty), Same(n, ty), root, comm));
        wide [Gatherv, Igatherv(request), Gatherv_init(info, request)]
            (out, n, ty, into, rns, at, rty, root, comm)
            => call.does(|e| e.rooted(AllToOne, Varied(rns, rty), Same(n, ty), root, comm));
        wide [Allreduce, Iallreduce(request), Allreduce_init(info, request)] (out, into, n, ty, op, comm)
            => call.does(|e| e.unrooted(AllToAll, Same(n, ty), comm));
        wide [Reduce_scatter_block, Ireduce_scatter_block(request), Reduce_scatter_block_init(info, request)]
            (out, into, n, ty, op, comm)
            => call.does(|e| e.unrooted(AllToAll, Each(n, ty), comm));
        wide [Reduce_scatter, Ireduce_scatter(request), Reduce_scatter_init(info, request)]
            (out, into, ns, ty, op, comm)
            => call.does(|e| e.unrooted(AllToAll, VariedInOwnGroup(ns, ty), comm));
        wide [Scan, Iscan(request), Scan_init(info, request)] (out, into, n, ty, op, comm)
            => call.does(|e| e.unrooted(Scan, Same(n, ty), comm));
        wide [Exscan, Iexscan(request), Exscan_init(info, request)] (out, into, n, ty, op, comm)
            => call.does(|e| e.unrooted(Scan, Same(n, ty), comm));
        wide [Allgather, Iallgather(request), Allgather_init(info, request)] (out, n, ty, into, rn, rty, comm)
            => call.does(|e| e.unrooted(AllToAll, Each(rn, rty), comm));
        wide [Alltoall, Ialltoall(request), Alltoall_init(info, request)] (out, n, ty, into, rn, rty, comm)
            => call.does(|e| e.unrooted(AllToAll, Each(rn, rty), comm));
        wide [Allgatherv, Iallgatherv(request), Allgatherv_init(info, request)]
            (out, n, ty, into, rns, at, rty, comm)
            => call.does(|e| e.unrooted(AllToAll, Varied(rns, rty), comm));
        wide [Alltoallv, Ialltoallv(request), Alltoallv_init(info, request)]
            (out, ns, at, ty, into, rns, rat, rty, comm)
            => call.does(|e| e.unrooted(AllToAll, Varied(rns, rty), comm));
        wide [Alltoallw, Ialltoallw(request), Alltoallw_init(info, request)]
            (out, ns, at, tys, into, rns, rat, rtys, comm)
            => call.does(|e| e.unrooted(AllToAll, Typed(rns, rtys), comm));
        wide [Neighbor_allgather, Ineighbor_allgather(request), Neighbor_allgather_init(info, request)]
            (out, n, ty, into, rn, rty, comm)
            => call.does(|e| e.neighbours(Each(n, ty), Each(rn, rty), comm));
        wide [Neighbor_alltoall, Ineighbor_alltoall(request), Neighbor_alltoall_init(info, request)]
            (out, n, ty, into, rn, rty, comm)
            => call.does(|e| e.neighbours(Each(n, ty), Each(rn, rty), comm));
        wide [Neighbor_allgatherv, Ineighbor_allgatherv(request), Neighbor_allgatherv_init(info, request)]
            (out, n, ty, into, rns, at, rty, comm)
            => call.does(|e| e.neighbours(Each(n, ty), Varied(rns, rty), comm));
        wide [Neighbor_alltoallv, Ineighbor_alltoallv(request), Neighbor_alltoallv_init(info, request)]
            (out, ns, at, ty, into, rns, rat, rty, comm)
            => call.does(|e| e.neighbours(Varied(ns, ty), Varied(rns, rty), comm));
        wide [Neighbor_alltoallw, Ineighbor_alltoallw(request), Neighbor_alltoallw_init(info, request)]
            (out, ns, at, tys, into, rns, rat, rtys, comm)
            => call.does(|e| e.neighbours(Typed(ns, tys), Typed(rns, rtys), comm));

        // Communicators
        plain [Comm_dup, Comm_idup(request)] (comm, new) => call.creates(new, Origin::Copy(comm));
        plain [Comm_dup_with_info, Comm_idup_with_info(request)] (comm, info, new)
            => call.creates(new, Origin::Copy(comm));
        plain [Comm_create] (comm, group, new) => call.creates(new, Origin::Parent(comm));
        plain [Comm_split] (comm, colour, key, new) => call.creates(new, Origin::Parent(comm));
        plain [Comm_split_type] (comm, kind, key, info, new) => call.creates(new, Origin::Parent(comm));
        plain [Cart_create] (comm, n, sizes, periodic, reorder, new)
            => call.creates(new, Origin::Parent(comm));
        plain [Cart_sub] (comm, kept, new) => call.creates(new, Origin::Parent(comm));
        plain [Graph_create] (comm, n, index, edges, reorder, new) => call.creates(new, Origin::Parent(comm));
        plain [Dist_graph_create] (comm, n, from, degrees, to, weights, info, reorder, new)
            => call.creates(new, Origin::Parent(comm));
        plain [Dist_graph_create_adjacent] (comm, n, from, weights, m, to, to_weights, info, reorder, new)
            => call.creates(new, Origin::Parent(comm));
        plain [Intercomm_merge] (comm, high, new) => call.creates(new, Origin::Parent(comm));
        plain [Comm_create_group] (comm, group, tag, new) => call.creates(new, Origin::Members(tag));
        // Only the leaders' tags count.
        plain [Intercomm_create] (comm, leader, bridge, remote, tag, new)
            => call.creates(new, Origin::Members(Word::ONE));
        plain [Comm_create_from_group] (group, label, info, handler, new)
            => call.creates(new, Origin::Members(Word::ONE));
        plain [Intercomm_create_from_groups] (group, leader, other, remote, label, info, handler, new)
            => call.creates(new, Origin::Members(Word::ONE));
        plain [Comm_spawn] (command, argv, n, info, root, comm, new, codes)
            => call.creates(new, Origin::Outside);
        plain [Comm_spawn_multiple] (n, commands, argvs, ns, infos, root, comm, new, codes)
            => call.creates(new, Origin::Outside);
        plain [Comm_accept, Comm_connect] (port, info, root, comm, new) => call.creates(new, Origin::Outside);
        plain [Comm_join] (socket, new) => call.creates(new, Origin::Outside);
        plain [Comm_free] (comm) => call.timed();
        plain [Comm_disconnect] (comm) => call.unlinked();
        plain [Comm_set_info, Win_set_info] (object, info) => call.unlinked();
        plain [Lookup_name, Publish_name, Unpublish_name] (service, info, port) => call.unlinked();

        // One-sided communication
        wide [Win_create] (base, size, unit, info, comm, new) => call.does(|e| e.open(Window, new, comm));
        wide [Win_allocate, Win_allocate_shared] (size, unit, info, comm, base, new)
            => call.does(|e| e.open(Window, new, comm));
        plain [Win_create_dynamic] (info, comm, new) => call.does(|e| e.open(Window, new, comm));
        plain [Win_free] (window) => call.closes(Window, window);
        plain [Win_fence] (assert, window) => call.does(|e| e.synchronise(Barrier, Window, window));
        wide [Put, Get] (buffer, n, ty, peer, at, tn, tty, window) => call.timed();
        wide [Rput(request), Rget(request)] (buffer, n, ty, peer, at, tn, tty, window) => call.unlinked();
        wide [Accumulate] (buffer, n, ty, peer, at, tn, tty, op, window) => call.timed();
        wide [Raccumulate(request)] (buffer, n, ty, peer, at, tn, tty, op, window) => call.unlinked();
        wide [Get_accumulate, Rget_accumulate(request)]
            (buffer, n, ty, into, rn, rty, peer, at, tn, tty, op, window)
            => call.unlinked();
        plain [Fetch_and_op, Compare_and_swap] (a, b, c, d, e, f, window) => call.unlinked();
        plain [Win_post] (group, assert, window) => call.timed();
        plain [Win_sync] (window) => call.timed();
        plain [Win_start] (group, assert, window) => call.unlinked();
        plain [Win_lock] (kind, peer, assert, window) => call.unlinked();
        plain [Win_lock_all, Win_unlock, Win_flush, Win_flush_local] (which, window) => call.unlinked();
        plain [Win_complete, Win_wait, Win_unlock_all, Win_flush_all, Win_flush_local_all] (window)
            => call.unlinked();
        plain [Win_test] (window, flag) => call.unlinked_poll(flag);

        // Files
        plain [File_open] (comm, name, mode, info, new) => call.does(|e| e.open(File, new, comm));
        plain [File_close] (file) => call.closes(File, file);
        plain [File_sync] (file) => call.does(|e| e.synchronise(AllToAll, File, file));
        plain [File_set_size, File_preallocate, File_set_info, File_set_atomicity] (file, value)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        plain [File_seek_shared] (file, at, whence) => call.does(|e| e.synchronise(AllToAll, File, file));
        plain [File_set_view] (file, at, ty, file_ty, layout, info)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        wide [File_read_all, File_write_all, File_read_ordered, File_write_ordered]
            (file, buffer, n, ty, status)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        wide [File_read_at_all, File_write_at_all] (file, at, buffer, n, ty, status)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        wide [File_iread_all(request), File_iwrite_all(request)] (file, buffer, n, ty)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        wide [File_read_all_begin, File_write_all_begin, File_read_ordered_begin, File_write_ordered_begin]
            (file, buffer, n, ty)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        wide [File_iread_at_all(request), File_iwrite_at_all(request)] (file, at, buffer, n, ty)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        wide [File_read_at_all_begin, File_write_at_all_begin] (file, at, buffer, n, ty)
            => call.does(|e| e.synchronise(AllToAll, File, file));
        plain [File_read_all_end, File_write_all_end, File_read_at_all_end, File_write_at_all_end]
            (file, buffer, status)
            => call.timed();
        plain [File_read_ordered_end, File_write_ordered_end] (file, buffer, status) => call.timed();
        wide [File_read, File_write] (file, buffer, n, ty, status) => call.timed();
        wide [File_read_at, File_write_at] (file, at, buffer, n, ty, status) => call.timed();
        wide [File_iread(request), File_iwrite(request)] (file, buffer, n, ty) => call.timed();
        wide [File_iread_at(request), File_iwrite_at(request)] (file, at, buffer, n, ty) => call.timed();
        wide [File_read_shared, File_write_shared] (file, buffer, n, ty, status) => call.unlinked();
        wide [File_iread_shared(request), File_iwrite_shared(request)] (file, buffer, n, ty)
            => call.unlinked();
        plain [File_delete, File_get_size, File_get_position_shared] (file, value) => call.timed();
        plain [File_seek] (file, at, whence) => call.timed();
    } };
}
pub(crate) use mpi_functions;

macro_rules! rows {
    ($call:ident; $($width:ident [$first:ident $($rest:tt)*] $arguments:tt => $action:expr;)*) => {
        /// A row of the table, named after its first function.
        #[allow(non_camel_case_types)]
        #[derive(Clone, Copy, PartialEq, Eq)]
        #[repr(u8)]
        pub enum Row {
            $($first,)*
        }
    };
}
mpi_functions!(rows);

impl Row {
    /// Whether its function may return what an attribute's callback did. MPI may take a question
    /// about such a code for a fatal error.
    pub fn returns_callbacks_codes(self) -> bool {
        use Row::*;
        matches!(
            self,
            Comm_dup | Comm_dup_with_info | Comm_free | Comm_disconnect | Win_free
        )
    }

    /// Whether its function may come back with nothing.
    #[inline]
    pub fn is_poll(self) -> bool {
        use Row::*;
        matches!(
            self,
            Test | Testall | Testany | Testsome | Iprobe | Improbe | Parrived | Win_test
        ) || matches!(
            self,
            Request_get_status
                | Request_get_status_all
                | Request_get_status_any
                | Request_get_status_some
        )
    }
}
