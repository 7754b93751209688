//! These tests check the two tokens, how they are replaced, and requests that come through a proxy.
//! HTTPS is tested against other programs, in `tests/interop/test_https.py`.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;

use crate::support::*;

const READ_TOKEN: &str = "wall-display";
const WRITE: &str = "PUT /api/v1/modules/m/registers";
const STATUS: &str = "GET /api/v1/rack";
const PROXIED: &str = "X-Forwarded-For: 192.0.2.9\r\n";

/// Runs a rack that has a read token, and these further keys of `[rack]`.
fn with_read_token(keys: &str) -> Process {
    let keys = format!("watch = false\nread_token_file = 'read.token'\n{keys}\n");
    let mut rack = Process::new(&(keys + &module_m("", "")));
    fs::write(rack.path("read.token"), READ_TOKEN).unwrap();
    rack.start();
    rack
}

/// The status of a request with this token, which comes as if through a proxy.
fn status(rack: &Process, request: &str, token: &str) -> u16 {
    let headers = format!("{PROXIED}Authorization: Bearer {token}\r\n");
    http(rack.admin, request, &headers, r#"{"start":0,"values":[7]}"#).unwrap().0
}

/// Sends a request as [`status`] does, and returns the status and the connection after the head.
fn open(rack: &Process, request: &str, token: &str) -> (u16, TcpStream) {
    let mut stream = Client::connect(rack.admin).0;
    let upgrade = "Connection: upgrade, close\r\nUpgrade: modrack-console\r\n";
    let headers = format!("{PROXIED}{upgrade}Authorization: Bearer {token}\r\n");
    write!(stream, "{request} HTTP/1.1\r\n{headers}\r\n").unwrap();
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        head.extend(byte);
    }
    (String::from_utf8_lossy(&head[9..12]).parse().unwrap(), stream)
}

/// Reads until the rack closes the connection. It fails if the rack never does.
fn rest_of(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn on_every_route_the_read_token_reads_and_changes_nothing() {
    let rack = with_read_token("");
    let document = rack.api("GET /api/v1/openapi.json", "").1;
    let mut requests = vec!["GET /".to_owned(), "GET /page/main.js".to_owned()];
    for (path, operations) in document["paths"].as_object().unwrap() {
        let path = path.replace("{name}", "m").replace("{port}", "scada").replace("{unit}", "1");
        let methods = operations.as_object().unwrap().keys();
        requests.extend(methods.map(|method| format!("{} {path}", method.to_uppercase())));
    }
    let mut opened_without_token = Vec::new();
    let mut refused_reads = Vec::new();
    for request in &requests {
        if open(&rack, request, "wrong").0 != 401 {
            opened_without_token.push(request.as_str());
        }
        let with_read_token = open(&rack, request, READ_TOKEN).0;
        if !request.starts_with("GET") {
            assert_eq!(with_read_token, 403, "{request}");
        } else if with_read_token != open(&rack, request, &rack.token()).0 {
            refused_reads.push((request.as_str(), with_read_token));
        }
    }
    assert!(requests.contains(&"POST /api/v1/modules/m/console".to_owned()));
    assert_eq!(opened_without_token, ["GET /healthz", "GET /metrics", "GET /readyz"]);
    assert_eq!(refused_reads, [("GET /api/v1/backup", 403)]);
    assert_eq!(status(&rack, "HEAD /api/v1/backup", READ_TOKEN), 403);

    rack.expect_cli("write m 0 7 --token-file read.token", 4, "this is the read token");
    assert_eq!(status(&rack, &format!("POST /{READ_TOKEN}"), READ_TOKEN), 403);
    assert_eq!(rack.client().read(0, 1), [0]);
    rack.until_logged("POST /[token]");
    assert!(rack.log().contains("forwarded_for=\"192.0.2.9\"") && !rack.log().contains(READ_TOKEN));
}

#[test]
fn a_replaced_token_works_at_once_and_the_old_one_loses_its_streams() {
    let rack = with_read_token("");
    let traffic = "GET /api/v1/modules/m/ports/scada/traffic";
    let old = rack.token();
    let display = open(&rack, traffic, READ_TOKEN);
    let viewer = open(&rack, traffic, &old);
    let console = open(&rack, "POST /api/v1/modules/m/console", &old);
    assert_eq!([display.0, viewer.0, console.0], [200, 200, 101]);

    fs::write(rack.path("read.token"), "second\n").unwrap();
    rest_of(display.1);
    assert_eq!([READ_TOKEN, "second"].map(|token| status(&rack, STATUS, token)), [401, 200]);

    // The other token's stream goes on, and shows this request.
    rack.client().read(1234, 1);
    let mut seen = Vec::new();
    until("the viewer has seen the request", || {
        let mut bytes = [0; 4096];
        let count = (&viewer.1).read(&mut bytes).unwrap();
        seen.extend(&bytes[..count]);
        String::from_utf8_lossy(&seen).contains("1234")
    });

    // The rack replaces its own token when the file is deleted.
    fs::remove_file(rack.path("state/admin.token")).unwrap();
    rest_of(viewer.1);
    assert!(rest_of(console.1).contains("token or its access rules have changed"));
    assert_eq!([old, rack.token()].map(|token| status(&rack, WRITE, &token)), [401, 200]);
}

#[test]
fn a_broken_token_file_opens_nothing_and_is_reported() {
    let mut rack = with_read_token("");
    let problem = r#"credential_problem{credential="read_token"}"#;
    for (text, says) in [("", "is empty"), ("wall-display\nsecond\n", "must hold one line")] {
        fs::write(rack.path("read.token"), text).unwrap();
        rack.expect_cli("reload", 0, says);
        for token in ["", READ_TOKEN, "second"] {
            assert_eq!(status(&rack, STATUS, token), 401, "{text:?} {token}");
        }
        rack.expect_cli("status", 0, says);
        assert_eq!(rack.metric(problem), Some(1.0));
        assert!(String::from_utf8(rack.check().stderr).unwrap().contains(says));
    }
    fs::remove_file(rack.path("read.token")).unwrap();
    rack.restart();
    rack.expect_cli("status", 0, "The rack has no read token");
    fs::write(rack.path("read.token"), READ_TOKEN).unwrap();
    rack.until_metric(problem, 0);

    let old = rack.token();
    fs::write(rack.path("state/admin.token"), "").unwrap();
    rack.until_metric(r#"credential_problem{credential="token"}"#, 1);
    assert_eq!(["", &old].map(|token| status(&rack, WRITE, token)), [401, 401]);
    assert_eq!(status(&rack, STATUS, READ_TOKEN), 200);
}

#[test]
fn a_token_that_is_in_both_files_only_reads() {
    let rack = with_read_token("");
    fs::write(rack.path("read.token"), rack.token()).unwrap();
    rack.until_logged("has the same token");
    until("the token only reads", || status(&rack, WRITE, &rack.token()) == 403);
    assert_eq!(status(&rack, STATUS, &rack.token()), 200);
}

#[test]
fn a_reload_that_names_an_unusable_token_file_is_refused() {
    let rack = Process::run_unwatched(&module_m("", ""));
    rack.configure_unwatched(&format!("token_file = 'own'\n{}", module_m("", "")));
    for line in ["reload --dry-run", "reload"] {
        rack.expect_cli(line, 1, "rack.token_file: cannot be read");
    }
    assert!(rack.check().status.success(), "a missing token is only a warning");
    fs::write(rack.path("own"), "ours").unwrap();
    rack.expect_cli("reload --dry-run", 0, "change rack.token_file");
    assert_eq!(status(&rack, WRITE, "ours"), 401);
    rack.expect_cli("reload", 0, "change rack.token_file");
    assert_eq!(["ours", &rack.token()].map(|token| status(&rack, WRITE, token)), [200, 401]);
}

#[test]
fn a_request_through_a_proxy_needs_a_token() {
    let rack = Process::run_unwatched(&module_m("", ""));
    let get = |request, headers: &str| http(rack.admin, request, headers, "").unwrap().0;
    assert_eq!(get(STATUS, ""), 200);
    for header in [
        "Forwarded: for=192.0.2.9",
        "X-Forwarded-For: 127.0.0.1",
        "x-forwarded-proto: https",
        "X-Forwarded-Host:",
        "X_Forwarded_For: 192.0.2.9",
        "X-Real-IP: 192.0.2.9",
        "Via: 1.1 proxy",
    ] {
        for host in ["localhost", "rack.test"] {
            let headers = format!("Host: {host}\r\n{header}\r\n");
            assert_eq!([get(STATUS, &headers), get("GET /metrics", &headers)], [401, 200]);
        }
    }

    let mut viewer = Client::connect(rack.admin).0;
    write!(viewer, "GET /api/v1/modules/m/ports/scada/traffic HTTP/1.0\r\n\r\n").unwrap();
    let mut start = [0; 12];
    viewer.read_exact(&mut start).unwrap();
    assert!(start.ends_with(b"200"));
    rack.configure_unwatched(&format!("behind_proxy = true\n{}", module_m("", "")));
    rack.expect_cli("reload", 0, "change rack.behind_proxy");
    assert_eq!([get(STATUS, ""), get("GET /metrics", "")], [401, 200]);
    rest_of(viewer);
    rack.expect_cli("read m 0", 0, "0 0");
}

#[test]
fn the_modules_run_while_the_admin_address_is_not_up() {
    let mut rack = Process::new("");
    // No PC has this address, which is reserved for documentation. Nothing is sent to it.
    rack.admin = "192.0.2.1:9502".parse().unwrap();
    rack.configure(&module_m("", ""));
    let systemd = UnixDatagram::bind(rack.path("notify")).unwrap();
    systemd.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    let mut command = rack.command();
    command.env("NOTIFY_SOCKET", rack.path("notify"));
    rack.spawn_as(command);
    until("systemd is told", || {
        let mut message = [0; 4096];
        let count = systemd.recv(&mut message).unwrap();
        let message = String::from_utf8_lossy(&message[..count]);
        message.contains("READY=1") && message.contains("cannot listen on 192.0.2.1:9502")
    });
    rack.until_logged("does not have that address yet");
    until("the slave port listens", || TcpStream::connect(rack.scada).is_ok());
    assert_eq!(rack.client().read(0, 1), [0]);
    assert!(rack.stop(Signal::TERM).success());
}

#[test]
fn an_admin_address_in_use_stops_a_second_rack_from_starting() {
    let rack = Process::new(&module_m("", ""));
    let _first = occupy(rack.admin);
    let refused = rack.command().output().unwrap();
    let message = String::from_utf8(refused.stderr).unwrap();
    assert!(!refused.status.success() && message.contains("stop the other modrack"), "{message}");
}
