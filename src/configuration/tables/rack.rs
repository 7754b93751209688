//! Reads `[rack]`, the settings of the whole process.

use std::ops::RangeInclusive;
use std::time::Duration;

use modrack_protocol::port_config::Transport;
use ureq::http::Uri;

use crate::configuration::checks::Claims;
use crate::configuration::files::Include;
use crate::configuration::reader::{Item, Table};
use crate::configuration::{Settings, TlsFiles};
use crate::input::limits;

/// The range of `save_every`. The shortest is about one flush of a disk, and the longest risks a
/// day of changes.
const SAVE_EVERY: RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(24 * 3600);

/// Reads the `rack` table, if there is one. `top` is the top-level table of the main file.
pub fn read(top: &mut Table, claims: &mut Claims) -> (Settings, Vec<Include>) {
    let mut settings = Settings::default();
    let mut includes = Vec::new();
    let mut listen_at = top.item().key_path().key("rack").key("listen");
    if let Some(rack) = top.get("rack") {
        rack.table(|table| {
            if let Some(item) = table.get("listen") {
                listen_at = item.key_path().clone();
                // An invalid address is replaced by port 0, which cannot conflict with another
                // listener.
                settings.listen = item.listener().unwrap_or((settings.listen.ip(), 0).into());
            }
            table.set("token_file", &mut settings.token_file, |v| v.path().map(Some));
            table.set("read_token_file", &mut settings.read_token_file, |v| v.path().map(Some));
            table.set("tls", &mut settings.tls, |v| tls_files(v).map(Some));
            table.set("behind_proxy", &mut settings.behind_proxy, Item::boolean);
            table.set("save_every", &mut settings.save_every, |v| v.duration(SAVE_EVERY));
            table.set("watch", &mut settings.watch, Item::boolean);
            table.set("read_only", &mut settings.read_only, Item::boolean);
            table.set("otlp_endpoint", &mut settings.otlp_endpoint, |v| collector_url(v).map(Some));
            table.set("trace_ratio", &mut settings.trace_ratio, ratio);
            table.set("include", &mut includes, |v| v.list(limits::INCLUDED_FILES, include));
        });
    }
    claims.transport(&Transport::Listen(settings.listen), &listen_at, true);
    (settings, includes)
}

/// Reads the paths only. A fault in the files themselves must not make the configuration invalid,
/// because that could stop the modules from starting.
fn tls_files(item: &Item) -> Option<TlsFiles> {
    item.table(|table| {
        let cert = table.require("cert", "\"admin.crt\"").and_then(|cert| cert.path());
        let key = table.require("key", "\"admin.key\"").and_then(|key| key.path());
        Some(TlsFiles { cert: cert?, key: key? })
    })?
}

fn ratio(item: &Item) -> Option<f64> {
    let ratio = item.number()?;
    if (0.0..=1.0).contains(&ratio) { Some(ratio) } else { item.refuse("in range", "write 0 to 1") }
}

/// Reads the base URL of an OpenTelemetry collector, and removes any slashes from its end.
fn collector_url(item: &Item) -> Option<String> {
    let text = item.as_text().unwrap_or_default().trim_end_matches('/');
    if text.contains('@') {
        // The message does not quote the URL, because it may hold a password.
        item.error("the URL has a user name", "take it out");
        return None;
    }
    let url = text.parse::<Uri>().ok().filter(|url| {
        let host = url.host().unwrap_or_default();
        let authority = url.authority();
        // `Uri` gives no port for one that is invalid, such as 99999. So a URL without a port
        // passes only if nothing follows its host.
        let port_fits = url.port_u16().map_or(authority.is_some_and(|all| all == host), |n| n > 0);
        !host.is_empty() && port_fits && !text.contains(['?', '#'])
    });
    match url.as_ref().and_then(Uri::scheme_str) {
        Some("http") if text.ends_with("/v1/traces") => {
            item.refuse("a base URL", "leave out /v1/traces, which is added")
        }
        Some("http") => Some(text.to_owned()),
        Some("https") => {
            item.refuse("plain HTTP", "write http://, and let a collector nearby forward over TLS")
        }
        _ => item.refuse("an HTTP URL", "write it like \"http://127.0.0.1:4318\""),
    }
}

fn include(item: &Item) -> Option<Include> {
    Some(Include { pattern: item.path_text()?.to_owned(), key_path: item.key_path().clone() })
}
