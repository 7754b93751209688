//! Tests of what each kind of item sends and reads.

use super::*;

#[test]
fn fields_go_both_ways() {
    let cases: &[(&str, &[u16], &str)] = &[
        ("2A2", &[0x4142, 0x4344], "ABCD"),
        ("A1", &[0x41], "A"),
        ("1A4", &[0x4142], "  AB"),
        ("2H3", &[0xABC, 1], "ABC001"),
        ("1H8", &[0xFFFF], "0000FFFF"),
        ("3O4", &[0o7777, 8, 0], "777700100000"),
        ("1B8", &[5], "00000101"),
        ("1B16", &[0x8001], "1000000000000001"),
        ("2I5", &[65535, 0], "65535    0"),
        ("3L5", &[13, 0, 65535], "000130000065535"),
        ("1P7.2", &[23456], " 234.56"),
        ("1P6.3", &[23456], "23.456"),
        ("2P7.2", &[5, 0], "   0.05   0.00"),
        ("1P7.5", &[65535], "0.65535"),
        ("2(I1,H2),O1", &[1, 2, 3, 4, 5], "1023045"),
    ];
    for &(format, registers, text) in cases {
        assert_eq!(written(format, registers), text);
        assert_eq!(read(format, text).as_deref(), Ok(registers), "{format}");
    }
}

#[test]
fn a_value_too_wide_is_asterisks_and_the_message_goes_on() {
    let registers = [0x100, 8, 4, 100, 10, 1000, 7];
    assert_eq!(written("H2,O1,B2,I2,L1,P4.1,I2", &registers), "************ 7");
    assert_eq!(written("A1", &[0x4142]), "B");
}

#[test]
fn input_takes_other_padding() {
    assert_eq!(read("I4,L4,H2,A4", "0012  34ffwxyz"), Ok(vec![12, 34, 255, 0x797A]));
    assert_eq!(read("2P6.2,I3", "001.50   .07   "), Ok(vec![150, 7, 0]));
}

#[test]
fn bad_input_ends_the_message_and_leaves_the_register() {
    let bad: &[(&str, &[&str])] = &[
        ("I5", &["65536", "  -12", "  +12", "12   ", " 1 23", "*****", "123\r\n"]),
        ("H5", &["10000", "0000G", " 1234"]),
        ("O6", &["200000", "000008"]),
        ("B2", &["12"]),
        ("P7.2", &[" 2345.6", " 23.456", "  23456", " 234,56", " 655.36", "    . 5", "       "]),
    ];
    for (format, input) in bad.iter().flat_map(|(f, all)| all.iter().map(move |one| (f, one))) {
        let mut bench = Bench::new(&[format!("L1,{format},'x',L1")], Direction::Read, &[9; 3]);
        assert_eq!(bench.feed(&format!("1{input}2")), RunProgress::InvalidData, "{input}");
        assert_eq!(bench.feed(""), RunProgress::InvalidData);
        assert!(bench.run.invalid_data());
        assert_eq!(bench.registers, [1, 9, 9]);
        assert_eq!(bench.buffers, Buffers { input: [b'2'].into(), ..Buffers::default() });
    }
}

#[test]
fn a_field_waits_for_all_its_characters() {
    let mut bench = Bench::new(&["1L5"], Direction::Read, &[9]);
    assert_eq!((bench.feed("0013"), bench.registers[0]), (RunProgress::NeedsInput, 9));
    assert_eq!((bench.feed("5"), bench.registers[0]), (RunProgress::Done, 135));
}

#[test]
fn output_items_are_sent_in_both_directions() {
    for (format, text) in [
        ("'a, B','',3X,X,/", "a, B    \r\n"),
        ("\"033\",\"000\",\"377\"", "\x1b\0\u{ff}"),
        ("T12,X,T24", "01:05:07 PM 13:05:07"),
        ("D12,X,D14", "09/02/24 09/02/2024"),
        ("D22,X,D24", "02/09/24 02/09/2024"),
        ("D32,X,D34", "09 FEB 24 09 FEB 2024"),
        ("D42,X,D44", "FEB 09, 24 FEB 09, 2024"),
        ("D52,X,D54", "09.02.24 09.02.2024"),
    ] {
        assert_eq!(written(format, &[]), text);
        let mut bench = Bench::new(&[format], Direction::Read, &[]);
        assert_eq!((bench.feed("1"), bench.sent()), (RunProgress::Done, text.into()));
        assert_eq!(bench.buffers.input, [b'1']);
    }
}

#[test]
fn midnight_noon_and_the_ends_of_the_calendar() {
    let first = datetime(1990, 1, 1, 0, 0, 0, 0);
    let last = datetime(2089, 12, 31, 12, 59, 59, 0);
    let show =
        |clock| ClockFormat::date(32).unwrap().show(clock) + " " + &ClockFormat::Time12.show(clock);
    assert_eq!(show(first), "01 JAN 90 12:00:00 AM");
    assert_eq!(show(last), "31 DEC 89 12:59:59 PM");
}

#[test]
fn the_manuals_repeat_makes_six_lines() {
    let lines = written("6('Item',1I2,4X,1I5,/)", &[1, 250].repeat(6));
    assert_eq!(lines, "Item 1      250\r\n".repeat(6));
}

#[test]
fn flushes_drop_input_in_both_directions() {
    for (format, input, end, left) in [
        ("<0>", "abc", RunProgress::Done, ""),
        ("<0>", "", RunProgress::Done, ""),
        ("<1;002>", "abc", RunProgress::Done, "c"),
        ("<1;4>", "abc", RunProgress::NeedsInput, ""),
        ("<2;0D0A>", "\n\ra\n\r\r\nb\r\n", RunProgress::Done, "b\r\n"),
        ("<2;0D0A>", "a\r", RunProgress::NeedsInput, ""),
        ("<2;0041>", "A", RunProgress::NeedsInput, ""),
        ("<3;2;0D0A>", "a\r\nb\r\nc", RunProgress::Done, "c"),
        ("<3;2;4141>", "AAAAA", RunProgress::Done, "A"),
    ] {
        for direction in [Direction::Read, Direction::Write] {
            let mut bench = Bench::new(&[format], direction, &[]);
            assert_eq!(bench.feed(input), end, "{format}");
            assert_eq!(bench.buffers.input, left.as_bytes(), "{format}");
        }
    }
}

#[test]
fn a_message_stops_after_the_last_register() {
    for (direction, registers, sent, unread) in
        [(Direction::Write, [1, 2, 3], "23", 3), (Direction::Read, [1, 7, 8], "", 1)]
    {
        let mut bench = Bench::new(&["3I1,/"], direction, &[1, 2, 3]);
        bench.run = Interpreter::start(&library(&["3I1,/"]), 1, direction, 1).unwrap();
        assert_eq!(bench.feed("789"), RunProgress::PastLastRegister);
        assert_eq!((bench.run.registers_used(), bench.run.invalid_data()), (2, false));
        assert_eq!((bench.sent(), bench.buffers.input.len()), (sent.into(), unread));
        assert_eq!(bench.registers, registers);
    }
}
