//! Reads a running card's setup registers through one of its slave ports. It sends only function 3,
//! so it changes nothing on the card.

use std::collections::BTreeMap;
use std::ops::Range;

use modrack_actors::StandaloneMaster;
use modrack_protocol::modbus;
use modrack_protocol::modbus::{Frame, Framing};
use modrack_protocol::modbus_master::{ExchangeFailure, error_meaning, error_word};
use modrack_protocol::models::MODELS;
use modrack_protocol::models::mcm::{MAX_COMMANDS, McmLayout, PORT_AT, PortWords};
use modrack_protocol::port_config::{PortConfig, Role, Transport};

use super::data::{CommandRow, ImportData, Origin, SourceWord};
use crate::models::import::options::LiveOptions;

const READ_HOLDING_REGISTERS: u8 = 3;

/// Why a card could not be read, and what the user can do about it.
pub struct ReadFailure {
    pub message: String,
    pub remedy: &'static str,
    /// Whether the card answered, but did not give the registers.
    answered: bool,
}

fn failure(message: impl ToString, remedy: &'static str) -> ReadFailure {
    ReadFailure { message: message.to_string(), remedy, answered: false }
}

/// The words that have been read, by their position in the setup registers.
type SetupWords = BTreeMap<usize, u16>;

/// An open connection to a card.
struct LiveCard<'a> {
    master: StandaloneMaster,
    connection: &'a LiveOptions,
    layout: &'static McmLayout,
}

/// Reads the card at `target`, which is a serial device or a host and port, into `data`.
pub fn read(
    target: &str,
    connection: &LiveOptions,
    data: &mut ImportData,
) -> Result<(), ReadFailure> {
    let port = port(target, connection)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| failure(error, "check the limit on open files"))?;
    let done = runtime.block_on(async {
        let master = StandaloneMaster::open(port).await.map_err(|error| {
            failure(format!("cannot be opened: {error}"), "name a free serial device, or HOST:PORT")
        })?;
        LiveCard { master, connection, layout: data.layout }
            .read(&Origin::whole(target), data)
            .await
    });
    runtime.block_on(modrack_actors::serial::all_closed());
    // Dropping the runtime would wait for a name lookup that has already timed out.
    runtime.shutdown_background();
    done
}

/// Returns the settings of the master port that talks to the card.
fn port(target: &str, connection: &LiveOptions) -> Result<PortConfig, ReadFailure> {
    // A colon alone does not mean a host and port, because the names in /dev/serial/by-path have
    // colons too.
    let serial = target.contains('/') || !target.contains(':');
    let transport =
        if serial { Transport::Serial(target.into()) } else { Transport::Connect(target.into()) };
    let mut port = PortConfig::new("import", Role::Master, transport);
    port.wire.framing = connection.protocol.unwrap_or(port.wire.framing);
    if serial && port.wire.framing == Framing::Tcp {
        return Err(failure("Modbus TCP does not run on a serial line", "use rtu or ascii"));
    }
    let line = &mut port.wire.line;
    (line.baud, line.parity) = (connection.baud, connection.parity);
    (line.data_bits, line.stop_bits) = (connection.data_bits, connection.stop_bits);
    line.rs485 = connection.rs485;
    port.master.response_timeout = connection.timeout;
    Ok(port)
}

fn port_words(setup: &SetupWords, port: usize) -> PortWords {
    let words: Vec<_> = setup.range(PORT_AT[port]..).map(|(_, &word)| word).collect();
    PortWords::read(&words, 0)
}

impl LiveCard<'_> {
    /// Identifies the card, and reads its setup twice to make sure that nothing is changing it.
    async fn read(&mut self, origin: &Origin, data: &mut ImportData) -> Result<(), ReadFailure> {
        let confirmed = self.identify().await?;
        let setup = self.setup().await?;
        let again = self.setup().await?;
        if let Some((position, _)) = setup.iter().find(|(at, word)| again.get(at) != Some(word)) {
            let register = self.layout.map.setup.start + position;
            let remedy = "check --holding-offset, and try again when nothing writes to the setup";
            return Err(failure(
                format!("register {register} changed between two readings"),
                remedy,
            ));
        }
        if !confirmed {
            // Without the product code, the words are trusted only if they describe the slave port
            // that is answering these requests.
            let answered = (0..PORT_AT.len()).map(|port| port_words(&setup, port)).any(|port| {
                let LiveOptions { unit, holding_offset, .. } = *self.connection;
                let slave_types = 1..=1 + self.layout.map.pass_through.len();
                slave_types.contains(&port.kind.into())
                    && (port.enabled, port.unit, port.holding_registers)
                        == (1, unit.into(), holding_offset)
            });
            let message = format!("the product code of an {} was not found", self.layout.name);
            if !answered {
                return Err(failure(message, "check --model, --unit and --holding-offset"));
            }
            data.warn(origin, message, "make sure that --model is right");
        }
        let word = |value: &u16| SourceWord { value: *value, origin: origin.clone() };
        for port in 0..PORT_AT.len() {
            let words: Vec<_> =
                setup.range(self.list(&setup, port)).map(|(_, at)| word(at)).collect();
            data.set_list(port, CommandRow::list(&words, self.layout.command_stride), origin);
        }
        data.setup = setup.iter().map(|(position, value)| (*position, word(value))).collect();
        data.is_live = true;
        Ok(())
    }

    /// Returns whether the card shows its product code, "MCM", where the chosen model has it.
    ///
    /// It is an error if the code is where the other model has it. That model keeps its command
    /// lists at other addresses, so they would be imported as empty.
    async fn identify(&mut self) -> Result<bool, ReadFailure> {
        let mut layouts: Vec<_> = MODELS.iter().copied().filter_map(McmLayout::of).collect();
        layouts.sort_by_key(|layout| layout.name != self.layout.name);
        for layout in layouts {
            let status = layout.map.status.start;
            // The product code is in status words 1 and 2.
            let code = match self.registers(status + 1..status + 3).await {
                Err(failure) if failure.answered => continue,
                code => code?,
            };
            let orders = [u16::to_le_bytes, u16::to_be_bytes];
            let is_mcm = |order| code.iter().copied().flat_map(order).take(3).eq(*b"MCM");
            if !orders.into_iter().any(is_mcm) {
                continue;
            } else if layout.name != self.layout.name {
                return Err(failure(
                    format!("the card is an {}", layout.name),
                    "give that model with --model",
                ));
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Returns the positions of a port's commands, as far as its command count goes.
    fn list(&self, setup: &SetupWords, port: usize) -> Range<usize> {
        let count = usize::from(port_words(setup, port).command_count).min(MAX_COMMANDS);
        self.layout.command_at(port, 0)..self.layout.command_at(port, count)
    }

    /// Reads the settings, and then the commands that they count.
    async fn setup(&mut self) -> Result<SetupWords, ReadFailure> {
        let mut setup = SetupWords::new();
        // The MVI56's guard times are part of block 9000, and the MVI71's must be read separately.
        let guard_words = if self.layout.has_auxiliary { 0 } else { 1 };
        let guards = self.layout.guard_time_at.map(|at| at..at + guard_words);
        for positions in self.layout.general_runs().into_iter().chain(guards) {
            self.add(positions, &mut setup).await?;
        }
        for port in 0..PORT_AT.len() {
            self.add(self.list(&setup, port), &mut setup).await?;
        }
        Ok(setup)
    }

    /// Reads the words at `positions` into `setup`, in as many requests as the card's limit needs.
    async fn add(
        &mut self,
        positions: Range<usize>,
        setup: &mut SetupWords,
    ) -> Result<(), ReadFailure> {
        let start = self.layout.map.setup.start;
        let most = self.layout.map.command_words.into();
        for first in positions.clone().step_by(most) {
            let piece = first..positions.end.min(first + most);
            setup.extend((first..).zip(self.registers(start + first..start + piece.end).await?));
        }
        Ok(())
    }

    /// Reads registers of the card's database with one request.
    async fn registers(&mut self, registers: Range<usize>) -> Result<Vec<u16>, ReadFailure> {
        let LiveOptions { unit, holding_offset, .. } = *self.connection;
        let what = format!("registers {} to {}", registers.start, registers.end - 1);
        let request = (registers.start as u16).checked_sub(holding_offset).and_then(|address| {
            let address = address.to_be_bytes();
            let count = (registers.len() as u16).to_be_bytes();
            Frame::from_bytes(&[[unit, READ_HOLDING_REGISTERS], address, count].concat())
        });
        let request = request.ok_or_else(|| {
            failure(format!("{what} lie below the holding offset"), "use the card's other port")
        })?;
        let outcome = self.master.ask(request).await.map_err(|error| {
            failure(format!("reading {what}: {error}"), "check the connection and --protocol")
        })?;
        let message =
            format!("reading {what} of unit {unit}: {}", error_meaning(error_word(&outcome)));
        match &outcome {
            Ok(reply) if error_word(&outcome) == 0 => {
                // The values follow the function code and the byte count.
                Ok(modbus::words(reply.get(2..).unwrap_or_default()).collect())
            }
            Ok(_) | Err(ExchangeFailure::WrongShape) => {
                let remedy = "check --model, --unit and --holding-offset, and that the port's \
                    floats do not start below these registers";
                Err(ReadFailure { answered: true, ..failure(message, remedy) })
            }
            Err(_) => {
                Err(failure(message, "check --unit, --protocol, the line's settings and wiring"))
            }
        }
    }
}
