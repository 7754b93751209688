//! The options of `modrack import` that say how to read files, and how to reach a live card.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use encoding_rs::Encoding;
use modrack_protocol::basics::Named;
use modrack_protocol::basics::serial_line::{Baud, Parity};
use modrack_protocol::modbus::Framing;

/// The longest wait for a reply that a port's configuration allows.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Default, clap::Args)]
pub struct FileOptions {
    /// What the files hold, if their content does not show it
    #[arg(long)]
    pub kind: Option<FileKind>,
    /// The port of commands that do not name one [default: 1]
    #[arg(long, value_parser = value_parser!(u8).range(1..=2))]
    pub port: Option<u8>,
    /// How a CSV's device addresses are written
    #[arg(long)]
    pub addresses: Option<AddressStyle>,
    /// What a CSV's index column calls the first command of a list
    #[arg(long, value_name = "0|1", value_parser = value_parser!(u8).range(0..=1))]
    pub first_index: Option<u8>,
    /// The N file with the settings; the next two have the commands [default: 10]
    #[arg(long, value_name = "NUMBER", value_parser = value_parser!(u16).range(3..=997))]
    pub first_file: Option<u16>,
    /// The code page of a file that is not Unicode, such as windows-1252
    #[arg(long, value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
}

impl FileOptions {
    /// The port that `--port` names, as an index: 0 for port 1, and 1 for port 2.
    pub fn port(&self) -> usize {
        if self.port == Some(2) { 1 } else { 0 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum FileKind {
    /// A CSV of commands
    Commands,
    /// Configuration words
    Words,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum AddressStyle {
    /// As the card sends them: 40001 is address 40001
    Wire,
    /// As Modbus references: 40001 is holding register 0
    References,
}

/// A parser for an option that takes the same names as the key in a configuration file.
fn named<T: Named + Send + Sync>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::ALL.iter().map(|value| value.name()))
        .try_map(|name| T::ALL.iter().copied().find(|value| value.name() == name).ok_or("unknown"))
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("write a name like windows-1252, windows-1251, gbk or shift_jis")
}

#[derive(clap::Args)]
pub struct LiveOptions {
    /// The slave port's unit
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..))]
    pub unit: u8,
    /// The slave port's protocol [default: rtu on a serial device, else tcp]
    #[arg(long, value_parser = named::<Framing>())]
    pub protocol: Option<Framing>,
    /// The serial line's speed
    #[arg(long, default_value = "19200", value_parser = baud)]
    pub baud: Baud,
    /// The serial line's parity
    #[arg(long, default_value = "even", value_parser = named::<Parity>())]
    pub parity: Parity,
    /// The serial line's data bits
    #[arg(long, default_value_t = 8, value_parser = value_parser!(u8).range(7..=8))]
    pub data_bits: u8,
    /// The serial line's stop bits
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..=2))]
    pub stop_bits: u8,
    /// Switch the serial line's transmitter with RTS
    #[arg(long)]
    pub rs485: bool,
    /// The slave port's holding register offset
    #[arg(long, value_name = "WORDS", default_value_t = 0)]
    pub holding_offset: u16,
    /// How long to wait for each reply; a request is tried three times
    #[arg(long, default_value = "1s", value_parser = timeout)]
    pub timeout: Duration,
}

fn baud(text: &str) -> Result<Baud, String> {
    let (least, most) = Baud::RANGE.into_inner();
    let baud = text.parse().ok().and_then(Baud::custom);
    baud.ok_or_else(|| format!("write a whole number from {least} to {most}, such as 9600"))
}

fn timeout(text: &str) -> Result<Duration, &'static str> {
    let time = humantime::parse_duration(text).ok();
    time.filter(|time| !time.is_zero() && *time <= LONGEST_TIMEOUT)
        .ok_or("write a time like 500ms or 2s, up to 10m")
}
