//! Tests of how the keys and the `OTEL_` variables combine. Nothing here opens a connection.

use super::*;

/// Chooses the options for variables that are written as `NAME=value`, without `OTEL_`.
fn choose(settings: &Settings, set: &[&str]) -> (Result<ExportOptions, String>, String) {
    let pairs = set.iter().map(|text| text.split_once('=').unwrap());
    let mut variables =
        Variables::new(pairs.map(|(name, value)| (format!("OTEL_{name}").into(), value.into())));
    let options = ExportOptions::choose(settings, &mut variables);
    (options.map_err(|off| off.to_string()), variables.warnings().join("\n"))
}

fn with_endpoint() -> Settings {
    Settings { otlp_endpoint: Some("http://file:1".into()), ..Settings::default() }
}

#[track_caller]
fn without_warnings(settings: &Settings, set: &[&str]) -> ExportOptions {
    let (options, warnings) = choose(settings, set);
    assert_eq!(warnings, "", "{set:?}");
    options.unwrap()
}

#[test]
fn only_the_general_endpoint_gets_a_path_added() {
    let general = "EXPORTER_OTLP_ENDPOINT=http://a:1/base/";
    let cases: [(&[&str], &str); 4] = [
        (&[general], "http://a:1/base/v1/traces"),
        (&[general, "EXPORTER_OTLP_TRACES_ENDPOINT=http://[::1]/in?k=1"], "http://[::1]/in?k=1"),
        (&[general, "EXPORTER_OTLP_TRACES_ENDPOINT="], "http://a:1/base/v1/traces"),
        (&["TRACES_EXPORTER=OTLP"], "http://localhost:4318/v1/traces"),
    ];
    for (set, url) in cases {
        assert_eq!(without_warnings(&Settings::default(), set).url, url);
    }
    assert!(choose(&Settings::default(), &["SERVICE_NAME=a"]).0.is_err());
}

#[test]
fn the_keys_have_priority_and_a_warning_says_so() {
    let settings = Settings { trace_ratio: 0.5, ..with_endpoint() };
    let set = ["EXPORTER_OTLP_ENDPOINT=http://a", "TRACES_SAMPLER=always_on"];
    let (options, warnings) = choose(&settings, &set);
    let options = options.unwrap();
    assert_eq!(options.url, "http://file:1/v1/traces");
    assert_eq!(options.ratio, 0.5);
    assert!(warnings.contains("OTEL_EXPORTER_OTLP_ENDPOINT is ignored: rack.otlp_endpoint"));
    assert!(warnings.contains("OTEL_TRACES_SAMPLER is ignored: rack.trace_ratio"));
}

#[test]
fn three_variables_turn_traces_off_whatever_the_keys_say() {
    let settings = Settings { trace_ratio: 1.0, ..with_endpoint() };
    for set in
        ["SDK_DISABLED=TRUE", "TRACES_EXPORTER=none", "TRACES_SAMPLER=parentbased_always_off"]
    {
        let name = set.split('=').next().unwrap();
        assert!(choose(&settings, &[set]).0.unwrap_err().contains(name));
    }
    without_warnings(&settings, &["SDK_DISABLED=false", "METRICS_EXPORTER=none"]);
}

#[test]
fn a_bad_endpoint_is_named_but_not_quoted() {
    for (url, problem) in [
        ("https://secret", "only over plain HTTP"),
        ("http://me:secret@a", "has a user name"),
        ("secret:4318", "not an HTTP URL"),
        ("grpc://secret", "not an HTTP URL"),
        ("http://secret:99999", "not an HTTP URL"),
        ("http://:1/secret", "not an HTTP URL"),
    ] {
        let set = format!("EXPORTER_OTLP_ENDPOINT={url}");
        let off = choose(&Settings::default(), &[&set]).0.unwrap_err();
        assert!(off.contains("OTEL_EXPORTER_OTLP_ENDPOINT") && off.contains(problem), "{off}");
        assert!(!off.contains("secret"));
    }
}

#[test]
fn samplers_give_their_ratio() {
    let cases: [(&[&str], f64); 4] = [
        (&[], 0.01),
        (&["TRACES_SAMPLER=parentbased_always_on"], 1.0),
        (&["TRACES_SAMPLER=traceidratio"], 1.0),
        (&["TRACES_SAMPLER=parentbased_traceidratio", "TRACES_SAMPLER_ARG=0.25"], 0.25),
    ];
    for (set, ratio) in cases {
        assert_eq!(without_warnings(&with_endpoint(), set).ratio, ratio, "{set:?}");
    }
}

#[test]
fn the_shortest_time_limit_applies_and_zero_is_none() {
    let cases: [(&[&str], Option<u128>); 4] = [
        (&[], Some(5000)),
        (&["EXPORTER_OTLP_TIMEOUT=1", "EXPORTER_OTLP_TRACES_TIMEOUT=9000"], Some(9000)),
        (&["EXPORTER_OTLP_TIMEOUT=9000", "BSP_EXPORT_TIMEOUT=700"], Some(700)),
        (&["EXPORTER_OTLP_TIMEOUT=0"], None),
    ];
    for (set, limit) in cases {
        let timeout = without_warnings(&with_endpoint(), set).timeout;
        assert_eq!(timeout.map(|limit| limit.as_millis()), limit, "{set:?}");
    }
}

#[test]
fn the_batch_variables_apply() {
    let set = ["BSP_MAX_QUEUE_SIZE=9", "BSP_MAX_EXPORT_BATCH_SIZE=3", "BSP_SCHEDULE_DELAY=2000"];
    let expected = Batching { queue_length: 9, max_batch: 3, delay: Duration::from_secs(2) };
    assert_eq!(without_warnings(&with_endpoint(), &set).batching, expected);
}

#[test]
fn a_value_that_cannot_be_used_gets_a_warning_and_changes_nothing() {
    let usual = without_warnings(&with_endpoint(), &[]);
    let cases: [&[&str]; 13] = [
        &["SDK_DISABLED=1"],
        &["TRACES_EXPORTER=zipkin"],
        &["TRACES_SAMPLER=jaeger_remote"],
        &["TRACES_SAMPLER_ARG=0.5"],
        &["TRACES_SAMPLER_ARG=NaN", "TRACES_SAMPLER=traceidratio"],
        &["EXPORTER_OTLP_PROTOCOL=grpc"],
        &["EXPORTER_OTLP_TRACES_COMPRESSION=gzip"],
        &["EXPORTER_OTLP_TIMEOUT=10s"],
        &["EXPORTER_OTLP_CERTIFICATE=/ca.pem"],
        &["EXPORTER_OTLP_HEADERS=Bearer secret,a b=secret,c=secret%0A"],
        &["RESOURCE_ATTRIBUTES==secret"],
        &["BSP_MAX_QUEUE_SIZE=0"],
        &["SPAN_ATTRIBUTE_COUNT_LIMIT=-1"],
    ];
    for set in cases {
        let (options, warnings) = choose(&with_endpoint(), set);
        let options = options.unwrap();
        let name = set[0].split('=').next().unwrap();
        assert!(warnings.contains(name) && !warnings.contains("secret"), "{set:?}: {warnings}");
        assert_eq!((options.ratio, options.timeout), (usual.ratio, usual.timeout));
        assert_eq!((options.batching, &options.resource), (usual.batching, &usual.resource));
        assert!(options.headers.is_empty());
    }
}
