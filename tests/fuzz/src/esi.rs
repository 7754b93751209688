//! Fuzzes the ESI's message formats, and its card with a PLC and two text ports.

use std::num::NonZeroU8;
use std::sync::Arc;

use modrack_protocol::modbus::words;
use modrack_protocol::models::esi::EsiCard;
use modrack_protocol::models::esi::format::{
    Buffers, Direction, Interpreter, Message, MessageLibrary, RunProgress,
};
use modrack_protocol::module::backplane::{Card, TextPortActivity};
use modrack_protocol::port_config::Role;

use crate::input::{Input, big_endian, record};
use crate::module::{self, TestModule, registers};

/// Formats with every kind of item, and text that each can read.
const FORMATS: [(&str, &str); 5] = [
    ("'WEIGHT ',1P7.2,/", "  12.50"),
    ("2h4 ,o06,b3,01a004,3i2,L5", "12ABCDEF000017101text 1 2 300042"),
    ("<0>,<1;2>,<2;0D0A>,<3;2;2D2D>,I3", "##\r\n----123"),
    ("3(M1,\"015\",2X),A1", "  12.50  12.50  12.50x"),
    ("T12,T24,D14,D034", ""),
];
/// The limit on a message's steps, because nested repeats could run for years. It is enough for the
/// output buffer to fill several times.
const MOST_STEPS: usize = 8;
const REGISTERS: usize = 300;

/// Checks that a message gives the same result whether its input arrives at once or in pieces.
///
/// The fuzzer's bytes are the size of a piece, a value for the registers, lines of formats, a zero
/// byte, and then what the device sends.
pub fn check_format(mut input: Input) {
    let piece_size = usize::from(input.byte()) + 1;
    let value = input.word();
    let end = input.0.iter().position(|&byte| byte == 0).unwrap_or(input.0.len());
    let formats = String::from_utf8_lossy(input.take(end));
    // Skip the zero byte.
    input.byte();
    let messages = (1..=u8::MAX).zip(formats.split('\n'));
    let messages = messages.filter_map(|(number, text)| Some((number, Arc::new(parse(text)?))));
    let library = MessageLibrary(messages.collect());
    let Some(&last) = library.0.keys().last() else { return };
    for direction in [Direction::Read, Direction::Write] {
        let [whole, split] = [Buffers::CAPACITY, piece_size]
            .map(|piece_size| run(&library, last, direction, value, input.0, piece_size));
        if let (Some(whole), Some(split)) = (whole, split) {
            // What <0> drops depends on how much has arrived.
            assert!(whole == split || library.0.values().any(|text| text.as_str().contains("<0>")));
        }
    }
}

/// Parses a format, and checks that its normalised text parses to the same message.
fn parse(text: &str) -> Option<Message> {
    let columns = 1..=text.chars().count() + 1;
    let message = match text.parse::<Message>() {
        Ok(message) => message,
        Err(error) => {
            assert!(columns.contains(&error.column));
            return None;
        }
    };
    let normal = message.as_str();
    assert!(normal.len() <= Message::MAX_LENGTH);
    assert!(normal.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{normal:?}");
    assert_eq!(normal.parse().as_ref(), Ok(&message), "{text:?} normalised");
    Some(message)
}

/// Runs a message, and returns its ending, its output and its registers. Returns `None` if it could
/// not start or did not end.
fn run(
    library: &MessageLibrary,
    number: u8,
    direction: Direction,
    value: u16,
    heard: &[u8],
    piece_size: usize,
) -> Option<(RunProgress, Vec<u8>, Vec<u16>)> {
    let measure = library.measure(number).ok()?;
    let mut run = Interpreter::start(library, number, direction, 0).expect("it was measured");
    let mut buffers = Buffers::default();
    let mut registers = vec![value; REGISTERS];
    let mut heard = heard.iter();
    let mut sent = Vec::new();
    let mut steps = 0;
    while steps < MOST_STEPS {
        let room = Buffers::CAPACITY - buffers.input.len();
        buffers.input.extend(heard.by_ref().take(piece_size.min(room)));
        let progress = run.step(&mut buffers, &mut registers, Default::default());
        assert!(buffers.output.len() <= Buffers::CAPACITY);
        sent.extend(buffers.output.drain(..));
        let used = run.registers_used();
        match progress {
            RunProgress::NeedsInput if heard.len() > 0 => {
                assert!(buffers.input.len() < Buffers::CAPACITY)
            }
            RunProgress::NeedsRoom | RunProgress::Yielded => steps += 1,
            end => {
                assert!(end != RunProgress::Done || used as u64 == measure.registers);
                let stored = if direction == Direction::Read { used } else { 0 };
                assert!(registers[stored..].iter().all(|&register| register == value));
                return Some((end, sent, registers));
            }
        }
    }
    None
}

pub fn format_seeds() -> Vec<Vec<u8>> {
    let seed = |(format, heard)| format!("\x02\x04\x44{}\n{format}\0{heard}", FORMATS[0].0);
    FORMATS.map(|example| seed(example).into_bytes()).into()
}

// These are the kinds of record in an input of `check_commands`.
const IMAGE: u8 = 0;
const WIRE: u8 = 1;
const PAUSE: u8 = 2;
const SAVE: u8 = 3;
const MODE: u8 = 4;
const BOOT: u8 = 5;
const PORTS: [&str; 2] = ["1", "2"];
/// READ MESSAGE, WRITE MESSAGE, PUT DATA and SET MEMORY REGISTERS.
const STORING_COMMANDS: [u16; 4] = [1, 2, 4, 7];

/// Gives the card output images and port traffic, and checks that registers change only after a
/// command that may store data.
pub fn check_commands(input: Input) {
    let ports = PORTS.map(|name| module::port(name, Role::Text));
    let config = module::config(module::model("esi-062-10"), ports);
    let mut image = vec![0; config.model.map().images.output];
    let mut esi = TestModule::new(Box::<EsiCard>::default(), config);
    for port in esi.memory.view().ports.iter() {
        port.stats.up.set(true);
    }
    let mut running = true;
    let mut may_store = false;
    for (kind, mut record) in input.records() {
        match kind % 6 {
            IMAGE if running => {
                for (word, value) in image.iter_mut().zip(words(record.0)) {
                    *word = value;
                }
                may_store |= STORING_COMMANDS.contains(&(image[0] >> 8));
                esi.call(|card, context| card.output(&image, context));
            }
            WIRE => {
                let [second, opened, written, damaged, ..] = record.flags();
                let room = record.byte().into();
                let heard = record.0.into();
                let traffic = TextPortActivity { opened, written, heard, damaged, room };
                let port = PORTS[usize::from(second)];
                let sent = esi.call(|card, context| card.text(port, &traffic, context));
                // XON or XOFF goes out even when there is no room for data.
                assert!(sent.len() <= room.max(1), "{sent:?} does not fit in {room}");
            }
            PAUSE => esi.wait(record.pause()),
            SAVE => {
                if let Some(number) = NonZeroU8::new(record.byte())
                    && let Ok(message) = String::from_utf8_lossy(record.0).parse()
                {
                    esi.call(|card, context| card.save_message(number, message, context));
                }
            }
            MODE => {
                running = !running;
                esi.call(|card, context| card.plc(running, context));
            }
            BOOT => esi.boot(),
            _ => {}
        }
        esi.effects.clear();
    }
    if !may_store {
        let after = registers(&mut esi.memory);
        assert!(after == vec![0; after.len()], "a register changed with no command to change it");
    }
}

pub fn command_seeds() -> Vec<Vec<u8>> {
    let image = |words: &[u16]| record(IMAGE, &big_endian(words));
    let messages = FORMATS.iter().flat_map(|(format, heard)| {
        let save =
            |number: u8, format: &str| record(SAVE, &[&[number], format.as_bytes()].concat());
        let wire = record(WIRE, &[&[4, 200], heard.as_bytes()].concat());
        [0x0112, 0x0212].map(|command| {
            let start =
                [save(1, FORMATS[0].0), save(2, format), image(&[0]), image(&[command, 5, 2])];
            [start.concat(), wire.repeat(2), record(PAUSE, &[9]), image(&[])].concat()
        })
    });
    let others = (3..=10).map(|code| [image(&[0]), image(&[code << 8 | 0x11, 2, 3, 2, 26, 12])]);
    messages.chain(others.map(|records| records.concat())).collect()
}
