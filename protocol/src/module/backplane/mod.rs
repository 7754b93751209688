//! The interface between a module and its PLC.
//!
//! A link moves whole images, and reports whether the PLC is in Run. The model's [`Card`] gives the
//! words of those images their meaning. The [`BpFailWatchdog`] counts failed transfers, and says
//! when the ports must stop.

mod pass_through;
mod side_connect;
mod watchdog;

use std::any::Any;
use std::sync::Arc;

use jiff::civil::DateTime;

pub use pass_through::{DatabaseChange, PassThroughWrite};
pub use side_connect::{SideConnectLogic, SideConnectStep};
pub use watchdog::BpFailWatchdog;

use super::memory::Memory;
use crate::basics::{BootKind, Moment};
use crate::command::Command;
use crate::modbus::Exception;

/// A link's report on whether the input image has reached the PLC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ImageDelivery {
    /// This link reports deliveries. Until a link says so, an image counts as delivered at once.
    Reported,
    /// The PLC has been given this image. The same image may be reported many times.
    Delivered(Arc<[u16]>),
    /// The PLC has transferred one more part of an image that takes several requests.
    Piece,
    /// The PLC has refused a request, so the image or the PLC's answer may never arrive.
    Refused,
}

/// What a card asks of a master port's command queue.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum QueueRequest {
    /// Queue a command that is not in the list.
    Event(Command),
    /// Queue the listed commands at these indexes.
    Trigger(Vec<usize>),
    /// Enable or disable the polling of some units.
    SetEnabled {
        /// The unit numbers.
        units: Vec<u8>,
        /// `true` enables the units, and `false` disables them.
        enabled: bool,
    },
}

/// Something that a card asks its caller to do. A card does no I/O itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CardEffect {
    /// Count one transfer with the PLC. The card does not report the time in which no PLC is in
    /// Run, because the [`BpFailWatchdog`] counts that.
    Transfer {
        /// `true` if the PLC answered, and `false` if it let `answer_timeout` pass.
        good: bool,
    },
    /// Pass a request to a master port. The caller then calls [`Card::queued`], unless an actor
    /// fails first.
    Queue {
        /// The name of the master port.
        port: &'static str,
        /// What the port must do.
        order: QueueRequest,
    },
    /// Boot the module. The caller then calls [`Card::booted`], unless an actor fails first.
    Boot(BootKind),
    /// Store these setup registers from the PLC and put them in force. Unless an actor fails first,
    /// the caller then calls [`Card::reconfigured`], and the configuration has these registers in
    /// its `adopted` field.
    Configure(Vec<u16>),
    /// Answer a write that was given to [`Card::pass`]. Each write gets exactly one such effect.
    Passed {
        /// The `id` that came with the write.
        id: u64,
        /// Whether the master gets a normal reply or an exception.
        result: Result<(), Exception>,
    },
    /// Tell the text ports to call [`Card::text`], because one of them has something to send.
    TextReady,
    /// Write a warning to the log.
    Warn {
        /// The kind of warning. The log limits the rate of each kind separately.
        topic: &'static str,
        /// The message for the user.
        text: String,
    },
}

/// What has happened on a text port since the port last called [`Card::text`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TextPortActivity {
    /// The device has just been opened, or the peer has just connected.
    pub opened: bool,
    /// The characters that the card last returned have been written to the device.
    pub written: bool,
    /// The characters that have been received.
    pub heard: Vec<u8>,
    /// After those, a character came with a parity error or a framing error.
    pub damaged: bool,
    /// How many characters the port can send now.
    pub room: usize,
}

/// What a card works with during one call. The configuration in force is the memory's view.
pub struct CardContext<'a> {
    /// The module's registers and records.
    pub memory: &'a mut Memory,
    /// The time of this call.
    pub now: Moment,
    /// The host's wall clock, in its own time zone.
    pub local: DateTime,
    /// The card appends here what it wants the caller to do.
    pub effects: &'a mut Vec<CardEffect>,
}

/// A model's side of the backplane. One card lasts as long as its module, through every boot.
pub trait Card: Any + std::fmt::Debug {
    /// The current input image, which goes to the PLC.
    fn input(&self) -> &[u16];

    /// Called when the module has started or booted. It is the first call that a card gets.
    fn booted(&mut self, context: &mut CardContext);

    /// Called when the configuration has changed, or been put in force again, without a boot.
    fn reconfigured(&mut self, context: &mut CardContext);

    /// Called when the PLC enters or leaves Run. Until the first call, the PLC is not in Run.
    fn plc(&mut self, running: bool, context: &mut CardContext);

    /// Takes an output image of the model's size from a PLC in Run. The same image may arrive many
    /// times, and some images never arrive.
    fn output(&mut self, image: &[u16], context: &mut CardContext);

    /// Takes the link's report on whether the input image has reached the PLC.
    fn delivery(&mut self, _report: &ImageDelivery, _context: &mut CardContext) {}

    /// When [`Self::expire`] is next due.
    fn deadline(&self) -> Option<Moment>;

    /// Does the work that was due at [`Self::deadline`].
    fn expire(&mut self, context: &mut CardContext);

    /// Tells the card how many commands or units of a [`CardEffect::Queue`] the port accepted.
    fn queued(&mut self, _handled: u16, _context: &mut CardContext) {}

    /// Takes a master's write that must go to the PLC. The card answers, now or later, with a
    /// [`CardEffect::Passed`] that has the same `id`. By default it refuses the write.
    fn pass(&mut self, id: u64, _write: PassThroughWrite, context: &mut CardContext) {
        context.effects.push(CardEffect::Passed { id, result: Err(Exception::ILLEGAL_FUNCTION) });
    }

    /// Called when the control register asks to send the edited setup registers to the PLC.
    fn send_setup(&mut self, _context: &mut CardContext) {}

    /// Takes what has happened on a text port, and returns the next characters for the port to
    /// send.
    fn text(
        &mut self,
        _port: &str,
        _traffic: &TextPortActivity,
        _context: &mut CardContext,
    ) -> Vec<u8> {
        Vec::new()
    }

    /// Called when registers may have been written. Returns whether the input image may have
    /// changed as a result.
    fn follow_registers(&mut self, _memory: &mut Memory, _now: Moment) -> bool {
        false
    }
}
