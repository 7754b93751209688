//! Gives log lines a priority when standard error is connected to systemd's journal.
//!
//! The journal makes one entry of each line. A line that starts with `<3>` gets priority 3, and the
//! journal removes that prefix. A line without a prefix gets the priority "info".

use std::io::{self, Write};

use tracing::{Level, Metadata};
use tracing_appender::non_blocking::NonBlocking;
use tracing_subscriber::fmt::MakeWriter;

/// The longest line. By default the journal splits a line at 48 KiB, and the second part would have
/// no priority.
const MAX_LINE_BYTES: usize = 47 * 1024;

/// Whether standard error goes to the journal.
///
/// systemd puts the device and inode numbers of the journal's socket in `JOURNAL_STREAM`. They must
/// be compared, because a program whose output is redirected still inherits the variable.
pub fn is_connected() -> bool {
    let Ok(stream) = std::env::var("JOURNAL_STREAM") else { return false };
    rustix::fs::fstat(io::stderr())
        .is_ok_and(|stderr| stream == format!("{}:{}", stderr.st_dev, stderr.st_ino))
}

/// Returns `text` with the priority of `level` before each line, and a line break after each.
pub fn with_priority(level: Level, text: &str) -> String {
    let priority = match level {
        Level::ERROR => 3,
        Level::WARN => 4,
        Level::INFO => 6,
        _ => 7,
    };
    let mut lines = String::new();
    // The journal also ends a line at a NUL.
    for mut rest in text.split(['\n', '\0']) {
        while !rest.is_empty() {
            let (line, more) = rest.split_at(rest.floor_char_boundary(MAX_LINE_BYTES));
            lines += &format!("<{priority}>{line}\n");
            rest = more;
        }
    }
    lines
}

/// Passes each log message to the log's queue, with the priority of its level.
pub struct JournalOutput(pub NonBlocking);

impl MakeWriter<'_> for JournalOutput {
    type Writer = MessageWriter;

    fn make_writer(&self) -> MessageWriter {
        MessageWriter { queue: self.0.clone(), level: Level::INFO }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> MessageWriter {
        MessageWriter { queue: self.0.clone(), level: *event.level() }
    }
}

/// Writes one message. The log's layer passes the whole message in one call.
pub struct MessageWriter {
    queue: NonBlocking,
    level: Level,
}

impl Write for MessageWriter {
    fn write(&mut self, message: &[u8]) -> io::Result<usize> {
        let lines = with_priority(self.level, &String::from_utf8_lossy(message));
        self.queue.write_all(lines.as_bytes())?;
        Ok(message.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.queue.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_gets_the_priority_whatever_it_starts_with() {
        let lines = with_priority(Level::WARN, "a\n<0>b\n\nc\0d\n");
        assert_eq!(lines, "<4>a\n<4><0>b\n<4>c\n<4>d\n");
    }

    #[test]
    fn a_line_that_the_journal_would_split_is_split_between_characters() {
        let text = "€".repeat(MAX_LINE_BYTES);
        let lines = with_priority(Level::ERROR, &text);
        assert!(lines.lines().all(|line| line.starts_with("<3>") && line.len() < 48 * 1024));
        assert_eq!(lines.replace("<3>", "").replace('\n', ""), text);
    }
}
