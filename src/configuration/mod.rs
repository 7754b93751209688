//! Reads and checks the configuration files, and reports everything that is wrong with them at
//! once.
//!
//! `files` turns bytes into a tree of values, `tables` reads that tree with the getters in
//! `reader`, and `checks` holds the rules that span tables. To add a key, add a line to its table's
//! file. `transports` and `links` each have the list of their kinds, and `key_values` turns a
//! configuration back into keys and values for a dry run.

mod checks;
mod collector;
mod environment;
mod files;
mod fingerprint;
mod key_path;
pub(crate) mod key_values;
mod links;
mod loader;
mod module_text;
pub(crate) mod ranges;
mod reader;
mod running;
mod tables;
mod transports;

#[cfg(test)]
pub(crate) mod tests;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use modrack_protocol::module::ModuleConfig;

pub use environment::Environment;
pub use files::Sources;
pub(crate) use module_text::ModuleTexts;
pub(crate) use running::{
    asks_for_read_only, check_together, is_unchanged, load_with_texts, parse_with_newer,
};
pub(crate) use transports::is_transport_key;

use crate::input::{Problem, Problems, read_file};

/// The files of a certificate and of its private key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsFiles {
    /// The certificate, followed by those of any intermediate CAs.
    pub cert: PathBuf,
    /// The private key, which is not encrypted.
    pub key: PathBuf,
}

/// The `[rack]` table.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The address of the HTTP server for the metrics, the API and the status page.
    pub listen: SocketAddr,
    /// The file that holds the API's token. Without one, a token is made in the state folder.
    pub token_file: Option<PathBuf>,
    /// The file that holds a second token, which can only read.
    pub read_token_file: Option<PathBuf>,
    /// The certificate and key of the HTTP server. With them, it speaks only HTTPS.
    pub tls: Option<TlsFiles>,
    /// Whether every request is treated as one from another machine, even on loopback.
    pub behind_proxy: bool,
    /// How often changed registers are saved, from 10 ms to 24 hours.
    pub save_every: Duration,
    /// Whether the rack reloads by itself when its files change.
    pub watch: bool,
    /// Whether writes are blocked, so that none leaves a master port or runs on a text port.
    pub read_only: bool,
    /// The base URL of an OpenTelemetry collector, with no slash at its end. Without one, nothing
    /// is traced.
    pub otlp_endpoint: Option<String>,
    /// The share of requests and commands that is traced, from 0 to 1.
    pub trace_ratio: f64,
}

impl Settings {
    /// Returns each key whose value differs in `new`, and whether a reload can apply that key. The
    /// other keys need a restart of the process.
    pub fn differences(&self, new: &Self) -> impl Iterator<Item = (&'static str, bool)> {
        let keys = [
            ("listen", self.listen != new.listen, false),
            ("token_file", self.token_file != new.token_file, true),
            ("read_token_file", self.read_token_file != new.read_token_file, true),
            ("tls", self.tls != new.tls, true),
            ("behind_proxy", self.behind_proxy != new.behind_proxy, true),
            ("save_every", self.save_every != new.save_every, true),
            ("watch", self.watch != new.watch, true),
            ("read_only", self.read_only != new.read_only, true),
            ("otlp_endpoint", self.otlp_endpoint != new.otlp_endpoint, false),
            ("trace_ratio", self.trace_ratio != new.trace_ratio, false),
        ];
        keys.into_iter().filter(|(_, differs, _)| *differs).map(|(key, _, live)| (key, live))
    }

    /// Copies from `new` the values that a reload can apply.
    pub fn take_live(&mut self, new: &Self) {
        self.token_file.clone_from(&new.token_file);
        self.read_token_file.clone_from(&new.read_token_file);
        self.tls.clone_from(&new.tls);
        self.behind_proxy = new.behind_proxy;
        self.save_every = new.save_every;
        self.watch = new.watch;
        self.read_only = new.read_only;
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9502).into(),
            token_file: None,
            read_token_file: None,
            tls: None,
            behind_proxy: false,
            save_every: Duration::from_secs(5),
            watch: true,
            read_only: false,
            otlp_endpoint: None,
            trace_ratio: 0.01,
        }
    }
}

/// A configuration without errors.
#[derive(Clone, Debug)]
pub struct RackConfig {
    /// The `[rack]` table.
    pub settings: Settings,
    /// The modules, in the order in which the files define them.
    pub modules: Vec<Arc<ModuleConfig>>,
    /// The problems that do not stop the configuration from being used.
    pub warnings: Vec<Problem>,
    /// The text that this configuration was read from.
    pub sources: Sources,
    /// The patterns of `rack.include`, made absolute.
    pub includes: Vec<PathBuf>,
}

impl RackConfig {
    /// Blocks the writes of every port, as `rack.read_only = true` does.
    pub fn make_read_only(&mut self) {
        self.settings.read_only = true;
        for module in &mut self.modules {
            set_writes_blocked(module, true);
        }
    }
}

/// Blocks or unblocks writes on every port of a module.
///
/// Slave ports are included, because the PLC or the setup registers can change a port's role. The
/// module's fingerprint stays the same, so the module keeps its adopted settings.
pub(crate) fn set_writes_blocked(module: &mut Arc<ModuleConfig>, blocked: bool) {
    if module.ports.iter().any(|port| port.writes_blocked != blocked) {
        for port in &mut Arc::make_mut(module).ports {
            Arc::make_mut(port).writes_blocked = blocked;
        }
    }
}

/// Reads a main file and its includes, with the overrides in the process's environment.
pub fn load(path: &Path) -> Result<RackConfig, Problems> {
    load_with(path, &Environment::of_process())
}

/// Like [`load`], with the overrides in `environment` in place of the process's own.
pub fn load_with(path: &Path, environment: &Environment) -> Result<RackConfig, Problems> {
    let main = read_file(path).map_err(|problem| Problems(vec![problem]))?;
    let sources = Sources { main, included: Vec::new() };
    loader::build(
        sources,
        environment,
        loader::FileSystem::Consult,
        loader::ModuleTables::AsWritten,
    )
}

/// Like [`load`], for text that was read earlier. It does not look at the file system.
pub fn parse(sources: Sources) -> Result<RackConfig, Problems> {
    parse_with(sources, &Environment::of_process())
}

/// Like [`parse`], with the overrides in `environment` in place of the process's own.
pub fn parse_with(sources: Sources, environment: &Environment) -> Result<RackConfig, Problems> {
    loader::build(sources, environment, loader::FileSystem::Ignore, loader::ModuleTables::AsWritten)
}
