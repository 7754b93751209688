//! Holds the credentials in force, and replaces them when their files change.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use anyhow::bail;
use tokio::sync::watch;
use tokio::task::spawn_blocking;

use super::certificate::{self, Offered, ServerCertificate};
use super::files::FileContents;
use super::{Credential, CredentialProblem, Credentials, Https, tokens};
use crate::certificates::date;
use crate::configuration::Settings;

/// How often the files are read. A timer is used, and not the watcher of the configuration, because
/// a certificate becomes valid or expires with no event. A revoked token must also end where the
/// watcher sees nothing, as on a network file system.
const READ_EVERY: Duration = Duration::from_secs(1);
/// Changed files are taken only if they are still the same after this time. Half a token is then
/// not taken for the token, nor a new certificate compared with the old key.
const SETTLE: Duration = Duration::from_millis(200);
/// How long a reload waits for the files, which may be on a disk that hangs.
const READ_TIMEOUT: Duration = Duration::from_secs(5);

/// The files as they were last taken. A certificate is parsed again only when its bytes change.
#[derive(Default)]
struct LastRead {
    files: FileContents,
    offered: Option<Offered>,
}

/// The credentials in force, and the settings that say where they come from.
pub struct CredentialStore {
    state_dir: PathBuf,
    settings: watch::Sender<Settings>,
    /// Its lock also lets only one thread at a time read the files.
    last_read: Mutex<LastRead>,
    current: watch::Sender<Arc<Credentials>>,
}

impl CredentialStore {
    /// Reads the files for the first time. It blocks.
    ///
    /// Only an unusable `rack.token_file` is an error. Every other problem is logged, and the rack
    /// starts.
    pub fn open(settings: &Settings, state_dir: &Path) -> anyhow::Result<Arc<Self>> {
        let problems = super::check(settings, None);
        if let Some(found) = problems.iter().find(|found| found.credential == Credential::Token) {
            bail!("the token file {} {}", found.problem.file, Self::cause(found));
        }
        let store = Self {
            state_dir: state_dir.to_owned(),
            settings: watch::Sender::new(settings.clone()),
            last_read: Mutex::default(),
            current: watch::Sender::default(),
        };
        store.refresh(Duration::ZERO);
        Ok(Arc::new(store))
    }

    fn cause(CredentialProblem { problem, .. }: &CredentialProblem) -> String {
        format!("{}; {}, or change rack.token_file", problem.message, problem.remedy)
    }

    /// The credentials in force now.
    pub fn current(&self) -> Arc<Credentials> {
        self.current.borrow().clone()
    }

    /// A receiver that sees the credentials each time that the files have been read.
    pub fn subscribe(&self) -> watch::Receiver<Arc<Credentials>> {
        self.current.subscribe()
    }

    /// What is wrong with the files that `settings` names. It changes nothing.
    pub async fn check(&self, settings: &Settings) -> Result<Vec<CredentialProblem>, String> {
        let settings = settings.clone();
        let state_dir = self.state_dir.clone();
        in_time(move || super::check(&settings, Some(&state_dir))).await
    }

    /// Takes new settings, and returns when the files that they name are in force.
    pub async fn apply(self: &Arc<Self>, settings: &Settings) -> Result<(), String> {
        self.settings.send_replace(settings.clone());
        let store = self.clone();
        in_time(move || store.refresh(Duration::ZERO)).await
    }

    /// Reads the files again and again, until the future is dropped.
    pub async fn follow_files(self: Arc<Self>) {
        loop {
            tokio::time::sleep(READ_EVERY).await;
            let store = self.clone();
            spawn_blocking(move || store.refresh(SETTLE)).await.ok();
        }
    }

    /// Reads the files, and puts them in force unless they change again within `settle`. It blocks.
    fn refresh(&self, settle: Duration) {
        let mut last = self.last_read.lock().unwrap_or_else(PoisonError::into_inner);
        let settings = self.settings.borrow().clone();
        let read = || FileContents::read(&settings, Some(&self.state_dir));
        let mut files = read();
        if files != last.files && !settle.is_zero() {
            std::thread::sleep(settle);
            if read() != files {
                return;
            }
        }
        let not_made = match self.make_own_token(&files, last.files.token.is_none()) {
            Ok(false) => None,
            Ok(true) => {
                files = read();
                None
            }
            Err(kind) => Some(kind),
        };
        if files.tls != last.files.tls {
            last.offered = files.tls.as_ref().map(ServerCertificate::load);
        }

        let old = self.current();
        let now = SystemTime::now();
        let (mut tokens, mut problems) = old.tokens.updated(&files);
        if let Some((kind, file)) = not_made.zip(files.token.as_ref()) {
            let problem = file.problem(&format!("cannot be made: {kind}"), "check the disk");
            problems.retain(|found| found.credential != Credential::Token);
            problems.insert(0, CredentialProblem { credential: Credential::Token, problem });
            // The loss of the whole state folder is a failing disk, and does not revoke the token.
            if kind == ErrorKind::NotFound {
                tokens.full.clone_from(&old.tokens.full);
            }
        }
        let https = old.https.updated(last.offered.as_ref(), now);
        problems.extend(last.offered.as_ref().and_then(|it| certificate::problem(it, now)));
        let new = Credentials { tokens, https, behind_proxy: settings.behind_proxy, problems };
        log_changes(&old, &new, last.files.token.is_none());
        last.files = files;
        self.current.send_replace(Arc::new(new));
    }

    /// Makes the token in the state folder if it is wanted and missing. Returns whether it did.
    ///
    /// An empty file is replaced only at the start, where a power cut may have left it. Later, a
    /// user may be about to write a token to it.
    fn make_own_token(&self, files: &FileContents, at_start: bool) -> Result<bool, ErrorKind> {
        let Some(own) = files.token.as_ref().filter(|file| file.key.is_none()) else {
            return Ok(false);
        };
        let replace = match &own.content {
            Ok(bytes) if bytes.is_empty() && at_start => true,
            Err(error) if error.kind == ErrorKind::NotFound => at_start,
            _ => return Ok(false),
        };
        // Only the error's kind is kept. Its text names a temporary file, so it would look like a
        // new problem at each try.
        tokens::make(&self.state_dir, &own.path, replace).map(|()| true).map_err(|it| it.kind())
    }
}

/// Runs `work` on a thread that may block, and waits for at most [`READ_TIMEOUT`].
async fn in_time<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, String> {
    let done = tokio::time::timeout(READ_TIMEOUT, spawn_blocking(work)).await;
    let late = "the files of the tokens and the certificate were not read in time; check the disk";
    done.map_err(|_| late.to_owned())?.map_err(|panic| panic.to_string())
}

/// Logs each new problem once, and each change of a token or of the certificate.
fn log_changes(old: &Credentials, new: &Credentials, at_start: bool) {
    let known = old.notices();
    for (notice, found) in new.notices().iter().zip(&new.problems) {
        match known.contains(notice) {
            true => {}
            false if found.problem.is_error() => tracing::error!("{notice}"),
            false => tracing::warn!("{notice}"),
        }
    }
    let tokens = [
        ("token", &old.tokens.full, &new.tokens.full),
        ("read token", &old.tokens.read, &new.tokens.read),
    ];
    for (name, old, new) in tokens {
        if !at_start && new.is_some() && new != old {
            tracing::info!("a new {name} is in force");
        }
    }
    match (&old.https, &new.https) {
        (Https::On(old), Https::On(new)) if Arc::ptr_eq(old, new) => {}
        (_, Https::On(new)) => {
            let names = new.details.names.join(", ");
            let until = date(new.details.not_after);
            tracing::info!(names, until, "HTTPS uses this certificate");
        }
        (Https::On(_) | Https::NoCertificate(_), Https::Off) => {
            tracing::warn!("HTTPS is off, and the admin server now speaks plain HTTP");
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_that_cannot_be_made_is_reported_and_is_made_when_it_can_be() {
        let folder = tempfile::tempdir().unwrap();
        let state_dir = folder.path().join("late");
        let store = CredentialStore::open(&Settings::default(), &state_dir).unwrap();
        assert!(store.current().tokens.full.is_none());
        assert!(store.current().notices()[0].contains("cannot be made"));

        std::fs::create_dir(&state_dir).unwrap();
        store.refresh(Duration::ZERO);
        let made = std::fs::read_to_string(state_dir.join("admin.token")).unwrap();
        assert_eq!(store.current().tokens.full.as_deref(), Some(made.trim()));
        assert_eq!(store.current().problems, []);
    }
}
