//! Each idiom of MPI, in a real run under each MPI whose right answer is known.

mod common;

use common::mpi::{Mpi, Recorded, record};
use common::number;
use common::timing::{measured_s, record_measured};
use common::traces::{assert_clean, assert_says, call_counts, read};
use critpath_trace::{CallId, Channel, CollectiveKind, SendMode, Trace};
use serde_json::Value;

/// The programs plant a delay of 200 ms. It can be shared among several kinds of wait.
const PLANTED_WAIT: f64 = 0.05;

/// Checks the number of messages, that every receive and collective is completed, and the wait that the planted
/// delay must cause.
fn check(
    source: &str,
    case: &str,
    ranks: u32,
    messages: u64,
    wait: Option<&str>,
    more: fn(&Trace, &Value),
) {
    for mpi in Mpi::installed() {
        println!("{case} under {mpi:?}");
        let recorded = record(&mpi.case(ranks, source, case));
        let (trace, analysis) = (read(&recorded.trace), recorded.analysis());
        assert_clean(&analysis, messages);
        for rank in &trace.ranks {
            assert_eq!(rank.unresolved_receives, 0);
            assert!(
                rank.receives
                    .iter()
                    .all(|receive| receive.completion != CallId::NEVER)
            );
            assert!(
                rank.collectives
                    .iter()
                    .all(|collective| collective.completion != CallId::NEVER)
            );
        }
        if let Some(wait) = wait {
            assert!(
                number(&analysis, &format!("waits_s.{wait}")) > PLANTED_WAIT,
                "{}",
                analysis["waits_s"]
            );
        }
        more(&trace, &analysis);
    }
}

macro_rules! idioms {
    ($source:literal $($test:ident: $case:ident on $ranks:literal, $messages:literal messages $(, waits $wait:ident)? $(=> $more:expr)?;)*) => {$(
        #[test]
        fn $test() {
            let more: &[fn(&Trace, &Value)] = &[$($more,)? |_, _| ()];
            check($source, stringify!($case), $ranks, $messages, [$(stringify!($wait))?].first().copied(), more[0]);
        }
    )*};
}

idioms! { "messages.c"
    wildcards_are_resolved_when_the_status_is_ignored: wildcards on 3, 6 messages, waits late_sender;
    the_null_process_gets_no_messages: null_process on 3, 4 messages, waits late_sender;
    messages_to_self_count: to_self on 2, 4 messages;
    every_send_mode_is_recorded_as_itself: send_modes on 2, 8 messages, waits late_receiver => |trace, _| {
        use SendMode::*;
        let modes: Vec<SendMode> = trace.ranks[0].sends.iter().map(|send| send.mode).collect();
        assert_eq!(modes, [Synchronous, Buffered, Standard, Standard].repeat(2));
    };
    sendrecv_replace_sends_and_receives: replace on 3, 9 messages, waits late_sender;
    sends_that_share_a_handle_all_complete: shared_handle on 2, 20 messages => |trace, _| {
        assert!(trace.ranks[0].sends.iter().all(|send| send.completion != CallId::NEVER));
    };
    a_freed_request_is_not_completed_by_its_handles_next_owner: freed_requests on 2, 20 messages, waits late_sender
        => |trace, _| assert!(trace.ranks[0].sends.iter().all(|send| send.completion == CallId::NEVER));
    every_wait_and_test_skips_null_requests: null_requests on 2, 10 messages, waits late_sender;
    persistent_requests_resolve_their_wildcards_at_each_start: persistent on 3, 30 messages, waits late_sender;
    cancelled_receives_take_no_message: cancelled on 2, 2 messages, waits late_sender;
    receives_pair_in_the_order_posted: out_of_order on 2, 2 messages, waits late_sender;
    probes_wait_and_matched_probes_take_their_place_in_line: probes on 2, 5 messages, waits late_sender;
    a_synchronous_send_waits_for_the_receive_after_a_matched_probe: held_by_probe on 2, 1 messages, waits late_receiver;
    a_probe_that_finds_the_same_message_again_only_polls: two_probes on 2, 2 messages => |trace, _| {
        assert_eq!(trace.ranks[0].receives.iter().filter(|receive| receive.is_probe).count(), 2);
    };
    failed_calls_send_nothing_and_truncated_receives_count: errors on 2, 2 messages;
    the_functions_of_mpi_4_are_recorded: newer_functions on 2, 4 messages, waits late_sender;
}

idioms! { "collectives.c"
    every_collective_has_its_kind: every_collective on 4, 0 messages, waits wait_at_barrier => |trace, _| {
        for rank in &trace.ranks {
            assert_eq!(rank.collectives.len(), 2 * 17 + 1);
            for collective in &rank.collectives {
                let function = trace.name(rank.site_of(collective.post.index()).function);
                let form = rank.forms[collective.form as usize];
                assert_eq!(Some(form.kind), CollectiveKind::of(function).map(|kind| kind.0), "{function}");
                assert!(!form.may_return_early, "{function}");
            }
        }
    };
    in_place_arguments_are_not_looked_at: in_place on 4, 0 messages, waits wait_at_nxn;
    members_without_data_may_leave_early: no_data on 4, 0 messages;
    a_freed_communicators_handle_can_be_reused: freed_communicators on 4, 24 messages, waits late_sender;
    communicators_with_the_same_members_stay_apart: twins on 4, 6 messages, waits late_sender;
    intercommunicators_have_two_sides: intercommunicator on 4, 7 messages, waits late_broadcast;
    neighbourhood_collectives_follow_the_topology: topologies on 4, 4 messages => |trace, analysis| {
        let channels = trace.ranks.iter().flat_map(|rank| rank.receives.iter().map(|r| rank.channels[r.channel as usize]));
        assert_eq!(channels.filter(|channel| channel.stream == Channel::NEIGHBOURS).count(), 10 * (12 + 6 + 4));
        let waits = analysis["waits_s"].as_object().unwrap().values().filter_map(Value::as_f64);
        assert!(waits.sum::<f64>() > PLANTED_WAIT);
    };
    fences_synchronise_and_locks_are_reported: fences on 4, 0 messages, waits wait_at_barrier
        => |_, analysis| assert_says(&analysis["warnings"], "MPI_Win_lock");
    collective_file_calls_synchronise_and_their_insides_are_hidden: files on 4, 0 messages, waits wait_at_nxn
        => |trace, _| assert_eq!(call_counts(trace).into_values().collect::<Vec<_>>(), [4; 8]);
}

idioms! { "threads.c"
    each_thread_that_calls_mpi_is_a_lane: side_by_side on 2, 240 messages
        => |trace, _| assert!(trace.ranks.iter().all(|rank| rank.lanes.len() == 4));
    a_request_can_be_completed_by_another_thread: handover on 2, 1 messages, waits late_sender;
    busy_threads_that_never_call_mpi_get_a_warning: silent on 2, 0 messages
        => |_, analysis| assert_says(&analysis["warnings"], "never call MPI and are not OpenMP's did work on rank 1");
}

idioms! { "endings.c"
    an_exit_handler_can_finalize: finalized_at_exit on 2, 10 messages;
    a_forked_child_writes_nothing: forked on 2, 20 messages => |trace, _| assert_eq!(trace.ranks[0].regions.len(), 1);
}

fn bytes_of_rank_0(recorded: &Recorded) -> f64 {
    let file = recorded.trace.join("rank-0.critpath");
    file.metadata().unwrap().len() as f64
}

#[test]
fn a_million_failed_tests_fold_and_work_between_them_stays_work() {
    for mpi in Mpi::installed() {
        let recorded = record_measured(&[], &mpi.case(2, "messages.c", "polling"), 1.0).succeeded();
        let analysis = recorded.analysis();
        assert_clean(&analysis, 2);
        // Each time the rank loses its core costs a few bytes more.
        let bytes = bytes_of_rank_0(&recorded);
        assert!(bytes < 50_000.0, "{bytes}");
        assert!(number(&analysis, "calls") > 1e6);
        // The program counts its work in CPU time, which is the least that it can have taken.
        let computed_s = measured_s(&recorded, "work");
        let work_s = number(&analysis, "by_rank.0.work_s");
        assert!(
            work_s > 0.995 * computed_s,
            "{mpi:?}: {work_s} s of work, but it computed for {computed_s} s"
        );
        assert!(number(&analysis, "by_rank.1.work_s") > 0.199, "{analysis}");
        assert!(number(&analysis, "by_rank.0.wait_s") > PLANTED_WAIT);
        assert!(number(&analysis, "waits_s.late_sender") > PLANTED_WAIT);
    }
}

#[test]
fn calls_that_never_repeat_take_at_most_12_bytes() {
    let recorded = record(&Mpi::OpenMpi.case(1, "messages.c", "irregular"));
    let analysis = recorded.analysis();
    assert_clean(&analysis, 20_000);
    let bytes = bytes_of_rank_0(&recorded);
    assert!(bytes / number(&analysis, "calls") <= 12.0, "{bytes}");
}
