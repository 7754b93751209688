//! Reads the bytes of the credentials' files.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use modrack_actors::store::why_unreadable;
use rustix::io::Errno;

use crate::api::token;
use crate::configuration::Settings;
use crate::input::{self, Problem};

/// Why a file could not be read.
#[derive(Clone, PartialEq)]
pub struct ReadError {
    pub kind: ErrorKind,
    text: String,
    /// The cause lies with this PC or its disk, and says nothing about what the file holds.
    pub is_system_fault: bool,
    /// Names the file's owner and the remedy, if the file is in the state folder.
    access_remedy: Option<String>,
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        let system_faults = [Errno::MFILE, Errno::NFILE, Errno::NOMEM, Errno::IO];
        let errno = Errno::from_io_error(&error);
        let is_system_fault = errno.is_some_and(|errno| system_faults.contains(&errno));
        Self { kind: error.kind(), text: error.to_string(), is_system_fault, access_remedy: None }
    }
}

/// One file as it was at one moment.
#[derive(Clone, PartialEq)]
pub struct CredentialFile {
    pub path: PathBuf,
    /// The configuration key that names the file, unless it is the rack's own token file.
    pub key: Option<&'static str>,
    pub content: Result<Vec<u8>, ReadError>,
}

impl CredentialFile {
    fn read(path: &Path, key: Option<&'static str>) -> Self {
        Self { path: path.to_owned(), key, content: input::read_small(path).map_err(Into::into) }
    }

    /// An error about this file.
    pub fn problem(&self, message: &str, remedy: &str) -> Problem {
        Problem { key: self.key.map(Into::into), ..Problem::of_file(&self.path, message, remedy) }
    }

    /// The file's bytes, or the reason why it could not be read.
    pub fn bytes(&self) -> Result<&[u8], Box<Problem>> {
        self.content.as_deref().map_err(|error| {
            let remedy = match error.kind {
                ErrorKind::PermissionDenied => "let the user that runs modrack read it",
                _ if error.is_system_fault => "modrack keeps trying",
                _ => "check the path",
            };
            let remedy = error.access_remedy.as_deref().unwrap_or(remedy);
            self.problem(&format!("cannot be read: {}", error.text), remedy).into()
        })
    }
}

/// The files of `rack.tls`.
#[derive(Clone, PartialEq)]
pub struct TlsContents {
    pub cert: CredentialFile,
    pub key: CredentialFile,
}

/// Every credential's file. A file that the settings do not ask for is `None`.
#[derive(Clone, Default, PartialEq)]
pub struct FileContents {
    pub token: Option<CredentialFile>,
    pub read_token: Option<CredentialFile>,
    pub tls: Option<TlsContents>,
}

impl FileContents {
    /// Reads the files. Without `rack.token_file`, the token's file is the one in `state_dir`.
    pub fn read(settings: &Settings, state_dir: Option<&Path>) -> Self {
        let named = |path: &PathBuf, key| CredentialFile::read(path, Some(key));
        let own = || {
            let state_dir = state_dir?;
            let mut file = CredentialFile::read(&state_dir.join(token::FILE_NAME), None);
            if let Err(error) = &mut file.content {
                error.access_remedy = why_unreadable(state_dir, &file.path);
            }
            Some(file)
        };
        let token = settings.token_file.as_ref().map(|path| named(path, "rack.token_file"));
        let read_token = settings.read_token_file.as_ref();
        Self {
            token: token.or_else(own),
            read_token: read_token.map(|path| named(path, "rack.read_token_file")),
            tls: settings.tls.as_ref().map(|tls| TlsContents {
                cert: named(&tls.cert, "rack.tls.cert"),
                key: named(&tls.key, "rack.tls.key"),
            }),
        }
    }
}
