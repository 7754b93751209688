//! What a serial device's driver really does, which can differ from what the port asked of it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::{FaultCause, Timestamp};
use crate::basics::Moment;
use crate::basics::serial_line::Keying;

/// For this long after the driver has counted an error, the advice for a bad frame mentions it.
const RECENT: Duration = Duration::from_secs(10);

/// The state of an open serial device, as its driver reported it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DriverReport {
    /// The name of the driver, such as `ftdi_sio`.
    pub name: String,
    /// The speed at which the hardware runs. Its clock may allow only a speed that is close to the
    /// one that was asked for.
    pub actual_baud: u32,
    /// Who switches the transmitter.
    pub keying: Keying,
    /// How the transmitter is switched, in words.
    pub transmitter: String,
    /// Whether the driver counts framing errors, parity errors, overruns and breaks.
    pub counts_errors: bool,
    /// The settings that were asked for and are not in force, each as a sentence.
    pub differences: Vec<String>,
    /// Whether the device is a pseudo-terminal. It has no wire, so its differences do no harm.
    pub is_pseudo_terminal: bool,
}

/// What a port knows about its serial driver, where any thread can read it.
#[derive(Debug, Default)]
pub struct DriverStats {
    report: Mutex<Option<Arc<DriverReport>>>,
    /// When the driver last counted each of [`FaultCause::COUNTED_BY_DRIVER`].
    last_errors: [Timestamp; FaultCause::COUNTED_BY_DRIVER.len()],
}

impl DriverStats {
    /// The driver's report, or `None` unless a serial device is open.
    pub fn report(&self) -> Option<Arc<DriverReport>> {
        self.report.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Replaces the report. `None` means that the device has been closed.
    pub fn set_report(&self, report: Option<DriverReport>) {
        *self.report.lock().unwrap_or_else(PoisonError::into_inner) = report.map(Arc::new);
        self.last_errors.iter().for_each(Timestamp::clear);
    }

    /// Records that the driver has counted an error of this cause.
    pub fn note_error(&self, cause: FaultCause, now: Moment) {
        for (_, last) in self.errors().filter(|(counted, _)| *counted == cause) {
            last.set(now);
        }
    }

    /// Advice for a damaged frame, if the driver's recent errors show why it was damaged.
    pub fn advice_for_damage(&self, now: Moment) -> Option<&'static str> {
        let is_recent = |last: &Timestamp| last.age(now).is_some_and(|age| age <= RECENT);
        self.errors().find(|(_, last)| is_recent(last)).map(|(cause, _)| cause.advice())
    }

    fn errors(&self) -> impl Iterator<Item = (FaultCause, &Timestamp)> {
        FaultCause::COUNTED_BY_DRIVER.into_iter().zip(&self.last_errors)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::at;

    #[test]
    fn recent_framing_errors_point_to_the_baud_rate() {
        let driver = DriverStats::default();
        assert_eq!(driver.advice_for_damage(at(0)), None);
        // At a wrong speed, half of the characters also have the wrong parity.
        driver.note_error(FaultCause::FramingError, at(1000));
        driver.note_error(FaultCause::ParityError, at(5000));
        assert!(driver.advice_for_damage(at(11_000)).unwrap().contains("baud rate is wrong"));
        assert_eq!(driver.advice_for_damage(at(11_001)), Some(FaultCause::ParityError.advice()));
        driver.set_report(Some(DriverReport::default()));
        assert_eq!(driver.advice_for_damage(at(11_001)), None, "new settings make a new start");
    }
}
