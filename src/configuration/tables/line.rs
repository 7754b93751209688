//! Reads and checks a port's keys for a serial line.

use modrack_protocol::basics::Named;
use modrack_protocol::basics::serial_line::{Baud, LineSettings};
use modrack_protocol::modbus::Framing;
use modrack_protocol::port_config::WireConfig;

use super::DELAY;
use crate::configuration::reader::{Item, Table};

/// Reads the keys that decide how long one character takes.
pub fn read_speed(table: &mut Table, line: &mut LineSettings) {
    table.set("baud", &mut line.baud, baud);
    table.set("parity", &mut line.parity, Item::choice);
    table.set("data_bits", &mut line.data_bits, |v| v.integer(5..=8));
    table.set("stop_bits", &mut line.stop_bits, |v| v.integer(1..=2));
}

/// Reads all the serial line keys of a Modbus port.
pub fn read(table: &mut Table, line: &mut LineSettings) {
    read_speed(table, line);
    table.set("rts", &mut line.rts, Item::boolean);
    table.set("rts_on", &mut line.rts_on, |v| v.duration(DELAY));
    table.set("rts_off", &mut line.rts_off, |v| v.duration(DELAY));
    table.set("use_cts", &mut line.use_cts, Item::boolean);
    table.set("rs485", &mut line.rs485, Item::boolean);
    let guard_time = table.get("guard_time").and_then(|v| v.duration(DELAY));
    // Giving a guard time turns the guard band on, unless `guard_band` says otherwise.
    line.guard_band = guard_time.is_some();
    line.guard_time = guard_time.unwrap_or_default();
    table.set("guard_band", &mut line.guard_band, Item::boolean);
    if !line.guard_band && !line.guard_time.is_zero() {
        table.warn("guard_time", "has no effect with guard_band = false", "remove one of them");
    }
}

/// The rates that some devices use, apart from the standard ones. Any other rate gets a warning,
/// because it is probably a typing error.
const OTHER_KNOWN_RATES: [u32; 17] = [
    200, 31_250, 56_000, 62_500, 93_750, 125_000, 128_000, 187_500, 250_000, 256_000, 500_000,
    576_000, 1_000_000, 1_500_000, 2_000_000, 3_000_000, 4_000_000,
];

fn baud(item: &Item) -> Option<Baud> {
    let Some(baud) = item.as_integer().and_then(|rate| Baud::custom(rate.try_into().ok()?)) else {
        let (least, most) = Baud::RANGE.into_inner();
        let remedy = format!("write a whole number from {least} to {most}, such as 9600");
        return item.refuse("a baud rate", format!("{remedy}{}", item.unquoted()));
    };
    let rate = baud.get();
    if !Baud::RATES.contains(&rate) && !OTHER_KNOWN_RATES.contains(&rate) {
        let guess = meant_rate(rate).map(|meant| format!(", and not {meant}")).unwrap_or_default();
        let remedy = format!("check that the devices really use it{guess}");
        item.warn(format!("{rate} is an unusual baud rate"), remedy);
    }
    Some(baud)
}

/// The standard rate that `rate` is short for, as 384 is on a card, or that is one digit away.
fn meant_rate(rate: u32) -> Option<u32> {
    let typed = rate.to_string();
    let find = |fits: &dyn Fn(&str) -> bool| Baud::RATES.into_iter().find(|r| fits(&r.to_string()));
    find(&|usual| usual.starts_with(&typed))
        .or_else(|| find(&|usual| strsim::levenshtein(usual, &typed) == 1))
}

/// Reports a protocol that the serial line cannot carry.
///
/// RTU needs 8 data bits and ASCII needs 7 (MODBUS over Serial Line Specification and
/// Implementation Guide, on the RTU and ASCII transmission modes).
pub fn check(table: &Table, wire: &WireConfig) {
    let needed = match wire.framing {
        Framing::Rtu => 8,
        Framing::Ascii => 7,
        Framing::Tcp => {
            let remedy = "write \"rtu\" or \"ascii\"";
            return table.error("protocol", "Modbus TCP does not run on a serial line", remedy);
        }
    };
    if wire.line.data_bits < needed {
        let bits = wire.line.data_bits;
        let protocol = wire.framing.name();
        let message = format!("{bits} data bits are too few for protocol \"{protocol}\"");
        table.warn("data_bits", message, format!("write {needed}"));
    }
}
