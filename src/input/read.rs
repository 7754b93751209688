//! Reads one text file, whichever encoding and line endings it was saved with.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use rustix::fs::{Mode, OFlags};

use super::{Problem, limits};

/// The character that [`decode`] puts in place of bytes from a legacy code page. The file does not
/// say which code page it was, so this is harmless in a comment and an error anywhere else.
pub const NOT_UNICODE: char = char::REPLACEMENT_CHARACTER;
/// The remedy for text that could not be decoded.
pub const SAVE_AS_UTF8: &str = "save the file as UTF-8";
/// Ctrl-Z, which DOS tools end a file with.
const END_OF_FILE: char = '\x1a';
/// The limit of [`read_small`]. It is four times a system's whole list of trusted CAs.
const SMALL_FILE_BYTES: usize = 1 << 20;

/// A file's path and its decoded text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceFile {
    /// The absolute path. Symbolic links in it have not been followed.
    pub path: PathBuf,
    /// The decoded text, with `\n` as its line ending.
    pub text: String,
}

impl SourceFile {
    /// The folder that the file's relative paths start from.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }
}

/// Reads a regular file that is within the limit on size, and decodes it.
pub fn read_file(path: &Path) -> Result<SourceFile, Problem> {
    let unreadable = |error: io::Error| {
        let remedy = "check the path and its permissions";
        Problem::of_file(path, format!("cannot be read: {error}"), remedy)
    };
    // The kind of file is checked first, because merely opening a serial device moves its control
    // lines.
    let kind = fs::metadata(path).map_err(unreadable)?;
    if !kind.is_file() {
        let what = if kind.is_dir() { "a folder" } else { "a device, pipe or socket" };
        return Err(Problem::of_file(path, format!("is {what}"), "name a regular TOML file"));
    }
    let bytes = contents(path, limits::FILE_BYTES).map_err(unreadable)?;
    if bytes.len() > limits::FILE_BYTES {
        let message = format!("is larger than {} MiB", limits::FILE_BYTES >> 20);
        return Err(Problem::of_file(path, message, "divide it with rack.include"));
    }
    let text = decode(&bytes);
    if text.contains('\0') {
        return Err(Problem::of_file(path, "is not text in UTF-8 or UTF-16", SAVE_AS_UTF8));
    }
    Ok(SourceFile { path: std::path::absolute(path).map_err(unreadable)?, text })
}

/// Reads the text of a file of up to [`limits::FILE_BYTES`], in UTF-8 or UTF-16.
pub fn read_text(path: &Path) -> Result<String, Problem> {
    read_file(path).map(|file| file.text)
}

/// Reads the bytes of a token, key or certificate file, which must be a small regular file.
pub fn read_small(path: &Path) -> io::Result<Vec<u8>> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is a folder, device, pipe or socket"));
    }
    let bytes = contents(path, SMALL_FILE_BYTES)?;
    if bytes.len() > SMALL_FILE_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", SMALL_FILE_BYTES >> 20)));
    }
    Ok(bytes)
}

/// Reads at most one byte more than the limit, so that the caller can tell a file that is too
/// large. It does not block if the file has just been replaced by a pipe.
fn contents(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let mut bytes = Vec::new();
    file.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and turns every line ending into
/// `\n`.
pub fn decode(bytes: &[u8]) -> String {
    // TOML is mostly ASCII, and in UTF-16 the high byte of an ASCII character is zero. So many
    // zeros at odd offsets mean little-endian, and many at even offsets mean big-endian. The margin
    // keeps a few stray zeros from deciding.
    let zeros = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let even = zeros(0);
    let odd = zeros(1);
    let dominate = |these, those| these > 2 * those + bytes.len() / 16;
    let unmarked = match (dominate(odd, even), dominate(even, odd)) {
        (true, _) => UTF_16LE,
        (_, true) => UTF_16BE,
        _ => UTF_8,
    };
    // A byte-order mark overrules the guess.
    let (text, ..) = unmarked.decode(bytes);
    text.trim_end_matches(END_OF_FILE).replace("\r\n", "\n").replace('\r', "\n")
}
