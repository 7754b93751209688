//! The settings that the console's PORT command changes, and their form as adopted setup words.
//!
//! The words are part of the store format. Each port has seven: the baud rate's high and low
//! halves, parity, data bits, stop bits, keyboard echo and XON/XOFF. All seven are 0 for a port
//! that is not a text port.

use std::ops::Range;
use std::sync::Arc;

use super::PORTS;
use super::settings::TextSettings;
use crate::basics::Named;
use crate::basics::serial_line::{Baud, LineSettings, Parity};
use crate::module::ModuleConfig;
use crate::module::adopted::{AdoptableSettings, SettingWords};
use crate::module::model::SetupRejection;
use crate::port_config::PortConfig;
use crate::port_config::keys::ModelSettings;

/// The number of setup words for each port.
const WORDS: usize = 7;
/// Each setting's name, and its words among the seven of its port.
const SETTINGS: [(&str, Range<usize>); 6] = [
    ("baud rate", 0..2),
    ("parity", 2..3),
    ("data bits", 3..4),
    ("stop bits", 4..5),
    ("keyboard echo", 5..6),
    ("XON/XOFF", 6..7),
];

/// The settings of one text port that the PORT command can change (ESI manual, chapter 4,
/// "Configuration Editor").
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortParameters {
    /// The baud rate.
    pub baud: Baud,
    /// The parity.
    pub parity: Parity,
    /// The data bits in each character, from 5 to 8.
    pub data_bits: u8,
    /// The stop bits, 1 or 2.
    pub stop_bits: u8,
    /// Whether the port sends each received character back.
    pub keyboard_echo: bool,
    /// Whether the port uses XON/XOFF flow control.
    pub xon_xoff: bool,
}

impl PortParameters {
    /// Combines a port's serial settings with its two text settings.
    pub fn new(line: &LineSettings, keyboard_echo: bool, xon_xoff: bool) -> Self {
        let LineSettings { baud, parity, data_bits, stop_bits, .. } = *line;
        Self { baud, parity, data_bits, stop_bits, keyboard_echo, xon_xoff }
    }

    /// The parameters of `port`, or `None` if it is not a text port.
    pub fn of(port: &PortConfig) -> Option<Self> {
        let text: &TextSettings = port.model_settings.get()?;
        Some(Self::new(&port.wire.line, text.keyboard_echo, text.xon_xoff))
    }

    /// The setup words for both ports of `config`, with these parameters in place of those of
    /// `port`.
    pub fn laid_over(self, config: &ModuleConfig, port: &str) -> Vec<u16> {
        let setup = |name| if name == port { Some(self) } else { Self::of(config.port(name)?) };
        PORTS.into_iter().flat_map(|name| setup(name).map_or([0; WORDS], Self::words)).collect()
    }

    fn words(self) -> [u16; WORDS] {
        [
            (self.baud.get() >> 16) as u16,
            self.baud.get() as u16,
            self.parity as u16,
            self.data_bits.into(),
            self.stop_bits.into(),
            self.keyboard_echo.into(),
            self.xon_xoff.into(),
        ]
    }
}

/// A copy of `port` with the settings in `words`, or `None` if they are not valid.
fn with_words(port: &PortConfig, words: [u16; WORDS]) -> Option<PortConfig> {
    let [high, low, parity, data_bits @ 5..=8, stop_bits @ 1..=2, echo, xon_xoff] = words else {
        return None;
    };
    let text = port.model_settings.get::<TextSettings>()?.clone();
    let mut port = port.clone();
    let line = &mut port.wire.line;
    line.baud = Baud::custom(u32::from(high) << 16 | u32::from(low))?;
    line.parity = *Parity::ALL.get(usize::from(parity))?;
    line.data_bits = data_bits as u8;
    line.stop_bits = stop_bits as u8;
    let text = TextSettings { keyboard_echo: echo != 0, xon_xoff: xon_xoff != 0, ..text };
    port.model_settings = ModelSettings::new(text);
    Some(port)
}

/// The file's configuration, with each text port's settings taken from `setup`.
pub(super) fn adopt(file: &ModuleConfig, setup: &[u16]) -> Result<ModuleConfig, SetupRejection> {
    let mut config = ModuleConfig { adopted: Some(setup.into()), ..file.clone() };
    for (name, &words) in PORTS.into_iter().zip(setup.as_chunks().0) {
        let mut ports = config.ports.iter_mut().filter(|port| PortParameters::of(port).is_some());
        let Some(port) = ports.find(|port| port.name == name) else { continue };
        let reasons = vec![format!("the settings of port {name} are not valid")];
        *port = Arc::new(with_words(port, words).ok_or(SetupRejection { code: -1, reasons })?);
    }
    Ok(config)
}

/// The file's port settings as setup words, and where each setting is among them.
pub(super) fn adoptable(file: &ModuleConfig) -> AdoptableSettings {
    let mut adoptable = AdoptableSettings::default();
    for port in PORTS {
        let setup = file.port(port).and_then(|port| PortParameters::of(port));
        let first = adoptable.words.len();
        adoptable.words.extend(setup.map_or([0; WORDS], PortParameters::words));
        for (name, words) in SETTINGS {
            let setting =
                SettingWords::new(Some(port), name, first + words.start..first + words.end);
            // A port that is no longer a text port loses all its settings.
            adoptable.settings.push(setting.with_detail(setup.is_some()));
        }
    }
    adoptable
}
