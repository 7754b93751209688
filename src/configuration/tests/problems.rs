//! Tests of the message, line and remedy that each kind of mistake gets.

use super::*;

const MASTER: &str = "role='master',serial='/dev/x'";
const SLAVE: &str = "role='slave',listen='127.0.0.1:502'";

fn port(name: &str, keys: &str) -> Result<RackConfig, Problems> {
    parsed(&format!("{MODULE}ports.{name}={{{keys}}}"))
}

#[test]
fn every_error_is_listed_with_its_line_key_and_remedy() {
    let text = "[modules.m]\nmodel='mvi56'\n[modules.m.ports.1]\nserial='/dev/x'\nboud=9600
        retries=2.0\nresponse_timeout=500\ncommands=[\n{unit=1,function=3,address=0},\n]
        [rack]\nlisten=9502";
    let expected = [
        r#"a.toml:2: modules.m.model: "mvi56" is not a choice here; write "mvi56-mcm" or"#,
        "a.toml:3: modules.m.ports.1.role: missing; add it",
        "a.toml:5: modules.m.ports.1.boud: unknown key; did you mean baud?",
        "a.toml:6: modules.m.ports.1.retries: 2.0 is not a whole number; write 0 to 65535",
        r#"a.toml:7: modules.m.ports.1.response_timeout: 500 is not a time; give it a unit: "500ms""#,
        "a.toml:9: modules.m.ports.1.commands[0].db: missing",
        "a.toml:12: rack.listen: 9502 is not an IP address and port",
    ];
    assert_says(parsed(text), &expected);
}

#[test]
fn a_collector_is_a_plain_base_url() {
    let endpoint = |url: &str| parsed(&format!("rack.otlp_endpoint='{url}'\n{MODULE}"));
    for url in ["http://localhost", "http://[::1]:4318", "http://127.0.0.1:4318/otlp"] {
        let settings = endpoint(&format!("{url}/")).unwrap().settings;
        assert_eq!(settings.otlp_endpoint.as_deref(), Some(url));
    }
    for url in ["", "localhost:4318", "grpc://h:1", "http://:1", "http://h:99999", "http://h?a"] {
        assert_says(endpoint(url), &["is not an HTTP URL"]);
    }
    assert_says(endpoint("https://h"), &["is not plain HTTP"]);
    assert_says(endpoint("http://h/v1/traces"), &["leave out /v1/traces"]);
    assert_says(endpoint("http://me:secret@h"), &["otlp_endpoint: the URL has a user name"]);
    assert_says(parsed(&format!("rack.trace_ratio=5\n{MODULE}")), &["write 0 to 1"]);
}

#[test]
fn a_number_written_as_in_a_device_s_manual_gets_its_own_remedy() {
    for text in ["a = 03", "a = [{ unit = 1, function = 03 }]"] {
        assert_says(parsed(text), &["without its leading zero"]);
    }
    for text in ["a = 0,1", "a = { db = 4, scale = -0,1 }"] {
        assert_says(parsed(text), &["a decimal point"]);
    }
    assert_says(parsed("a = { b = [1,2], every = 5s }"), &["times and addresses in quotes"]);
}

#[test]
fn every_line_that_is_not_toml_is_listed() {
    let text = "a = 500ms\nb = 1\nc = \u{201c}x\u{201d}\nb = 2\n[m]\n[m]";
    let expected = ["a.toml:1: ", "curly quotes", "a.toml:4: defined twice", "6: defined twice"];
    assert_says(parsed(text), &expected);
    assert_says(parsed("a=99999999999999999999\nb=2020-01-01"), &["1: the number", "2: no key"]);
}

#[test]
fn a_faulty_port_key_gets_one_problem() {
    for (base, keys, expected) in [
        (MASTER, "baud='9600'", "such as 9600, without quotes"),
        (MASTER, "baud=0", "0 is not a baud rate; write a whole number from 50 to 12000000"),
        (
            MASTER,
            "baud=96000",
            "warning: 96000 is an unusual baud rate; check that the devices really use it, and not 9600",
        ),
        (
            MASTER,
            "baud=384",
            "warning: 384 is an unusual baud rate; check that the devices really use it, and not 38400",
        ),
        (
            MASTER,
            "baud=11520",
            "warning: 11520 is an unusual baud rate; check that the devices really use it, and not 115200",
        ),
        (MASTER, "baud=134.5", "134.5 is not a baud rate"),
        (MASTER, "echo='yes'", "is not a switch"),
        (MASTER, "echo=1", "is not a switch"),
        (MASTER, "stop_bits=3", "write 1 to 2"),
        (MASTER, "response_timeout='0s'", r#"write "1ms" to "10m""#),
        (MASTER, "rts_on='1M'", "not in range"),
        (MASTER, "rts_on='-1s'", "not a time"),
        (MASTER, "timeout='1s'", "did you mean response_timeout?"),
        (MASTER, "data_bits=8,Data-Bits=8", "the same key as modules.m.ports.x.data_bits"),
        (MASTER, "protocol='tcp'", "does not run on a serial line"),
        (MASTER, "data_bits=7", "warning: 7 data bits are too few"),
        (MASTER, "guard_band=false,guard_time='5ms'", "warning: has no effect"),
        (MASTER, "connect='h:1'", "a second transport"),
        (MASTER, "unit=1", "applies only to a slave port"),
        (MASTER, "allow=['::1']", "applies only to a port with listen"),
        (MASTER, "errors_at=5000", "beyond the user area"),
        (SLAVE, "commands=[]", "applies only to a master port"),
        (SLAVE, "baud=9600", "warning: has no effect without serial"),
        (SLAVE, "unit=0", "write 1 to 255"),
        (SLAVE, "offsets={coils=7000}", "write 0 to 6999"),
        (SLAVE, "floats={start=7000,db=6999}", "write 0 to 6998"),
        (SLAVE, "floats={start=7000}", "floats.db: missing"),
        (SLAVE, "allow=['10.0.0.0/33']", "allow[0]: "),
        (SLAVE, "allow='::1'", "is not a list"),
        (SLAVE, "allow=[]", "warning: an empty list allows no address"),
        ("role='master'", "listen='127.0.0.1:502'", "a master does not listen"),
        ("role='master'", "connect='192.168.001.010:502'", "not a host and port"),
        ("role='master'", "connect='meter'", "not a host and port"),
        ("role='master'", "echo=true", "no transport"),
    ] {
        assert_says(port("x", &format!("{base},{keys}")), &[expected]);
    }
}

#[test]
fn a_port_whose_role_can_change_may_have_the_other_roles_keys() {
    assert_says(port("1", &format!("{MASTER},unit=3")), &["warning: has no effect until"]);
    assert_says(
        port("1", &format!("{MASTER},read_only=true")),
        &[
            "warning: has no effect until the setup registers make this port a slave, and does not stop",
        ],
    );
    assert_says(port("1", &format!("{SLAVE},commands=[]")), &["applies only to a master"]);
}

#[test]
fn a_commands_faults_are_reported_at_their_keys() {
    let command = |keys: &str| port("1", &format!("{MASTER},commands=[{{{keys}}}]"));
    assert_says(
        command("unit=0,function=3,address=0,count=126,db=5000,when='changed'"),
        &["[0].when: ", "[0].db: ", "[0].unit: ", "[0].count: "],
    );
    assert_says(command("unit=1,function=7,address=0,db=0"), &["function: 7 is not supported"]);
    assert_says(command("unit=1,function=3,address=400001,db=0"), &["as on the wire"]);
    assert_says(
        command("unit=1,function=5,address=0,db=0,swap='bytes',when='changed',every='1s'"),
        &["every: warning", "swap: warning"],
    );
}

#[test]
fn blocks_end_within_the_user_area() {
    assert_says(parsed(&format!("{MODULE}status_at=4968")), &["33 status words from 4968"]);
    let two = ["{unit=1,function=6,address=0,db=0}"; 2].join(",");
    assert_says(port("1", &format!("{MASTER},errors_at=4999,commands=[{two}]")), &["0 to 4998"]);
}

#[test]
fn what_fills_the_same_place_is_warned_of() {
    let text = format!(
        "{MODULE}status_at=100\n[modules.m.ports.1]\nrole='master'\nconnect='h:1'\nerrors_at=200
        commands=[{{unit=1,function=3,address=0,count=10,db=0}},
        {{unit=1,function=3,address=0,count=10,db=10}},
        {{unit=1,function=16,address=0,count=10,db=0}},
        {{unit=1,function=4,address=0,count=110,db=91}}]
        [modules.m.ports.2]\nrole='master'\nconnect='h:1'
        commands=[{{unit=1,function=1,address=0,count=3,db=17}}]"
    );
    let expected = [
        "11: modules.m.ports.1.commands[3]: warning: fills registers 100 to 132, overlapping the st",
        "warning: fills register 200, overlapping the error words",
        "warning: fills bits 17 to 19, overlapping modules.m.ports.1.commands[0] (a.toml:8)",
    ];
    assert_says(parsed(&text), &expected);
}

#[test]
fn listeners_clash_where_their_addresses_overlap() {
    let both = |a: &str, b: &str, more: &str| {
        let port = |name, at| format!("ports.{name}={{role='slave',listen='{at}'{more}}}\n");
        parsed(&format!("{MODULE}{}{}", port("a", a), port("b", b)))
    };
    for (a, b, clash) in [
        ("127.0.0.1:1", "127.0.0.1:1", true),
        ("127.0.0.1:1", "0.0.0.0:1", true),
        ("127.0.0.1:1", "[::]:1", true),
        ("0.0.0.0:1", "[::]:1", true),
        ("127.0.0.1:1", "[::ffff:127.0.0.1]:1", true),
        ("0.0.0.0:1", "[::1]:1", false),
        ("127.0.0.1:1", "127.0.0.2:1", false),
        ("0.0.0.0:1", "0.0.0.0:2", false),
        ("0.0.0.0:0", "0.0.0.0:0", false),
    ] {
        let expected: &[_] =
            if clash { &["used by modules.m.ports.a.listen (a.toml:3)"] } else { &[] };
        assert_says(both(a, b, ""), expected);
        assert_says(both(b, a, ""), expected);
    }
    assert_says(both("0.0.0.0:1", "0.0.0.0:1", ",enabled=false"), &["warning"]);
    assert_says(port("a", "role='slave',listen='0.0.0.0:9502'"), &["used by rack.listen"]);
}

#[test]
fn names_are_checked_and_cannot_break_a_message() {
    let module = |name: &str| parsed(&format!("[modules.\"{name}\"]\nmodel='mvi56-mcm'"));
    assert_says(module(&"é".repeat(64)), &[]);
    assert_says(module(&"é".repeat(65)), &["not a valid name"]);
    assert_says(module(""), &["not a valid name"]);
    assert_says(module(r"a\n\u001b"), &[r#"modules."a\n\u{1b}": not a valid name"#]);
    assert_says(parsed("'a[99999999999]'=1\n'rack.listen'=1"), &["unknown key", "unknown key"]);
}

#[test]
fn limits_are_refused() {
    let many = |count, one: &dyn Fn(usize) -> String| (0..count).map(one).collect::<String>();
    let modules = |count| parsed(&many(count, &|n| format!("modules.m{n}.model='mvi56-mcm'\n")));
    assert_eq!(modules(limits::MODULES).unwrap().modules.len(), limits::MODULES);
    assert_says(modules(limits::MODULES + 1), &["more than 10000 modules"]);
    let ports = many(limits::PORTS + 1, &|n| format!("ports.p{n}={{}}\n"));
    assert_says(parsed(&format!("{MODULE}{ports}")), &["keep to 64"]);
    let commands = "{},".repeat(limits::COMMANDS + 1);
    assert_says(port("1", &format!("{MASTER},commands=[{commands}]")), &["keep to 1000"]);
    let dotted = format!("{}a=", "a.".repeat(70));
    for deep in [
        format!("a={}{}", "[".repeat(100_000), "]".repeat(100_000)),
        format!("{}a=1", "a.".repeat(100_000)),
        format!("{}b=1{}", format!("{dotted}{{").repeat(70), "}".repeat(70)),
    ] {
        assert_says(parsed(&deep), &["nested too deeply"]);
    }
    let said = lines(parsed(&many(limits::PROBLEMS + 2, &|n| format!("k{n}=1\n"))));
    assert_eq!(
        said[limits::PROBLEMS..],
        ["a.toml: 2 more errors are not listed; correct these first"]
    );
}
