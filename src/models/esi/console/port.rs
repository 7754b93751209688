//! The console's PORT command, which shows and changes a port's settings. Its forms are in the 140
//! ESI 062 10 user manual, chapter 4, under the configuration editor.

use modrack_protocol::basics::Named;
use modrack_protocol::basics::serial_line::{Baud, Parity};
use modrack_protocol::models::esi::PortParameters;
use modrack_protocol::module::ModuleConfig;

use super::{PromptError, Prompts};
use crate::console::escaped_ascii;

/// The parameters, in the order in which they are given without names.
const FIELDS: [&str; 6] = ["BAUD", "PARITY", "DATA", "STOP", "KEYBOARD", "XON/XOFF"];
/// The card's number for the programming port.
const CONSOLE: &str = "0";

/// The line that shows a port's settings.
fn describe(config: &ModuleConfig, port: &str) -> String {
    let Some(settings) = settings(config, port) else {
        return format!("PORT {port}: not configured");
    };
    let switch = |on| if on { "ON" } else { "OFF" }.to_owned();
    let values = [
        settings.baud.get().to_string(),
        settings.parity.name().to_uppercase(),
        settings.data_bits.to_string(),
        settings.stop_bits.to_string(),
        switch(settings.keyboard_echo),
        switch(settings.xon_xoff),
    ];
    let fields = FIELDS.iter().zip(values).map(|(field, value)| format!("{field}={value}"));
    let mut line = format!("PORT {port}: {}", Vec::from_iter(fields).join(", "));
    if port != CONSOLE && config.port(port).is_some_and(|port| !port.wire.is_serial()) {
        line += "\n  It is on TCP, where only KEYBOARD and XON/XOFF apply.";
    }
    line
}

/// A port's settings, or `None` if the module has no such text port or serial console.
fn settings(config: &ModuleConfig, port: &str) -> Option<PortParameters> {
    match port {
        CONSOLE => Some(PortParameters::new(&config.console.as_ref()?.line, true, true)),
        _ => PortParameters::of(config.port(port)?),
    }
}

/// Applies the parameters in `text`, which are given by position (`1200,n,7`) or by name
/// (`baud=1200`). A parameter that is left out or empty keeps its value.
fn changed(mut settings: PortParameters, text: &str) -> Result<PortParameters, String> {
    for (position, part) in text.to_ascii_uppercase().split(',').enumerate() {
        let in_order = FIELDS.get(position).map(|field| (*field, part));
        let (field, value) = part.split_once('=').or(in_order).ok_or("there are six parameters")?;
        let field = field.trim();
        let value = value.trim();
        if value.is_empty() {
            continue;
        }
        let wrong = |allowed: &str| format!("{field} is {allowed}, not {value}");
        let number_in = |least: u8, most: u8| {
            let number = value.parse().ok().filter(|number| (least..=most).contains(number));
            number.ok_or_else(|| wrong(&format!("{least} to {most}")))
        };
        let switch = || match value {
            "ON" | "OFF" => Ok(value == "ON"),
            _ => Err(wrong("ON or OFF")),
        };
        match field {
            "BAUD" => {
                // Linux calls this rate 134.
                let rate = if value == "134.5" { "134" } else { value };
                let baud = rate.parse().ok().and_then(|rate| {
                    // The file may have given the port an unusual rate, which can be typed again.
                    Baud::new(rate).or((rate == settings.baud.get()).then_some(settings.baud))
                });
                settings.baud = baud.ok_or_else(|| wrong("a standard rate such as 9600"))?;
            }
            "PARITY" => {
                let named = |parity: &&Parity| parity.name().to_uppercase().starts_with(value);
                settings.parity =
                    *Parity::ALL.iter().find(named).ok_or_else(|| wrong("N, O or E"))?;
            }
            "DATA" => settings.data_bits = number_in(5, 8)?,
            "STOP" => settings.stop_bits = number_in(1, 2)?,
            "KEYBOARD" => settings.keyboard_echo = switch()?,
            "XON/XOFF" => settings.xon_xoff = switch()?,
            _ => return Err(format!("the parameters are {}", FIELDS.join(", "))),
        }
    }
    Ok(settings)
}

impl Prompts<'_, '_> {
    pub(super) async fn port(&mut self, given: &str) -> Result<(), PromptError> {
        let module = self.console.module()?;
        let config = module.view().config.clone();
        let (port, given) = given.split_once(':').unwrap_or((given, ""));
        let port = port.trim();
        let given = given.trim();
        match (port, given) {
            ("", "") => {
                for port in [CONSOLE, "1", "2"] {
                    self.terminal.write_line(describe(&config, port));
                }
                return Ok(());
            }
            (CONSOLE, _) => {
                self.terminal.write_line(describe(&config, port));
                let why = "port 0 is the console; set it with the console key in the module's file";
                return if given.is_empty() { Ok(()) } else { Err(why.into()) };
            }
            ("1" | "2", _) => {}
            _ => return Err("the ports are 0, 1 and 2, with a colon before any parameters".into()),
        }
        let missing = || format!("the module's file has no text port {port}");
        settings(&config, port).ok_or_else(missing)?;
        let asked = self.given_or_asked(given, describe(&config, port), "Enter new parameters: ");
        let Some(text) = asked.await? else { return Ok(()) };

        // A reload may have changed the module while the question was waiting for its answer.
        let module = self.console.module()?;
        let config = module.view().config.clone();
        let new = changed(settings(&config, port).ok_or_else(missing)?, &text)?;
        let words = new.laid_over(&config, port);
        let handle = module.clone();
        let change = async move { handle.change_settings(words).await.map_err(escaped_ascii) };
        self.console.change("PORT", &format!("{port}: {text}"), change).await?;
        self.terminal.write_line(describe(&module.view().config, port));
        self.terminal.write_line(
            "Each of these settings stays in force until the module's file changes it.",
        );
        Ok(())
    }
}
