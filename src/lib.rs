//! The modrack program: its command line, its configuration files, the admin HTTP server, the
//! consoles and the demo. It runs the rack of `modrack-actors`, which follows the rules in
//! `modrack-protocol`.
//!
//! To run a rack inside another program, start with [`reload::Reloader::start_rack`].
//!
//! # Layers
//!
//! The lowest layer is first. Each module imports only from layers that come earlier in this list.
//!
//! 1. `input`, `console`, `systemd`: reading a user's files, a terminal session, and notifying
//!    systemd.
//! 2. `api`, `certificates`, `output`: the bodies of the admin API, reading certificates and keys,
//!    and a command's printed text and exit code.
//! 3. `client`, `http`: calling the admin API, and what its handlers share.
//! 4. `models`: each model family's console, import, subcommands and routes, and the list of them.
//! 5. `configuration`, `serial_console`: reading and checking a rack's files, and serving consoles
//!    on serial devices.
//! 6. `credentials`: the admin server's tokens and certificate.
//! 7. `reload`, `importer`, `traces`: the one path that applies a configuration, the import
//!    command, and the export of traces.
//! 8. `logging`, `metrics`: the log, and the text that Prometheus scrapes.
//! 9. `admin`: the HTTP server with the API and the status page.
//! 10. `process`: starting and stopping the process.
//! 11. `simulation`: the demo, with its simulated PLC and devices.
//! 12. `cli`: the command line.

pub mod admin;
mod api;
mod certificates;
pub mod cli;
mod client;
pub mod configuration;
mod console;
mod credentials;
mod http;
pub mod importer;
pub mod input;
mod logging;
mod metrics;
mod models;
mod output;
mod process;
pub mod reload;
mod serial_console;
mod simulation;
mod systemd;
mod traces;

/// The paths of earlier releases. These items are now in [`configuration`] and [`input`].
pub mod config {
    #[doc(no_inline)]
    pub use crate::configuration::{
        Environment, RackConfig, Settings, Sources, load, load_with, parse, parse_with,
    };
    #[doc(no_inline)]
    pub use crate::input::{
        NOT_UNICODE, Problem, Problems, Severity, decode, is_printable, limits, quoted, read_text,
    };
}

/// The paths of earlier releases. These items are now in [`reload`] and [`admin`].
pub mod daemon {
    #[doc(no_inline)]
    pub use crate::admin::restore_backup;
    #[doc(no_inline)]
    pub use crate::reload::{
        ConfigChange as Change, ConfigGuard as Turn, ConfigStatus, ReloadAction as Action,
        ReloadError, ReloadPlan as Plan, ReloadStep as Step, Reloader, RestoreError, StartOptions,
    };
}

/// The paths of earlier releases. These items are now in [`importer`].
pub mod import {
    #[doc(no_inline)]
    pub use crate::importer::{FILE_BYTES, Import, Imported, PLACEHOLDER, from_bytes};
}
