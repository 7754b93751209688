//! The counters that the status words, Prometheus and the API all show.
//!
//! They are atomics, so a reader never waits for an actor, and they outlive any actor that fails.

mod atomics;
mod blocked_writes;
mod fault_cause;
mod fault_log;
mod port_view;
mod quality_issue;
mod serial_driver;
mod slave_states;
mod traffic_viewers;

use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, PoisonError};

pub use atomics::{Counter, Flag, Gauge, Histogram, Timestamp};
pub use blocked_writes::{
    BlockedWrite, BlockedWrites, MAX_BLOCKED_WRITES, WriteContent, WriteSource,
};
pub use fault_cause::FaultCause;
pub use fault_log::{FaultLog, LoggedFault};
pub use port_view::PortView;
pub use quality_issue::{QualityIssue, QualityReason, ReadSource};
pub use serial_driver::{DriverReport, DriverStats};
pub use slave_states::{SlaveState, SlaveStates};
pub use traffic_viewers::{TrafficEvent, TrafficKind, TrafficSink, TrafficViewers};

use crate::basics::{BootKind, Named, named_enum};

named_enum! {
    /// The actors of a module.
    ActorKind {
        /// The actor that supervises the module's other actors, and boots the module.
        Module = "module",
        /// The actor that owns the module's database.
        Shard = "shard",
        /// The actor that owns a port's device or connection.
        Port = "port",
        /// The actor that chooses the next request of a master port.
        Queue = "queue",
        /// The actor that exchanges images with the PLC.
        Link = "link",
    }
}

named_enum! {
    /// The card's seven counters for a port, in the order of its status words (MVI71-MCM User
    /// Manual, Appendix B).
    PortCounter {
        /// Commands that were run. Retries do not count.
        CommandRequests = "command_requests",
        /// Commands that the slave answered, including those that it answered with an exception.
        CommandResponses = "command_responses",
        /// Commands that ended with an error word other than 0.
        CommandErrors = "command_errors",
        /// Requests that a master sent, including retries, or that a slave received.
        Requests = "requests",
        /// Replies that a master received, or that a slave sent.
        Responses = "responses",
        /// Exceptions that a slave sent.
        ErrorsSent = "errors_sent",
        /// Exceptions, damaged frames and replies that did not fit their request.
        ErrorsReceived = "errors_received",
    }
}

named_enum! {
    /// What a text port counts.
    TextCounter {
        /// Characters that the port received.
        Received = "characters_received",
        /// Characters that the port sent.
        Sent = "characters_sent",
        /// Characters that were lost because the input buffer was full.
        Overruns = "overruns",
        /// Messages that were started.
        Messages = "messages",
        /// Messages that failed.
        Failures = "message_failures",
    }
}

named_enum! {
    /// The card's six block counters, in the order of its status words (MVI71-MCM User Manual,
    /// Appendix B).
    BlockCounter {
        /// Blocks that the module sent to the PLC.
        Read = "read",
        /// Blocks that the PLC sent to the module.
        Written = "written",
        /// Blocks from the PLC that the module understood.
        Parsed = "parsed",
        /// Blocks that asked for an event command.
        Event = "event",
        /// Blocks that asked for commands of the list to be queued.
        Command = "command",
        /// Blocks from the PLC that were in error, for example because their id was unknown.
        Error = "error",
    }
}

/// One counter for each value of a [`Named`] enum.
#[derive(Debug)]
pub struct Counters<K>(Box<[Counter]>, std::marker::PhantomData<K>);

impl<K: Named> Default for Counters<K> {
    fn default() -> Self {
        Self(K::ALL.iter().map(|_| Counter::default()).collect(), std::marker::PhantomData)
    }
}

impl<K: Named> Counters<K> {
    /// Each value of the enum with its counter, in declaration order.
    pub fn iter(&self) -> impl Iterator<Item = (K, &Counter)> {
        K::ALL.iter().copied().zip(&self.0)
    }

    /// Restarts the status word of every counter from 0, as a boot does.
    pub(crate) fn zero_words(&self) {
        self.0.iter().for_each(Counter::zero_word);
    }
}

/// Lets [`Counters`] be indexed by each of these enums. The cast to `usize` cannot be written for a
/// generic type.
macro_rules! index_counters_by {
    ($($key:ty),*) => {$(
        impl std::ops::Index<$key> for Counters<$key> {
            type Output = Counter;

            fn index(&self, key: $key) -> &Counter {
                &self.0[key as usize]
            }
        }
    )*};
}
index_counters_by!(ActorKind, BlockCounter, BootKind, FaultCause, PortCounter, TextCounter);

/// The counters of a module as a whole.
#[derive(Debug, Default)]
pub struct ModuleStats {
    /// Whether the module has booted and its database is being served.
    pub up: Flag,
    /// When the module last booted.
    pub booted: Timestamp,
    /// The number of boots of each kind.
    pub boots: Counters<BootKind>,
    /// How often each kind of actor was restarted after a failure.
    pub restarts: Counters<ActorKind>,
    /// The blocks that were exchanged with the PLC.
    pub blocks: Counters<BlockCounter>,
    /// The state of the link to the PLC.
    pub link: LinkStats,
}

/// The state and the counters of a module's link to its PLC.
#[derive(Debug, Default)]
pub struct LinkStats {
    /// The [`crate::basics::plc::PlcMode`] as a number: 0 is absent, 1 is idle and 2 is run.
    pub plc: Gauge,
    /// Whether the link is listening on its address.
    pub listening: Flag,
    /// Whether the ladder answered the last block.
    pub answering: Flag,
    /// Transfers with the PLC that succeeded.
    pub good_transfers: Counter,
    /// Transfers with the PLC that failed or did not happen in time.
    pub failed_transfers: Counter,
    /// Connections and requests that the link refused.
    pub refusals: Counter,
    /// Whether BPFail has stopped the ports.
    pub ports_stopped: Flag,
    /// Whether the module is asking the PLC for its configuration.
    pub awaits_configuration: Flag,
    /// The error words that the module shows while it asks for its configuration: one for the
    /// module, one for port 1 and one for port 2.
    pub configuration_errors: [Gauge; 3],
}

/// The state and the counters of one port.
#[derive(Debug, Default)]
pub struct PortStats {
    /// Whether the device is open, the connection is made or the listener is bound.
    pub up: Flag,
    /// The counters that the card has too.
    pub counters: Counters<PortCounter>,
    /// The number of faults of each cause.
    pub causes: Counters<FaultCause>,
    /// On a slave, the exception code of the latest request, or 0 if it succeeded. On a master, the
    /// index of the running command.
    pub current_error: Gauge,
    /// On a slave, the code of the last exception. On a master, the index of the last command that
    /// failed.
    pub last_error: Gauge,
    /// The number of clients that are connected.
    pub connections: Gauge,
    /// Commands waiting in the priority queue.
    pub queued: Gauge,
    /// Routed and one-off requests that are waiting for this master port.
    pub waiting: Gauge,
    /// Routed reads that were answered without a request of their own to the device.
    pub cache_hits: Counter,
    /// Whether a command is running.
    pub running: Flag,
    /// Whether the last command failed. It is cleared when the next command starts.
    pub failed: Flag,
    /// Good frames for other units on a shared line.
    pub foreign_frames: Counter,
    /// Requests that a slave did not reply to, because they were broadcasts.
    pub broadcasts: Counter,
    /// Replies with exception 06 (busy) that a slave sent.
    pub busy_replies: Counter,
    /// The times from a request to its reply.
    pub response_time: Histogram,
    /// The state of each unit on a master port.
    pub slaves: SlaveStates,
    /// The viewers of the port's traffic.
    pub viewers: TrafficViewers,
    /// The port's most recent faults.
    pub faults: FaultLog,
    /// The totals of function 8's eight counters when a master last cleared them.
    pub diagnostics_cleared: [AtomicU64; 8],
    /// The state and the counters that only a text port has.
    pub text: TextStats,
    /// The writes that were not sent because the rack is read-only.
    pub blocked: BlockedWrites,
    /// What the driver of a serial device reports.
    pub driver: DriverStats,
}

/// The state and the counters of a text port.
#[derive(Debug, Default)]
pub struct TextStats {
    /// The numbers of characters and messages.
    pub counters: Counters<TextCounter>,
    /// Characters in the input buffer.
    pub waiting: Gauge,
    /// Whether the input buffer has lost characters since it was last flushed.
    pub overran: Flag,
    /// Whether the device has paused the port's output with XOFF.
    pub paused: Flag,
    /// The number of the running message, or 0.
    pub message: Gauge,
    /// Scheduled messages whose last run failed.
    pub failing: Gauge,
    /// Scheduled writes that are not sent because their data is held.
    pub held: Gauge,
    /// Why the first of the held writes is held.
    pub hold: HoldReason,
}

/// Why something is held, where any thread can read it.
#[derive(Debug, Default)]
pub struct HoldReason(Mutex<Option<Box<QualityIssue>>>);

impl HoldReason {
    /// The reason, or `None` if nothing is held.
    pub fn get(&self) -> Option<QualityIssue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).as_deref().cloned()
    }

    pub(crate) fn set(&self, hold: Option<QualityIssue>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = hold.map(Box::new);
    }
}

/// The state and the counters of one command in a master port's list.
#[derive(Debug, Default)]
pub struct CommandStats {
    /// The error word; see [`crate::modbus_master::error_meaning`].
    pub error: Gauge,
    /// How often the command has run.
    pub runs: Counter,
    /// How many of its runs have failed.
    pub failures: Counter,
    /// When the command last succeeded. A boot clears this, so that restored values count as stale.
    pub succeeded: Timestamp,
    /// Whether the command is not being sent, because data that it takes from the database is held.
    pub held: Flag,
    /// Why the command is held.
    pub hold: HoldReason,
    /// Whether this is a `changed` command that has sent nothing yet, because its data has never
    /// changed.
    pub never_sent: Flag,
    /// Whether its last run was not sent, because the rack is read-only.
    pub blocked: Flag,
    /// How many registers its last reply filled. With `long_replies`, this can be more than its
    /// count.
    pub registers_stored: Gauge,
    /// The milliseconds between its runs, if that is clearly longer than its interval. Otherwise it
    /// is 0.
    pub slow_interval_ms: Gauge,
}

impl CommandStats {
    /// Records why the command is held, or that it is not. Returns whether it was held before.
    pub(crate) fn set_hold(&self, hold: Option<QualityIssue>) -> bool {
        let was_held = self.held.set(hold.is_some());
        if was_held || hold.is_some() {
            self.hold.set(hold);
        }
        was_held
    }
}
