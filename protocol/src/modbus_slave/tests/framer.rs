//! What a slave port sends for the bytes that it receives on a real line. The port is unit 7.

use proptest::prelude::*;

use super::Slave;
use crate::counters::FaultCause;
use crate::modbus::EnronFloats;
use crate::modbus_slave::*;
use crate::port_config::PortConfig;
use crate::testing::*;

const READ: &str = "07 03 00 10 00 01";
const REPLY: &str = "07 03 02 12 34";
const WRITE: &str = "07 06 00 05 00 2A";

/// A slave with its framer, so that a test can give it bytes.
struct Wire {
    slave: Slave,
    port: PortConfig,
    framer: RequestFramer,
    heard: ReceivedFrames,
    closed: bool,
}

impl Wire {
    fn new(framing: Framing) -> Self {
        Self::with(|port| port.wire.framing = framing)
    }

    fn with(edit: impl FnOnce(&mut PortConfig)) -> Self {
        let mut slave = Slave::new(edit);
        slave.memory.write(0x10, [0x1234].into_iter()).unwrap();
        let port = PortConfig::clone(&slave.memory.view().ports[0].config);
        Self {
            framer: RequestFramer::new(&port.wire),
            slave,
            port,
            heard: ReceivedFrames::default(),
            closed: false,
        }
    }

    fn replies(&mut self) -> Vec<u8> {
        let mut out = Vec::new();
        for reply in self.heard.requests.drain(..).filter_map(|frame| self.slave.answer(frame)) {
            let start = out.len();
            reply.encode(self.port.wire.framing, &mut out);
            self.framer.sent(&out[start..]);
        }
        out
    }

    /// Delivers the pieces 16 ms apart, as a USB adapter does, and returns what the slave sends at
    /// once.
    fn hear(&mut self, pieces: &[&[u8]]) -> Vec<u8> {
        for piece in pieces {
            assert!(self.framer.silence_timeout().is_none_or(|timeout| timeout > ms(16)));
            self.closed =
                self.closed || self.framer.receive(piece, &self.port, &mut self.heard).is_err();
        }
        self.replies()
    }

    /// The same as `hear`, but also returns what the slave sends once the line is silent.
    fn hear_then_silence(&mut self, pieces: &[&[u8]]) -> Vec<u8> {
        let at_once = self.hear(pieces);
        if self.framer.silence_timeout().is_some() {
            self.framer.silence(&self.port, &mut self.heard);
        }
        assert_eq!(self.framer.silence_timeout(), None);
        [at_once, self.replies()].concat()
    }
}

fn back_to_back(framing: Framing, frames: &[&str]) -> Vec<u8> {
    frames.iter().flat_map(|text| framed(framing, text)).collect()
}

#[track_caller]
fn answers_at_once(framing: Framing, bytes: &[u8], expected: &[u8]) {
    for pieces in deliveries(bytes) {
        assert_eq!(Wire::new(framing).hear(&pieces), expected, "{pieces:02X?}");
    }
}

#[track_caller]
fn answers(framing: Framing, bytes: &[u8], expected: &[u8]) {
    for pieces in deliveries(bytes) {
        assert_eq!(Wire::new(framing).hear_then_silence(&pieces), expected, "{pieces:02X?}");
    }
}

#[test]
fn a_request_is_answered_at_its_last_byte() {
    answers_at_once(Framing::Rtu, &hex("07 03 00 10 00 01 85 A9"), &hex("07 03 02 12 34 3D 33"));
    answers_at_once(Framing::Ascii, b":070300100001E5\r\n", b":0703021234AE\r\n");
    answers_at_once(Framing::Ascii, b":070300100001e5\n", b":0703021234AE\r\n");
    let largest = format!("07 10 00 00 00 7B F6{}", " 07".repeat(246));
    for framing in FRAMINGS {
        answers_at_once(framing, &framed(framing, &largest), &framed(framing, "07 10 00 00 00 7B"));
    }
    let float = rtu("07 06 1B 58 41 20 00 00");
    for pieces in deliveries(&float) {
        assert_eq!(
            Wire::with(|port| port.floats = Some(EnronFloats { start: 7000, db: 0 })).hear(&pieces),
            float
        );
    }
}

#[test]
fn neighbours_pass_in_silence_whether_or_not_they_answer() {
    let ask = "09 03 00 00 00 02";
    let answer = "09 03 04 07 03 00 10";
    assert_eq!(
        back_to_back(Framing::Rtu, &[ask, answer]),
        hex("09 03 00 00 00 02 C5 43 09 03 04 07 03 00 10 83 4B")
    );
    for framing in SERIAL_FRAMINGS {
        for before in [
            &[ask, answer][..],
            &[ask],
            &[ask, ask],
            &[answer],
            &[ask, "09 83 02"],
            &["09 03 F0 00 00 02"],
            &["09 10 00 00 00 01 02 07 03", "09 10 00 00 00 01"],
            &["09 03 00 00 00 00"],
        ] {
            let before = back_to_back(framing, before);
            answers(framing, &before, &[]);
            answers_at_once(
                framing,
                &[before, framed(framing, READ)].concat(),
                &framed(framing, REPLY),
            );
        }
    }
}

#[test]
fn a_neighbours_crc_that_ends_in_zero_does_not_break_step() {
    let mut replies = (0..=255).map(|low| rtu(&format!("09 03 04 00 00 00 {low:02X}")));
    let ask = rtu("09 03 00 00 00 02");
    let reply = replies.find(|reply| reply[8] == 0).unwrap();
    let mut wire = Wire::new(Framing::Rtu);
    assert_eq!(wire.hear(&[&ask, &reply, &ask, &reply, &rtu(READ)]), rtu(REPLY));
    assert_eq!((wire.heard.foreign, wire.heard.causes), (4, vec![]));
}

#[test]
fn a_bad_checksum_gets_silence_and_the_next_request_an_answer() {
    for (framing, bad) in [
        (Framing::Rtu, hex("07 06 00 05 00 2A 00 01")),
        (Framing::Ascii, b":07060005002A00\r\n".into()),
    ] {
        let mut wire = Wire::new(framing);
        assert_eq!((wire.hear_then_silence(&[&bad]), wire.slave.words(5..6)), (vec![], vec![0]));
        assert_eq!(wire.heard.causes, [FaultCause::BadChecksum]);
        answers(framing, &[bad, framed(framing, READ)].concat(), &framed(framing, REPLY));
    }
}

#[test]
fn stray_bytes_do_not_hide_a_request() {
    for framing in SERIAL_FRAMINGS {
        let read = framed(framing, READ);
        let reply = framed(framing, REPLY);
        let neighbour = framed(framing, "09 03 00 00 00 02");
        answers_at_once(framing, &[&[0xFF][..], &neighbour, &[0, 0xFF, 0], &read].concat(), &reply);
        answers(framing, &[&[0x55, 7][..], &read, &[0x55]].concat(), &reply);
        assert_eq!(Wire::new(framing).hear_then_silence(&[&[0x55; 2000], &read]), reply);
    }
}

#[test]
fn a_broadcast_is_applied_if_valid_and_never_answered() {
    assert_eq!(rtu("00 06 00 05 00 2A"), hex("00 06 00 05 00 2A 19 C5"));
    for framing in SERIAL_FRAMINGS {
        for (broadcast, word) in [
            ("00 06 00 05 00 2A", 42),
            ("00 10 00 05 00 02 02 00 2A", 0),
            ("00 03 00 05 00 01", 0),
            ("00 41", 0),
        ] {
            for pieces in deliveries(&framed(framing, broadcast)) {
                let mut wire = Wire::new(framing);
                assert_eq!(
                    (wire.hear_then_silence(&pieces), wire.slave.words(5..6)),
                    (vec![], vec![word])
                );
            }
        }
    }
}

#[test]
fn an_unknown_function_with_a_good_checksum_is_exception_1() {
    for framing in FRAMINGS {
        answers(framing, &framed(framing, "07 41 01 02 03"), &framed(framing, "07 C1 01"));
        answers(framing, &framed(framing, "07 03 00 10 00"), &framed(framing, "07 83 03"));
    }
    answers(
        Framing::Rtu,
        &[rtu("09 41 01"), rtu("07 41 01"), vec![0xFF]].concat(),
        &rtu("07 C1 01"),
    );
}

#[test]
fn our_own_echo_is_not_a_request() {
    for framing in SERIAL_FRAMINGS {
        let write = framed(framing, WRITE);
        for pieces in deliveries(&write) {
            let mut wire = Wire::with(|port| (port.wire.framing, port.wire.echo) = (framing, true));
            assert_eq!(
                [wire.hear(&pieces), wire.hear(&pieces), wire.hear(&pieces)],
                [&write[..], &[], &write]
            );
        }
        let mut wire = Wire::new(framing);
        let reply = wire.hear(&[&framed(framing, READ)]);
        assert_eq!(
            (wire.hear_then_silence(&[&reply]), wire.heard.causes),
            (vec![], vec![FaultCause::Echo])
        );
    }
}

#[test]
fn tcp_requests_are_answered_in_order_and_in_step_with_the_header() {
    let requests = "00 01 00 00 00 06 07 03 00 10 00 01  00 02 00 00 00 04 07 03 00 10 \
        00 03 00 00 00 07 07 03 00 10 00 01 00  AB CD 00 00 00 06 FF 03 00 10 00 01";
    let replies = "00 01 00 00 00 05 07 03 02 12 34  00 02 00 00 00 03 07 83 03 \
        00 03 00 00 00 03 07 83 03  AB CD 00 00 00 05 FF 03 02 12 34";
    answers_at_once(Framing::Tcp, &hex(requests), &hex(replies));
}

#[test]
fn a_header_that_cannot_be_modbus_closes_the_connection() {
    for header in ["00 02 00 01 00 06", "00 02 00 00 00 01", "00 02 00 00 00 FF"] {
        for pieces in deliveries(&[framed(Framing::Tcp, READ), hex(header)].concat()) {
            let mut wire = Wire::new(Framing::Tcp);
            assert_eq!(wire.hear(&pieces), framed(Framing::Tcp, REPLY));
            assert_eq!((wire.closed, wire.heard.causes), (true, vec![FaultCause::BadHeader]));
        }
    }
}

#[test]
fn a_long_frame_that_starts_like_a_short_one_hides_its_data() {
    let write = hex_text(&rtu(WRITE));
    let reply = format!("{} {write} 11 11 11", hex_text(&rtu("09 03 10 00 00 01")));
    let mut heads =
        (0..=u16::MAX).map(|at| rtu(&format!("09 10 {} 00 05", hex_text(&at.to_be_bytes()))));
    let request = format!("{} {write} 11", hex_text(&heads.find(|head| head[6] == 10).unwrap()));
    for frames in [&["09 03 00 00 00 08", &reply, READ][..], &[&request, READ]] {
        answers_at_once(Framing::Rtu, &back_to_back(Framing::Rtu, frames), &rtu(REPLY));
    }
}

#[test]
fn requests_inside_a_neighbours_damaged_frame_are_ignored() {
    let mut damaged =
        rtu(&format!("09 03 10 {}", hex_text(&back_to_back(Framing::Rtu, &[WRITE, WRITE]))));
    damaged[20] ^= 1;
    answers(Framing::Rtu, &damaged, &[]);
    answers(Framing::Rtu, &[damaged, rtu(READ)].concat(), &rtu(REPLY));
}

#[test]
fn a_write_in_the_middle_of_noise_is_ignored_at_every_position() {
    for before in 1..800 {
        let pieces = [&vec![0x55; before][..], &rtu(WRITE), &[0x55; 600]];
        assert_eq!(Wire::new(Framing::Rtu).hear_then_silence(&pieces), [], "after {before} bytes");
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_traffic_gets_the_same_answers_however_it_is_split(
        (framing, bytes) in traffic(),
        size in 1..40usize,
    ) {
        let [mut whole, mut split] = [(); 2].map(|()| Wire::new(framing));
        prop_assert_eq!(whole.hear_then_silence(&[&bytes]), split.hear_then_silence(&bytes.chunks(size).collect::<Vec<_>>()));
        prop_assert_eq!((whole.heard, whole.closed), (split.heard, split.closed));
    }

    #[test]
    fn a_write_inside_a_neighbours_frame_is_never_applied(
        [before, after] in [prop::collection::vec(any::<u8>(), 0..60), prop::collection::vec(any::<u8>(), 0..60)],
        write in prop::sample::select(&[WRITE, "00 06 00 05 00 2A"][..]),
        kind in 0..3usize,
        damaged in prop::option::of(0..3usize),
        followed: bool,
        size in 1..200usize,
    ) {
        let data = [before, rtu(write), after].concat();
        let head = ["09 03".into(), format!("09 10 00 00 00 {:02X}", data.len() / 2), "09 41".into()];
        let mut bytes = rtu(&format!("{} {:02X} {}", head[kind], data.len(), hex_text(&data)));
        if let Some(place) = damaged {
            bytes[place] ^= 0x10;
        }
        let (next, expected) = if followed { (rtu(READ), rtu(REPLY)) } else { (vec![], vec![]) };
        bytes.extend(next);
        let mut wire = Wire::new(Framing::Rtu);
        prop_assert_eq!(wire.hear_then_silence(&bytes.chunks(size).collect::<Vec<_>>()), expected);
        prop_assert_eq!(wire.slave.words(5..6), [0]);
    }
}

impl Wire {
    /// A slave with the card's guard band, which is 2 ms at its speed.
    fn guarded(echo: bool) -> Self {
        Self::with(|port| {
            port.wire.line.guard_band = true;
            port.wire.echo = echo;
        })
    }

    /// Delivers the pieces with a pause of 16 ms after each, which is longer than the guard time.
    fn hear_in_bursts(&mut self, pieces: &[&[u8]]) -> Vec<u8> {
        for piece in pieces {
            self.framer.receive(piece, &self.port, &mut self.heard).unwrap();
            let mut left = ms(16);
            while let Some(timeout) = self.framer.silence_timeout().filter(|&time| time <= left) {
                left -= timeout;
                self.framer.silence(&self.port, &mut self.heard);
            }
        }
        self.replies()
    }
}

#[test]
fn a_guard_band_does_not_cut_a_frame_that_comes_in_bursts() {
    let long_write = format!("07 10 00 00 00 20 40{}", " 07".repeat(64));
    for (request, reply) in [(READ, REPLY), (&long_write, "07 10 00 00 00 20")] {
        for pieces in deliveries(&rtu(request)) {
            let mut wire = Wire::guarded(false);
            assert_eq!(wire.hear_in_bursts(&pieces), rtu(reply), "{pieces:02X?}");
            assert_eq!(wire.heard.causes, []);
        }
    }
}

#[test]
fn with_a_guard_band_a_request_after_a_broken_frame_is_answered_at_the_next_pause() {
    for broken in ["07 03 00", "55", "09 03 00 10 00 01 00 00"] {
        for pieces in deliveries(&rtu(READ)) {
            let mut wire = Wire::guarded(false);
            assert_eq!(wire.hear_in_bursts(&[&hex(broken)]), []);
            assert_eq!(wire.hear_in_bursts(&pieces), rtu(REPLY), "{broken}, {pieces:02X?}");
        }
    }
}

#[test]
fn with_a_guard_band_a_broken_frame_ends_at_the_usual_silence() {
    let mut wire = Wire::guarded(false);
    wire.hear_in_bursts(&[&hex("07 03 00")]);
    assert_eq!(wire.framer.silence_timeout(), Some(ms(48)));
    wire.framer.silence(&wire.port, &mut wire.heard);
    assert_eq!(wire.framer.silence_timeout(), None);
    assert_eq!(wire.heard.causes, [FaultCause::Noise]);
}

#[test]
fn with_a_guard_band_a_burst_of_a_neighbours_data_is_not_a_request() {
    let neighbours = rtu(&format!("09 10 00 00 00 04 08 {}", hex_text(&rtu(WRITE))));
    for noise in ["", "00", "55 AA"] {
        let first = [hex(noise), neighbours[..7].to_vec()].concat();
        let mut wire = Wire::guarded(false);
        assert_eq!(wire.hear_in_bursts(&[&first, &neighbours[7..15], &neighbours[15..]]), []);
        wire.framer.silence(&wire.port, &mut wire.heard);
        assert_eq!((wire.replies(), wire.heard.foreign), (vec![], 1), "after {noise}");
    }
}

#[test]
fn with_a_guard_band_an_echo_in_bursts_is_not_a_request() {
    let write = rtu(WRITE);
    let mut wire = Wire::guarded(true);
    assert_eq!(wire.hear_in_bursts(&[&write]), write);
    assert_eq!(wire.hear_in_bursts(&[&[], &write[..3], &write[3..]]), []);
}
