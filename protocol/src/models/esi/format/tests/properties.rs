//! Property tests of parsing and running messages.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::testing::seeded;

/// Parts of a message. Most are whole items, untidily written, so that many random sequences of
/// them still parse.
const PIECES: &[&str] = &[
    "01a004,",
    "2h4 ,",
    "o06,",
    "b16,",
    "3i5,",
    "p07.2,",
    "x,",
    "/,",
    "' a,',",
    "\"015\",",
    "t12,",
    "d034,",
    "m01,",
    "<0>,",
    "<1;007>,",
    "<3;02;0d0a>,",
    "2(l1,,),",
    "0",
    "9",
    " ",
    ",",
    "(",
    ")",
    "'",
    "<",
];

/// Every numeric field, with the largest value that it holds.
fn numeric_fields() -> Vec<(String, u16)> {
    let most = |radix: u32, digits| u16::try_from(radix.saturating_pow(digits) - 1).unwrap_or(!0);
    let mut fields = Vec::new();
    for (letter, radix, widest) in
        [('H', 16, 8), ('O', 8, 8), ('B', 2, 16), ('I', 10, 8), ('L', 10, 8)]
    {
        fields.extend((1..=widest).map(|width| (format!("{letter}{width}"), most(radix, width))));
    }
    for width in 3..=8 {
        let decimals = 1..=5.min(width - 2);
        fields.extend(decimals.map(|q| (format!("P{width}.{q}"), most(10, width - 1))));
    }
    fields
}

/// Runs to the end, moving characters in and out in pieces of these sizes.
fn in_pieces(
    direction: Direction,
    input: &[u8],
    sizes: &[usize],
) -> (RunProgress, Vec<u8>, Vec<u16>) {
    let formats = ["20('Weight?',M2,<2;0D0A>,20X),T24", "<1;2>,L3,A3,<3;2;2D2D>,P5.1"];
    let mut bench = Bench::new(&formats, direction, &[123; 60]);
    let mut input = input.iter();
    let mut sent = Vec::new();
    let end = sizes.iter().cycle().find_map(|&size| {
        let Buffers { input: waiting, output, .. } = &mut bench.buffers;
        waiting.extend(input.by_ref().take(size.min(Buffers::CAPACITY - waiting.len())));
        sent.extend(output.drain(..size.min(output.len())));
        match bench.step() {
            RunProgress::NeedsInput if input.len() > 0 => None,
            RunProgress::NeedsRoom | RunProgress::Yielded => None,
            end => Some(end),
        }
    });
    sent.extend(bench.buffers.output);
    (end.unwrap(), sent, bench.registers)
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn what_a_numeric_field_writes_it_reads_back(word: u16, shift in 0..16) {
        for (format, most) in numeric_fields() {
            for value in [word >> shift, most, most.saturating_add(1)] {
                let expected = if value <= most { Ok(vec![value]) } else { Err(RunProgress::InvalidData) };
                prop_assert_eq!(read(&format, &written(&format, &[value])), expected);
            }
        }
    }

    #[test]
    fn normalising_twice_changes_nothing(pieces in vec(select(PIECES), 1..8)) {
        match pieces.concat().parse::<Message>() {
            Ok(message) => prop_assert_eq!(message.to_string().parse(), Ok(message)),
            Err(error) => prop_assert!(pieces.iter().any(|piece| piece.len() == 1), "{error}"),
        }
    }

    #[test]
    fn any_text_parses_or_names_one_of_its_columns(
        pieces in vec(select(PIECES), 0..40),
        stray: char,
    ) {
        let whole = pieces.concat();
        for (start, end) in (0..=whole.len()).map(|at| whole.split_at(at)) {
            for text in [start.into(), end.into(), format!("{start}{stray}{end}")] {
                match text.parse::<Message>() {
                    Ok(message) => prop_assert!(message.as_str().len() <= Message::MAX_LENGTH),
                    Err(error) => {
                        prop_assert!((1..=text.chars().count() + 1).contains(&error.column));
                    }
                }
            }
        }
    }

    #[test]
    fn the_pieces_that_characters_move_in_change_nothing(
        sizes in vec(1..40_usize, 1..6),
        damage in proptest::option::of((0..440_usize, any::<u8>())),
        direction in select(&[Direction::Read, Direction::Write]),
    ) {
        let mut input = b"##042abc-x---- 12.5\r\r\n".repeat(20);
        if let Some((at, byte)) = damage {
            input[at] = byte;
        }
        let whole = in_pieces(direction, &input, &[Buffers::CAPACITY]);
        prop_assert!(damage.is_some() || whole.0 == RunProgress::Done);
        prop_assert_eq!(in_pieces(direction, &input, &sizes), whole);
    }
}
