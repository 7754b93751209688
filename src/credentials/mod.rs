//! The tokens and the certificate of the admin server, kept up to date with their files.
//!
//! These files are not part of the configuration's text. Other programs replace them, and a fault
//! in one of them must not stop a module. So they are read here, on their own: at the start, at
//! each reload, and once a second. `rack.watch` does not turn that off, because a revoked token and
//! a renewed certificate must not wait for a reload.

mod certificate;
mod files;
mod store;
mod tokens;

use std::path::Path;
use std::time::SystemTime;

pub use certificate::{Https, ServerCertificate};
use files::FileContents;
pub use store::CredentialStore;
pub use tokens::{Role, Tokens};

use crate::configuration::Settings;
use crate::input::Problem;

/// One of the things that the admin server reads from a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Credential {
    Token,
    ReadToken,
    /// The certificate together with its key.
    Certificate,
}

impl Credential {
    pub const ALL: [Self; 3] = [Self::Token, Self::ReadToken, Self::Certificate];

    /// Its name as the value of a metric's label.
    pub fn label(self) -> &'static str {
        match self {
            Self::Token => "token",
            Self::ReadToken => "read_token",
            Self::Certificate => "certificate",
        }
    }

    /// Whether `new` takes it from other files than `old` does.
    pub fn has_moved(self, old: &Settings, new: &Settings) -> bool {
        match self {
            Self::Token => old.token_file != new.token_file,
            Self::ReadToken => old.read_token_file != new.read_token_file,
            Self::Certificate => old.tls != new.tls,
        }
    }
}

/// Something that is wrong with a credential's file.
#[derive(Clone, Debug, PartialEq)]
pub struct CredentialProblem {
    pub credential: Credential,
    /// An error means that the file cannot be used. A warning is about a certificate's dates.
    pub problem: Problem,
}

/// Everything that decides who may use the admin server, at one moment.
#[derive(Clone, Default)]
pub struct Credentials {
    pub tokens: Tokens,
    pub https: Https,
    /// The value of `rack.behind_proxy`.
    pub behind_proxy: bool,
    pub problems: Vec<CredentialProblem>,
}

impl Credentials {
    /// One line for each problem, which also says what the rack does about it.
    pub fn notices(&self) -> Vec<String> {
        let notice = |CredentialProblem { credential, problem }: &CredentialProblem| {
            let meanwhile = match credential {
                Credential::Token => self.tokens.state_of(Role::Full),
                Credential::ReadToken => self.tokens.state_of(Role::Read),
                Credential::Certificate => &self.https.state(),
            };
            format!("{problem}. {meanwhile}")
        };
        self.problems.iter().map(notice).collect()
    }
}

/// What is wrong with the files that `settings` names. It changes nothing, and it blocks.
///
/// With `state_dir`, the read token is also compared with the token in that folder.
pub fn check(settings: &Settings, state_dir: Option<&Path>) -> Vec<CredentialProblem> {
    let files = FileContents::read(settings, state_dir);
    let (_, mut problems) = Tokens::default().updated(&files);
    // The rack makes its own token when it needs one, so that file may well be missing.
    problems.retain(|it| it.credential != Credential::Token || settings.token_file.is_some());
    let offered = files.tls.as_ref().map(ServerCertificate::load);
    problems.extend(offered.and_then(|offered| certificate::problem(&offered, SystemTime::now())));
    problems
}
