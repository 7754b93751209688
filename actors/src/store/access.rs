//! Finds the file behind a "Permission denied" in the state folder, and says what to do about it.
//!
//! The usual cause is one run as root, which leaves files that the service's user cannot open. The
//! error does not say which file it was, and sled's errors have no path either. So the files are
//! checked one by one. All these functions block.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, AtFlags, CWD, accessat};
use rustix::io::Errno;
use rustix::process::geteuid;

use super::folder::is_written_by_store;

const READ_AND_WRITE: Access = Access::READ_OK.union(Access::WRITE_OK);

/// A message that names a file that this process may not use, its owner, and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct AccessProblem(String);

/// If `error` may come from a file in `state_dir` that this process may not use, returns an error
/// that also names that file. Otherwise it returns `error`.
pub fn explain(state_dir: &Path, error: io::Error) -> io::Error {
    // A folder that could not be emptied makes a later rename fail with the second of these.
    let may_be_access =
        matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::DirectoryNotEmpty);
    match may_be_access.then(|| find_problem(state_dir)).flatten() {
        Some(problem) => io::Error::new(error.kind(), AccessProblem(format!("{error}; {problem}"))),
        None => error,
    }
}

/// Whether [`explain`] has put a remedy in this error.
pub fn is_explained(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<AccessProblem>())
}

/// If this process may not read `file` in the state folder, returns a message that names the file,
/// its owner and the remedy. This is for files that the store does not read, such as the token.
pub fn why_unreadable(state_dir: &Path, file: &Path) -> Option<String> {
    let file = std::path::absolute(file).ok()?;
    let denied = closed_folder_above(&file).or_else(|| first_denied(&file, Access::READ_OK))?;
    describe(&std::path::absolute(state_dir).ok()?, &denied)
}

/// Fails if this process may not read `path`, or something in it.
pub fn require_readable(path: &Path) -> io::Result<()> {
    first_denied(path, Access::READ_OK).map_or(Ok(()), |_| Err(Errno::ACCESS.into()))
}

/// Logs what works for now, but can make a later save or a later start fail.
pub fn warn_of_later_trouble(state_dir: &Path) {
    if let Some(problem) = find_problem(state_dir) {
        tracing::warn!("{problem}");
    }
    let Ok(folder) = fs::metadata(state_dir) else { return };
    if geteuid().is_root() && folder.uid() != 0 {
        let owner = user_name(folder.uid());
        tracing::warn!(
            "modrack runs as root, but the state folder belongs to {owner}, who may be unable to \
             use the files that this run makes; afterwards, run `chown -R {owner} {}`",
            for_shell(state_dir)
        );
    }
}

/// Describes the first thing that keeps the store from using `state_dir`.
fn find_problem(state_dir: &Path) -> Option<String> {
    let state_dir = std::path::absolute(state_dir).ok()?;
    // If the state folder does not exist yet, the folder that is to contain it must be writable.
    let nearest = state_dir.ancestors().find(|folder| folder.exists())?;
    let folder = || is_denied(nearest, READ_AND_WRITE | Access::EXEC_OK).then(|| nearest.into());
    let file = || {
        let is_ours = |path: &&PathBuf| {
            path.file_name().is_some_and(|name| is_written_by_store(&name.to_string_lossy()))
        };
        let entries = sorted_entries(&state_dir);
        entries.iter().filter(is_ours).find_map(|entry| first_denied(entry, READ_AND_WRITE))
    };
    describe(&state_dir, &closed_folder_above(&state_dir).or_else(folder).or_else(file)?)
}

/// The highest folder above `path` that this process may not enter.
fn closed_folder_above(path: &Path) -> Option<PathBuf> {
    let closed = path.ancestors().skip(1).filter(|folder| is_denied(folder, Access::EXEC_OK));
    closed.last().map(Path::to_owned)
}

/// The first of `path` and the files below it for which this process lacks the `needed` access.
fn first_denied(path: &Path, needed: Access) -> Option<PathBuf> {
    if is_denied(path, if path.is_dir() { needed | Access::EXEC_OK } else { needed }) {
        return Some(path.to_owned());
    }
    // Links to folders are not followed, because they could form a loop.
    let entries = if path.is_symlink() { Vec::new() } else { sorted_entries(path) };
    entries.iter().find_map(|entry| first_denied(entry, needed))
}

fn sorted_entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

fn is_denied(path: &Path, needed: Access) -> bool {
    accessat(CWD, path, needed, AtFlags::EACCESS) == Err(Errno::ACCESS)
}

fn describe(state_dir: &Path, denied: &Path) -> Option<String> {
    let found = fs::metadata(denied).ok()?;
    let user = user_name(geteuid().as_raw());
    let folder = for_shell(state_dir);
    let repair = if found.uid() == geteuid().as_raw() {
        format!("run `chmod -R u+rwX {folder}`")
    } else {
        format!("run `chown -R {user} {folder}` as root")
    };
    let remedy = if denied == state_dir {
        // The user may have named a folder such as /var/lib, which must keep its owner.
        format!("if only modrack uses this folder, {repair}, and otherwise choose another one")
    } else if denied.starts_with(state_dir) {
        repair
    } else {
        format!("create {folder} for {user} and let that user reach it, or choose another folder")
    };
    Some(format!(
        "{} belongs to {} and has mode {:04o}, so the user {user} may not use it; {remedy}",
        denied.display(),
        user_name(found.uid()),
        found.mode() & 0o7777
    ))
}

/// The user's name in `/etc/passwd`, or else the number. A container's user often has no name.
fn user_name(uid: u32) -> String {
    let number = uid.to_string();
    let users = fs::read_to_string("/etc/passwd").unwrap_or_default();
    let line = users.lines().find(|line| line.split(':').nth(2) == Some(&number));
    line.and_then(|line| line.split(':').next()).unwrap_or(&number).to_owned()
}

/// Quotes a path if necessary, so that a command with it can be pasted into a shell.
fn for_shell(path: &Path) -> String {
    let text = path.display().to_string();
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
