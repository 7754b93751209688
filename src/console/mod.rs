//! A session on a module's console, which replaces the card's debug or programming port. The bytes
//! come through the admin server or a serial device. The menus and prompts are in `models`.

pub mod keys;
pub mod line;
mod terminal;

use std::sync::Arc;

use modrack_actors::{ModuleHandle, Rack};
use modrack_protocol::module::model::ModelRef;

pub use terminal::{ByteStream, SessionEnd, Terminal, TerminalTimeouts, escaped_ascii};

/// Takes the token out of text that is to be logged.
pub type Redact = Arc<dyn Fn(&str) -> String + Send + Sync>;

/// One user's session on one module's console.
#[derive(Clone)]
pub struct Console {
    pub rack: Rack,
    /// The module's name.
    pub module: String,
    /// The model whose menus are shown. The session ends if a reload changes the module's model.
    pub model: ModelRef,
    /// Where the user is connected from, for the audit log.
    pub client: String,
    /// Whether every change is refused.
    pub read_only: bool,
    pub redact: Redact,
}

impl Console {
    /// The running module. It is looked up for each use, because a reload may have replaced it.
    pub fn module(&self) -> Result<ModuleHandle, SessionEnd> {
        let module = self.rack.module(&self.module).ok();
        module.filter(|module| module.file().model == self.model).ok_or(SessionEnd::ModuleGone)
    }

    /// Runs `work` unless the console is read-only, and writes the audit log's line. `what` names
    /// the change, and `asked` gives its details.
    ///
    /// Every change from a console must go through here. The work has a task of its own, so it
    /// finishes and is logged even if the session is dropped.
    pub async fn change<T: Send + 'static>(
        &self,
        what: &str,
        asked: &str,
        work: impl Future<Output = Result<T, String>> + Send + 'static,
    ) -> Result<T, String> {
        let request = format!("console {}: {what}", self.module);
        let asked = (self.redact)(asked);
        let client = self.client.clone();
        let read_only = self.read_only;
        let audited = tokio::spawn(async move {
            let result = if read_only { Err(READ_ONLY.to_owned()) } else { work.await };
            match &result {
                Ok(_) => tracing::info!(client, request, asked, outcome = "done", "audit"),
                Err(outcome) => tracing::warn!(client, request, asked, outcome, "audit"),
            }
            result
        });
        audited.await.map_err(|error| error.to_string())?
    }
}

/// Why a read-only console refuses a change.
pub const READ_ONLY: &str =
    "this console is read-only; use `modrack console`, or set its read_only key";
