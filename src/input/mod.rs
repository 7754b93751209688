//! What every reader of a user's files needs: decoding the text, the limits on its size, and the
//! form in which a problem with it is reported.

pub mod limits;
mod problem;
mod read;

pub use problem::{Problem, Problems, Severity, is_printable, quoted};
pub use read::{NOT_UNICODE, decode, read_text};
pub(crate) use read::{SAVE_AS_UTF8, SourceFile, read_file, read_small};
