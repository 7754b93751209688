//! Flow control, echo, overrun and lost connections.

use super::*;

/// A rig whose port 1 has no flow control.
fn plain() -> Rig {
    Rig::of(file(&MESSAGES, TextSettings { xon_xoff: false, ..TextSettings::default() }))
}

fn reopen(rig: &mut Rig) {
    rig.wire("1", TextPortActivity { opened: true, ..TextPortActivity::default() });
}

#[test]
fn xoff_holds_a_message_until_xon() {
    let mut rig = Rig::new();
    rig.command(&[0x0211, 0, 1, 5]);
    assert_eq!(rig.piece("1"), b"WEIGHT  ");
    rig.receive("1", [XOFF]);
    rig.wait(60_000);
    assert_eq!((rig.sent("1"), rig.input()[11]), (String::new(), 0x01));
    rig.receive("1", [XON]);
    assert_eq!(rig.sent("1"), "  0.05\r\n");
    assert_eq!(rig.command(&[0x0A00]), image(&[0x0A00, 0, 0]));
}

#[test]
fn a_filling_buffer_stops_the_peer_even_while_we_are_stopped() {
    let mut rig = Rig::new();
    rig.receive("1", [XOFF]);
    rig.receive("1", [b'0'; 191]);
    assert_eq!(rig.piece("1"), []);
    rig.receive("1", "0");
    assert_eq!([rig.piece("1"), rig.piece("1")], [vec![XOFF], vec![]]);
    reopen(&mut rig);
    assert_eq!(rig.piece("1"), [XOFF]);
    for start in 0..25 {
        rig.command(&[0x0110, start, 2]);
    }
    assert_eq!(rig.piece("1"), [], "67 are left");
    rig.command(&[0x0110, 99, 2]);
    assert_eq!([rig.piece("1"), rig.piece("1")], [vec![XON], vec![]]);
}

#[test]
fn without_flow_control_those_characters_are_data() {
    let mut rig = plain();
    rig.receive("1", [XOFF; 200]);
    assert_eq!((rig.command(&[0x0A00])[1], rig.piece("1")), (200, vec![]));
}

#[test]
fn keyboard_echo_sends_back_what_it_keeps() {
    let mut rig =
        Rig::of(file(&MESSAGES, TextSettings { keyboard_echo: true, ..TextSettings::default() }));
    rig.receive("1", "ab\x11c");
    rig.receive("2", "abc");
    assert_eq!([rig.sent("1"), rig.sent("2")], ["abc", ""]);
}

#[test]
fn an_overrun_shows_until_the_input_is_flushed() {
    let mut rig = plain();
    rig.receive("1", [b'1'; 255]);
    assert_eq!(rig.command(&[0x0A00]), image(&[0x0A00, 255]));
    rig.receive("1", "23");
    assert_eq!(rig.input(), with_status(&[0x8A00, 255], 0x20));
    assert_eq!(rig.counted(TextCounter::Overruns), 2);
    rig.put(9, &[7]);
    assert_eq!(rig.command(&[0x030A, 0]), with_status(&[0x830A], 0x20));
    assert_eq!(rig.command(&[0x0111, 0, 2]), with_status(&[0x8111, 0, 2, 11111], 0x20));
    assert_eq!(rig.command(&[0x0820])[11], 0x20, "it is the module's status, for both ports");
    assert_eq!(rig.command(&[0x0810]), image(&[0x0810]));
    rig.receive("1", "1");
    rig.command(&[0x0810]);
    assert_eq!(rig.command(&[0x0A00]), image(&[0x0A00, 1]), "a flush runs once");
}

#[test]
fn a_message_that_flushes_first_is_not_spoilt_by_an_earlier_overrun() {
    let mut rig = plain();
    rig.receive("1", [b'1'; 300]);
    rig.command(&[0x0112, 0, 3]);
    rig.sent("1");
    rig.receive("1", "001002");
    assert_eq!(rig.input(), image(&[0x0112, 0, 3, 1, 2]));
}

#[test]
fn a_burst_longer_than_the_buffer_is_read_whole() {
    let mut rig = Rig::of(file(&[(1, "99I5")], TextSettings::default()));
    rig.command(&[0x0110, 0, 1]);
    rig.receive("1", "00007".repeat(99));
    assert_eq!((rig.input()[11], rig.registers(0, 99)), (0, vec![7; 99]));
}

#[test]
fn a_message_waits_for_its_first_peer_but_is_not_shared_between_two() {
    let mut rig = Rig::new();
    rig.command(&[0x0211, 0, 1, 5]);
    reopen(&mut rig);
    assert_eq!(rig.piece("1"), b"WEIGHT  ");
    reopen(&mut rig);
    assert_eq!((rig.sent("1"), rig.input()[11]), (String::new(), 0x02));
}

#[test]
fn a_reload_leaves_a_message_running_unless_its_device_changes() {
    let mut rig = Rig::new();
    rig.command(&[0x0211, 0, 1, 5]);
    rig.reload(file(&[(1, "'new'")], TextSettings::default()));
    assert_eq!(rig.sent("1"), "WEIGHT    0.05\r\n");
    rig.command(&[0x0211, 0, 1, 6]);
    let mut moved = rig.file();
    moved.ports[0] = Arc::new(PortConfig { name: "1".into(), ..serial_port("other", Role::Text) });
    rig.reload(moved);
    assert_eq!((rig.sent("1"), rig.input()[11]), (String::new(), 0x02));
}

#[test]
fn a_damaged_character_is_never_stored_and_moves_no_other_character() {
    let messages = [(1, "2A2"), (2, "1L3"), (3, "<1;1>,1L3"), (4, "<0>,1L3")];
    let mut rig = Rig::of(file(&messages, TextSettings::default()));
    let damage_after = |rig: &mut Rig, text: &str| {
        let heard = text.as_bytes().into();
        rig.wire("1", TextPortActivity { heard, damaged: true, ..TextPortActivity::default() });
    };
    rig.put(0, &[9; 5]);
    rig.command(&[0x0110, 0, 1]);
    damage_after(&mut rig, "ABC");
    assert_eq!((rig.registers(0, 2), rig.input()[11]), (vec![0x4142, 9], 0x02));
    // The damage waits in the buffer. Without its place, 1 and 3 would join the next 4.
    damage_after(&mut rig, "1");
    rig.receive("1", "3456");
    assert_eq!(rig.command(&[0x0110, 2, 2])[11], 0x02);
    assert_eq!(rig.command(&[0x0110, 3, 2])[11], 0);
    assert_eq!(rig.registers(2, 2), [9, 456]);
    for (message, value) in [(3, 123), (4, 789)] {
        damage_after(&mut rig, "");
        rig.command(&[0x0110, 4, message]);
        rig.receive("1", value.to_string());
        assert_eq!((rig.registers(4, 1), rig.input()[11]), (vec![value], 0));
    }
}
