//! What the admin API and the command line share: the JSON bodies, the backup file and the token
//! file.

pub mod backup;
mod blocked;
mod changes;
pub mod console;
pub mod hex;
mod overview;
mod status;
mod text_port;
pub mod token;
mod traffic;

use std::net::IpAddr;

pub use blocked::*;
pub use changes::*;
pub use overview::*;
pub use status::*;
pub use text_port::*;
pub use traffic::*;

/// The name in the certificate that a rack shows while it has no usable one. A browser displays it,
/// and the command line recognises it.
pub const PLACEHOLDER_ISSUER: &str = "modrack has no usable certificate";

/// Whether the host of a URL or of a `Host` header is `localhost` or a loopback address. It may
/// have a port.
pub fn is_loopback_name(authority: &str) -> bool {
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => authority,
    };
    let bare = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
    host.strip_suffix('.').unwrap_or(host).eq_ignore_ascii_case("localhost")
        || bare.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_names_are_loopback_names() {
        for name in
            ["localhost", "LocalHost.:9502", "127.0.0.1", "127.8.0.1:80", "[::1]", "[::1]:1"]
        {
            assert!(is_loopback_name(name), "{name}");
        }
        for name in ["", "localhost.test", "127.0.0.1.test:80", "localhost:x", "0.0.0.0", "[::]:1"]
        {
            assert!(!is_loopback_name(name), "{name}");
        }
    }
}
