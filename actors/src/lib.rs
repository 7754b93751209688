//! What modrack does: the actor tree that carries out what `modrack-protocol` decides.
//!
//! ```text
//! Supervisor ─┬─ Store
//!             ├─ Endpoint                 one per EtherNet/IP address
//!             └─ Module ─┬─ Shard          owns the database and runs the card
//!                        ├─ Port           one per port
//!                        ├─ CommandQueue   one per master port
//!                        └─ Link           exchanges images with the PLC
//! ```
//!
//! `modrack-protocol` has the rules, and no I/O or clock. This crate opens the devices, sockets and
//! files, keeps time, and restarts whatever fails. A program starts a rack with [`RackOwner`],
//! drives it through [`Rack`], and reaches each module through a [`ModuleHandle`].
//!
//! # Layers
//!
//! The lowest layer is first. Each module imports only from layers that come earlier in this list.
//!
//! 1. `sys`, `simulated_machine`: the only unsafe code, and a machine that exists only in memory.
//! 2. `clock`, `runtime`: time, tasks and blocking work, on a real machine or a simulated one.
//! 3. `throttle`, `trace`: the limit on repeated log lines, and spans that follow a piece of work.
//! 4. `supervision`: starting and restarting actors, and addresses that follow the restarts.
//! 5. `net`, `serial`, `store`: TCP sockets, serial devices, and the records that are kept on disk.
//! 6. `messages`: what an actor sends to its parents, and what a module publishes to its children.
//! 7. `shard`: the actor that owns a module's database and runs its card.
//! 8. `port`, `link`: the actors that talk to field devices and to the PLC.
//! 9. `queue`: the actor that runs a master port's commands.
//! 10. `module`: the actor that starts, reconfigures and boots one module's other actors.
//! 11. `rack`, `traffic_viewer`: the supervisor of all modules, and viewing a port's traffic.
//! 12. `simulation`: simulated equipment and injected faults, for tests and the demo.

pub mod clock;
mod link;
mod messages;
mod module;
mod net;
mod port;
mod queue;
mod rack;
pub mod runtime;
pub mod serial;
mod shard;
mod simulated_machine;
pub mod simulation;
pub mod store;
mod supervision;
mod sys;
mod throttle;
pub mod trace;
mod traffic_viewer;

pub use messages::RequestError;
pub use module::{ModuleHandle, pack_bits};
pub use net::tcp::{set_socket_options, try_listen};
pub use port::open_terminal;
pub use port::standalone::StandaloneMaster;
pub use rack::{BootError, BootRequest, BootRequests, Booted, IncompleteChange, RunningBoot};
pub use rack::{Modules, Rack, RackOptions, RackOwner, ReadModuleConfig, find_invalid_page};
pub use shard::Readings;
pub use supervision::{Unavailable, actors_alive};
pub use throttle::Throttle;
pub use traffic_viewer::{TrafficViewer, ViewTrafficError, traffic_viewers_closed};

// The paths of earlier releases. They keep working, and new code uses the paths above.
#[doc(no_inline)]
pub use self::{
    net::tcp::set_socket_options as tune,
    port::standalone::StandaloneMaster as Probe,
    rack::{
        IncompleteChange as Incomplete, ReadModuleConfig as Reread, find_invalid_page as misfit,
    },
    runtime::run_blocking,
    simulation::InjectedFault as Fault,
    traffic_viewer::{
        TrafficViewer as Watch, ViewTrafficError as WatchError,
        traffic_viewers_closed as watches_ended,
    },
};

/// The path of [`simulation::Pty`] in earlier releases.
pub mod pty {
    #[doc(no_inline)]
    pub use crate::simulation::Pty;
}
