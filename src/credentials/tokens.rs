//! The two tokens, and the rules for taking them from their files.

use std::io::{self, Write};
use std::path::Path;

use constant_time_eq::constant_time_eq;

use super::files::{CredentialFile, FileContents};
use super::{Credential, CredentialProblem};
use crate::api::{hex, token};
use crate::input::Problem;

/// The size of a generated token. 256 random bits cannot be guessed.
const TOKEN_BYTES: usize = 32;

/// What a token allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Every request.
    Full,
    /// Only requests that change nothing, and not the backup.
    Read,
}

/// The tokens in force. Where one is `None`, no client can have its role.
#[derive(Clone, Default, PartialEq)]
pub struct Tokens {
    pub full: Option<String>,
    pub read: Option<String>,
}

impl Tokens {
    /// The role of a client that sends `given`. If both files have the same token, it only reads,
    /// because whoever was given the read token must not be able to write.
    pub fn role_of(&self, given: &[u8]) -> Option<Role> {
        let mut tokens = [(&self.read, Role::Read), (&self.full, Role::Full)].into_iter();
        let is_given = |token: &String| constant_time_eq(given, token.as_bytes());
        tokens.find(|(token, _)| token.as_ref().is_some_and(is_given)).map(|(_, role)| role)
    }

    /// Hides the tokens in text that is to be logged, in case a client put one in the wrong place.
    pub fn redact(&self, text: &str) -> String {
        let mut tokens = Vec::from_iter(self.full.iter().chain(&self.read));
        // One token may contain the other, so the longer is hidden first.
        tokens.sort_by_key(|token| std::cmp::Reverse(token.len()));
        tokens.into_iter().fold(text.to_owned(), |text, token| text.replace(token, "[token]"))
    }

    /// What happens to this role's token while its file has a problem, as a sentence.
    pub(super) fn state_of(&self, role: Role) -> &'static str {
        match role {
            Role::Full if self.full.is_none() => {
                "The rack has no token, and refuses every request that needs it"
            }
            Role::Read if self.read.is_none() => "The rack has no read token",
            Role::Read if self.read == self.full => "Until then, that token can only read",
            _ => "The token that was last read stays in use",
        }
    }

    /// The tokens that `files` give, and the problems with those files.
    pub(super) fn updated(&self, files: &FileContents) -> (Self, Vec<CredentialProblem>) {
        let mut problems = Vec::new();
        let mut take = |credential, file: &Option<CredentialFile>, earlier: &Option<String>| {
            let file = file.as_ref()?;
            parse(file).map(Some).unwrap_or_else(|problem| {
                problems.push(CredentialProblem { credential, problem: *problem });
                // To empty, delete or lock a file revokes its token. A failing disk does not,
                // because that is when an operator needs the API.
                earlier.clone().filter(|_| file.content.as_ref().is_err_and(|e| e.is_system_fault))
            })
        };
        let full = take(Credential::Token, &files.token, &self.full);
        let read = take(Credential::ReadToken, &files.read_token, &self.read);
        if let Some(file) = files.read_token.as_ref().filter(|_| read.is_some() && read == full) {
            let problem = file.problem("has the same token as the full one", "give it its own");
            problems.push(CredentialProblem { credential: Credential::ReadToken, problem });
        }
        (Self { full, read }, problems)
    }
}

fn parse(file: &CredentialFile) -> Result<String, Box<Problem>> {
    let remedy = "write a token in it, such as the output of `openssl rand -hex 32`";
    token::parse(file.bytes()?).map_err(|why| file.problem(&why, remedy).into())
}

/// Writes a random token to `path`, which is in `folder`. The file appears whole or not at all, and
/// has mode 0600 from the start. Without `replace`, a file that has just appeared there is kept.
pub fn make(folder: &Path, path: &Path, replace: bool) -> io::Result<()> {
    let mut secret = [0; TOKEN_BYTES];
    getrandom::fill(&mut secret).map_err(io::Error::other)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", hex::encode(&secret))?;
    file.as_file().sync_all()?;
    let kept = if replace { file.persist(path) } else { file.persist_noclobber(path) };
    kept.map_err(|failed| failed.error)?;
    // Otherwise a power cut could lose the name of a token that someone has already copied.
    std::fs::File::open(folder)?.sync_all()
}

#[cfg(test)]
mod tests {
    use rustix::io::Errno;

    use super::*;

    #[test]
    fn only_a_fault_of_the_system_leaves_the_earlier_token_in_force() {
        let earlier = Tokens { full: Some("earlier".into()), read: None };
        for (errno, stays) in
            [(Errno::MFILE, true), (Errno::IO, true), (Errno::NOENT, false), (Errno::ACCESS, false)]
        {
            let content = Err(io::Error::from(errno).into());
            let token = Some(CredentialFile { path: "token".into(), key: None, content });
            let (tokens, problems) = earlier.updated(&FileContents { token, ..Default::default() });
            assert_eq!(tokens.role_of(b"earlier").is_some(), stays, "{errno}");
            assert_eq!(problems.len(), 1);
        }
    }

    #[test]
    fn a_token_that_contains_the_other_is_hidden_whole() {
        let tokens = Tokens { full: Some("abc".into()), read: Some("abc-wall".into()) };
        assert_eq!(tokens.redact("?abc-wall&abc"), "?[token]&[token]");
    }
}
