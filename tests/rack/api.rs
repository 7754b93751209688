//! These tests check the HTTP API: who may use it, how it refuses bad requests, and what a reload
//! returns.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::*;

const PUT_REGISTERS: &str = "PUT /api/v1/modules/m/registers";
const WRITE_SEVEN: &str = r#"{"start":0,"values":[7]}"#;

#[test]
fn changes_need_the_token_and_are_logged_without_showing_it() {
    let mut rack = Process::run(&module_m("", ""));
    let admin = rack.admin;
    let token = rack.token();
    let mode = rack.path("state/admin.token").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    let status = |request, headers: &str| http(admin, request, headers, WRITE_SEVEN).unwrap().0;
    let bearer = format!("Authorization: Bearer {token}\r\n");
    for headers in ["", "Authorization: Bearer wrong\r\n", &bearer.replace("Bearer", "Basic")] {
        assert_eq!(status(PUT_REGISTERS, headers), 401);
    }
    assert_eq!(rack.api(&format!("POST /-/reload?{token}=1"), "").0, 400);
    assert_eq!(rack.client().read(0, 1), [0]);
    for (headers, expected) in [
        ("Host: localhost:9502\r\n", 200),
        ("Host: rack.test\r\n", 403),
        (&format!("Host: rack.test\r\n{bearer}"), 200),
    ] {
        assert_eq!(status("GET /api/v1/modules", headers), expected, "{headers}");
    }
    assert_eq!(status(PUT_REGISTERS, &bearer), 200);
    assert_eq!(rack.client().read(0, 1), [7]);

    rack.restart();
    assert_eq!(rack.token(), token);
    let log = rack.log();
    let audit: Vec<_> = log.lines().filter(|line| line.contains(" audit ")).collect();
    assert_eq!(audit.len(), 5, "{log}");
    assert!(audit[1].contains("client=\"127.") && audit[1].contains("the token is wrong"));
    assert!(
        audit[4].contains(PUT_REGISTERS)
            && audit[4].contains("[7]")
            && audit[4].contains("status=200")
    );
    assert!(!log.contains(&token));
}

#[test]
fn a_token_file_may_be_utf_16_but_not_empty() {
    let mut rack = Process::new(&format!("token_file = 'token'\n{}", module_m("", "")));
    std::fs::write(rack.path("token"), "\n").unwrap();
    let refused = rack.command().output().unwrap();
    assert!(String::from_utf8(refused.stderr).unwrap().contains("token is empty"));

    let utf16 = "\u{feff}s3cret\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    std::fs::write(rack.path("token"), Vec::from_iter(utf16)).unwrap();
    rack.start();
    assert_eq!(
        http(rack.admin, PUT_REGISTERS, "Authorization: Bearer s3cret\r\n", WRITE_SEVEN).unwrap().0,
        200
    );
    rack.expect_cli("boot m", 4, "--token-file");
    rack.configure(&module_m("", ""));
    rack.expect_cli("reload --token-file token", 0, "change rack.token_file");
}

#[test]
fn bad_requests_name_their_cause_and_change_nothing() {
    let device = Device::new(&[]);
    let rack = Process::run(&module_with_master(&device, "", ""));
    let send = "POST M/ports/1/send";
    let over_1_mib = " ".repeat((1 << 20) + 1);
    for (request, body, status, cause) in [
        (PUT_REGISTERS, r#"{"start":0,"values":[1,65536]}"#, 400, "values[1]"),
        (PUT_REGISTERS, r#"{"start":0,"values":[-1]}"#, 400, "values[0]"),
        (PUT_REGISTERS, r#"{"start":0,"values":[1.5]}"#, 400, "values[0]"),
        (PUT_REGISTERS, r#"{"start":"0","values":[1]}"#, 400, "start"),
        (PUT_REGISTERS, r#"{"start":0,"values":[1],"x":1}"#, 400, "unknown field"),
        (PUT_REGISTERS, r#"{"start":0,"values":[]}"#, 400, "at least one"),
        (PUT_REGISTERS, r#"{"start":4294967295,"values":[1,2]}"#, 400, "outside"),
        (PUT_REGISTERS, "[0,[1]]", 400, "object"),
        (PUT_REGISTERS, &over_1_mib, 413, "1 MiB"),
        ("PUT M/registers?dry_run=true", WRITE_SEVEN, 400, "dry_run"),
        ("GET M/registers?count=70000", "", 400, "outside"),
        ("GET M/registers?cuont=1", "", 400, "cuont"),
        ("GET Mx", "", 404, "\"mx\""),
        ("GET M/ports/9", "", 404, "no port"),
        ("GET /nothing", "", 404, "no such route"),
        ("DELETE M", "", 405, "DELETE"),
        ("POST M/boot", r#"{"kind":"hot"}"#, 400, "warm"),
        ("POST /-/reload?dryrun=true", "", 400, "dryrun"),
        ("POST M/ports/1/trigger", r#"{"command":0}"#, 404, "no valid command"),
        ("PUT M/ports/1/units/256", r#"{"enabled":false}"#, 400, "256"),
        ("PUT M/ports/scada/units/1", r#"{"enabled":false}"#, 409, "not a master"),
        (send, r#"{"unit":1,"function":6,"address":0,"values":[1,2]}"#, 400, "1 to 1"),
        (send, r#"{"unit":1,"function":16,"address":0,"count":2,"values":[1]}"#, 400, "count"),
        (send, r#"{"unit":1,"function":5,"address":0,"values":[2]}"#, 400, "0 or 1"),
        (send, r#"{"unit":1,"function":3,"address":65535,"count":2}"#, 400, "65535"),
        (send, r#"{"unit":1,"pdu":"030"}"#, 400, "pairs"),
        (send, r#"{"unit":1,"pdu":"03","function":3}"#, 400, "leave out"),
    ] {
        let (answered, error) = rack.api(request, body);
        let error = error["error"].as_str().unwrap_or_default();
        assert!(answered == status && error.contains(cause), "{request}: {answered} {error}");
    }
    assert_eq!(
        rack.api("GET M/registers?start=0&count=2", "").1,
        json!({"start":0,"values":[0,0]})
    );
    assert!(device.state().requests.is_empty());
}

#[test]
fn reload_answers_with_its_plan_or_with_every_problem() {
    let rack = Process::run("watch = false");
    rack.configure("watch = false\n[modules.m]\nmodel = 'mvi56-mcm'");
    let plan = json!({"steps": [{"action": "add", "module": "m", "part": null}], "warnings": []});
    assert_eq!(rack.api("POST /-/reload?dry_run=true", ""), (200, plan.clone()));
    assert_eq!(rack.api("GET M", "").0, 404);
    assert_eq!(rack.api("POST /-/reload", ""), (200, plan));

    rack.configure("watch = false\n[modules.m]\nmodel = 'mvi56-mcm'\na = 1\nb = 2");
    let (status, refusal) = rack.api("POST /-/reload", "");
    assert_eq!((status, refusal["problems"].as_array().unwrap().len()), (400, 2));
    assert_eq!(rack.api("GET /api/v1/rack", "").1["problems"], refusal["problems"]);
    assert_eq!(rack.api("GET /api/v1/modules?full=true", "").1["modules"][0]["points"], json!([]));
}

#[test]
fn idle_connections_do_not_block_a_health_check() {
    let rack = Process::run("");
    let idle: Vec<_> = (0..300).map(|_| TcpStream::connect(rack.admin).unwrap()).collect();
    assert_eq!(rack.get("/healthz").unwrap().0, 200);
    idle[0].set_nonblocking(true).unwrap();
    assert_eq!((&idle[0]).read(&mut [0]).unwrap(), 0, "the oldest has made way");
}

#[test]
fn the_openapi_document_and_the_router_allow_the_same_methods() {
    let rack = Process::run("");
    let document = rack.api("GET /api/v1/openapi.json", "").1;
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.contains_key("/api/v1/modules/{name}/boot"));
    for (path, operations) in paths {
        let mut stream = TcpStream::connect(rack.admin).unwrap();
        let mut reply = String::new();
        write!(stream, "OPTIONS {} HTTP/1.0\r\n\r\n", path.replace(['{', '}'], "")).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        let reply = reply.to_lowercase();
        assert!(!reply.contains("access-control"));
        let allowed = reply.lines().find_map(|line| line.strip_prefix("allow: ")).unwrap();
        let allowed: BTreeSet<_> = allowed.split(',').filter(|&method| method != "head").collect();
        let described = operations.as_object().unwrap().keys().map(String::as_str).collect();
        assert_eq!(allowed, described, "{path}");
    }
    for reference in document.to_string().split("#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(document["components"]["schemas"][name].is_object(), "{name}");
    }
}
