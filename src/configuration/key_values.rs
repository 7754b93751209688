//! Turns a configuration back into keys and values, so that a dry run can show what changes.
//!
//! These are the values in force, so a key that the file leaves out has its default here. Each
//! struct is destructured without `..`, so a new field does not compile until it is handled here.

use std::fmt::Debug;
use std::time::Duration;

use modrack_protocol::address_map::Area;
use modrack_protocol::basics::Named;
use modrack_protocol::basics::point::{Point, PointType};
use modrack_protocol::basics::serial_line::LineSettings;
use modrack_protocol::modbus::EnronFloats;
use modrack_protocol::module::{BackplaneConfig, ConsoleConfig, ModuleConfig};
use modrack_protocol::port_config::{
    AllowList, LinkConfig, MasterConfig, PortConfig, Role, SlaveConfig, TableOffsets, WireConfig,
};

use super::{Settings, TlsFiles, links};

/// Keys with their values as text. A key that is not set has the value `None`.
pub type KeyValues = Vec<(&'static str, Option<String>)>;

/// Shows a value in quotes, and escapes whatever could break a line or control a terminal.
pub(super) fn text(text: impl Debug) -> Option<String> {
    Some(format!("{text:?}"))
}

/// Shows a number or a boolean, without quotes.
pub(super) fn plain(value: impl ToString) -> Option<String> {
    Some(value.to_string())
}

/// Shows a time as a file would give it, such as `"500ms"`.
pub fn time(time: Duration) -> Option<String> {
    text(humantime::format_duration(time).to_string())
}

fn area(Area { start, count }: Area) -> Option<String> {
    Some(format!("{{ start = {start}, count = {count} }}"))
}

fn allow(allow: &AllowList) -> Option<String> {
    text(Vec::from_iter(allow.0.as_ref()?.iter().map(ToString::to_string)))
}

/// Shows the keys that have a value as one inline table.
pub fn table(keys: KeyValues) -> String {
    let pairs = keys.into_iter().filter_map(|(key, value)| Some(format!("{key} = {}", value?)));
    format!("{{ {} }}", Vec::from_iter(pairs).join(", "))
}

/// The keys of the `[rack]` table.
pub fn of_rack(settings: &Settings) -> KeyValues {
    let Settings {
        listen,
        token_file,
        read_token_file,
        tls,
        behind_proxy,
        save_every,
        watch,
        read_only,
        otlp_endpoint,
        trace_ratio,
    } = settings;
    // The URL's path is hidden, because some collectors take a secret in it. The path starts at the
    // third slash.
    let without_path = |url: &String| match url.match_indices('/').nth(2) {
        Some((end, _)) => text(format!("{}/...", &url[..end])),
        None => text(url),
    };
    let files =
        |TlsFiles { cert, key }: &TlsFiles| table(vec![("cert", text(cert)), ("key", text(key))]);
    vec![
        ("listen", text(listen.to_string())),
        ("token_file", token_file.as_ref().and_then(text)),
        ("read_token_file", read_token_file.as_ref().and_then(text)),
        ("tls", tls.as_ref().map(files)),
        ("behind_proxy", plain(behind_proxy)),
        ("save_every", time(*save_every)),
        ("watch", plain(watch)),
        ("read_only", plain(read_only)),
        ("otlp_endpoint", otlp_endpoint.as_ref().and_then(without_path)),
        ("trace_ratio", plain(trace_ratio)),
    ]
}

/// The keys of a module that belong to none of its ports, its link, its console or its points.
pub fn of_module(module: &ModuleConfig) -> KeyValues {
    let ModuleConfig {
        model,
        config_from,
        durability,
        cold_boot,
        hold,
        status_at,
        backplane: BackplaneConfig { read, write, fail_count },
        // The remaining fields are compared separately, or are not keys.
        link: _,
        ports: _,
        console: _,
        points: _,
        model_settings: _,
        name: _,
        fingerprint: _,
        adopted: _,
    } = module;
    vec![
        ("model", text(model.name())),
        ("config_from", text(config_from.name())),
        ("durability", text(durability.name())),
        ("cold_boot", text(cold_boot.name())),
        ("hold", text(hold.name())),
        ("status_at", status_at.and_then(plain)),
        ("backplane.read", area(*read)),
        ("backplane.write", area(*write)),
        ("backplane.fail_count", plain(fail_count)),
    ]
}

/// The keys of a `backplane` table that configure the link.
pub fn of_link(link: &LinkConfig) -> KeyValues {
    let LinkConfig { kind, rpi, timeout, answer_timeout, allow: networks } = link;
    let mut keys = vec![("link", text(kind.name()))];
    keys.extend(links::show(kind));
    keys.extend([
        ("rpi", time(*rpi)),
        ("timeout", time(*timeout)),
        ("answer_timeout", time(*answer_timeout)),
        ("allow", allow(networks)),
    ]);
    keys
}

pub fn of_console(ConsoleConfig { serial, line, read_only }: &ConsoleConfig) -> KeyValues {
    [vec![("serial", text(serial)), ("read_only", plain(read_only))], of_speed(line)].concat()
}

fn of_speed(line: &LineSettings) -> KeyValues {
    vec![
        ("baud", plain(line.baud.get())),
        ("parity", text(line.parity.name())),
        ("data_bits", plain(line.data_bits)),
        ("stop_bits", plain(line.stop_bits)),
    ]
}

fn of_line(line: &LineSettings) -> KeyValues {
    let LineSettings {
        rts,
        rts_on,
        rts_off,
        use_cts,
        rs485,
        guard_band,
        guard_time,
        baud: _,
        parity: _,
        data_bits: _,
        stop_bits: _,
    } = line;
    let keying = vec![
        ("rts", plain(rts)),
        ("rts_on", time(*rts_on)),
        ("rts_off", time(*rts_off)),
        ("use_cts", plain(use_cts)),
        ("rs485", plain(rs485)),
        ("guard_band", plain(guard_band)),
        ("guard_time", time(*guard_time)),
    ];
    [of_speed(line), keying].concat()
}

/// The keys of a port, except its lists and the keys that only its model has.
pub fn of_port(port: &PortConfig) -> KeyValues {
    let PortConfig {
        enabled,
        role,
        wire: WireConfig { transport, framing, line, echo },
        connect_delay,
        floats,
        master,
        slave,
        name: _,
        writes_blocked: _,
        model_settings: _,
    } = port;
    // A device's path may have bytes that are not UTF-8. Its `Debug` form shows them exactly.
    let value = transport.device().map_or_else(|| text(transport.value()), text);
    let transport = (transport.key(), value);
    let floats =
        floats.map(|EnronFloats { start, db }| format!("{{ start = {start}, db = {db} }}"));
    // One key sets this for both roles, and each role has a default of its own.
    let remote_config =
        if *role == Role::Master { master.remote_config } else { slave.remote_config };
    let own = vec![
        ("enabled", plain(enabled)),
        ("role", text(role.name())),
        transport,
        ("protocol", text(framing.name())),
        ("echo", plain(echo)),
        ("connect_delay", time(*connect_delay)),
        ("floats", floats),
        ("remote_config", plain(remote_config)),
    ];
    [own, of_line(line), of_master(master), of_slave(slave)].concat()
}

fn of_master(master: &MasterConfig) -> KeyValues {
    let MasterConfig {
        response_timeout,
        retries,
        error_delay,
        error_delay_is_given,
        command_delay,
        quiet_time,
        stale_after,
        long_replies,
        errors_at,
        relays,
        remote_config: _,
        commands: _,
    } = master;
    let has_error_delay = *error_delay_is_given || *error_delay > 0;
    vec![
        ("response_timeout", time(*response_timeout)),
        ("retries", plain(retries)),
        ("error_delay", plain(error_delay).filter(|_| has_error_delay)),
        ("command_delay", time(*command_delay)),
        ("quiet_time", quiet_time.and_then(time)),
        ("stale_after", stale_after.and_then(time)),
        ("long_replies", plain(long_replies)),
        ("errors_at", errors_at.and_then(plain)),
        ("busy", relays.busy.map(|bit| format!("bit {bit}"))),
        ("error", relays.error.map(|bit| format!("bit {bit}"))),
    ]
}

fn of_slave(slave: &SlaveConfig) -> KeyValues {
    let SlaveConfig {
        unit,
        offsets: TableOffsets { coils, discrete_inputs, input_registers, holding_registers },
        read_only,
        pass_through,
        pass_through_window,
        refuse_stale,
        allow: networks,
        max_connections,
        response_delay,
        remote_config: _,
        routes: _,
    } = slave;
    vec![
        ("unit", plain(unit)),
        ("offsets.coils", plain(coils)),
        ("offsets.discrete_inputs", plain(discrete_inputs)),
        ("offsets.input_registers", plain(input_registers)),
        ("offsets.holding_registers", plain(holding_registers)),
        ("read_only", plain(read_only)),
        ("pass_through", text(pass_through.name())),
        ("pass_through_window", pass_through_window.and_then(area)),
        ("refuse_stale", plain(refuse_stale)),
        ("allow", allow(networks)),
        ("max_connections", plain(max_connections)),
        ("response_delay", time(*response_delay)),
    ]
}

/// The keys of a point. Optional keys that have their default are left without a value.
pub fn of_point(point: &Point) -> KeyValues {
    let Point { db, kind, bit, order, scale, offset, unit, name: _ } = point;
    vec![
        ("db", plain(db)),
        ("type", text(kind.name())),
        ("bit", plain(bit).filter(|_| *kind == PointType::Bit)),
        ("order", text(order.name()).filter(|_| *order != Default::default())),
        ("scale", text(scale).filter(|_| *scale != 1.0)),
        ("offset", text(offset).filter(|_| *offset != 0.0)),
        ("unit", text(unit).filter(|_| !unit.is_empty())),
    ]
}
