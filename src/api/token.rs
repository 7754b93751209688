//! The file that holds a bearer token.

use std::path::Path;

use anyhow::anyhow;

use crate::input;

/// The name of the token file in the state folder.
pub const FILE_NAME: &str = "admin.token";
/// The longest token. It is sent in a header, and proxies commonly refuse a header of 8 KiB.
const MAX_CHARACTERS: usize = 4096;

/// Reads the token in a file. No error quotes the file's content.
pub fn read(path: &Path) -> anyhow::Result<String> {
    let bytes = input::read_small(path).map_err(|error| format!("cannot be read: {error}"));
    let token = bytes.and_then(|bytes| parse(&bytes));
    token.map_err(|why| anyhow!("the token file {} {why}", path.display()))
}

/// Finds the token in a file's bytes, in any encoding and with any line ending that an editor or
/// shell may have saved. The error reads on from the file's name.
pub fn parse(file: &[u8]) -> Result<String, String> {
    let text = input::decode(file);
    let token = text.trim();
    if token.is_empty() {
        return Err("is empty".to_owned());
    }
    if token.len() > MAX_CHARACTERS || !token.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return Err(format!(
            "must hold one line of at most {MAX_CHARACTERS} printable ASCII characters"
        ));
    }
    Ok(token.to_owned())
}
