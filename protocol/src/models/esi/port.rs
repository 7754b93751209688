//! One text port of the card. It runs one message at a time, for the PLC, an operator or the
//! schedule.

use std::sync::Arc;

use super::active_messages::ActiveMessages;
use super::format::Direction;
use super::job::{MessageJob, Requester};
use super::line::{ReceivedCharacter, TextLine};
use super::schedule::Schedule;
use super::settings::TextSettings;
use super::{MessageEnding, MessageOutcome, MessageRequest, StatusWord};
use crate::basics::database::bits_of;
use crate::basics::{Moment, Named};
use crate::counters::{PortView, TextCounter, WriteContent};
use crate::module::backplane::{CardContext, CardEffect, TextPortActivity};
use crate::module::quality::ScheduledRead;
use crate::port_config::Role;

/// The running message gets a step after this many received characters. TCP and USB can deliver
/// more characters at once than the buffer holds. Without these steps, that would cause an overrun
/// that would not have happened on a serial line.
const BURST: usize = 32;

/// How far a request has got.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MessageStage {
    /// The message is waiting for the port to be free.
    Waiting,
    /// The message has started.
    Running,
    /// The message has ended, or was cancelled before it started.
    Ended(MessageOutcome),
}

/// The latest request of the PLC, or of an operator.
#[derive(Debug, Default)]
pub(super) struct RequestSlot {
    /// How far the request has got, or `None` if there has been no request.
    pub stage: Option<MessageStage>,
    /// The job, until it starts.
    waiting: Option<MessageJob>,
}

impl RequestSlot {
    pub fn new(job: MessageJob) -> Self {
        Self { stage: Some(MessageStage::Waiting), waiting: Some(job) }
    }

    /// Ends the waiting message if `condition` holds for it, and returns its request.
    fn cancel_if(
        &mut self,
        ending: MessageEnding,
        context: &mut CardContext,
        condition: impl FnOnce(&mut MessageJob) -> bool,
    ) -> Option<MessageRequest> {
        let job = self.waiting.take_if(condition)?;
        let request = job.request;
        self.stage = Some(MessageStage::Ended(job.finish(ending, context)));
        Some(request)
    }

    /// Takes the waiting job, if there is one, and marks the request as running.
    fn take(&mut self) -> Option<MessageJob> {
        let job = self.waiting.take()?;
        self.stage = Some(MessageStage::Running);
        Some(job)
    }
}

/// The state of one of the card's two ports.
#[derive(Debug, Default)]
pub(super) struct EsiPort {
    /// The port's configuration and counters, or `None` if it is not an enabled text port.
    view: Option<Arc<PortView>>,
    settings: TextSettings,
    pub line: TextLine,
    pub plc: RequestSlot,
    /// What went wrong with the PLC's last message. It is shown until the PLC's next message, flush
    /// or abort for this port, because a ladder may look at the status under any later command.
    pub plc_failure: StatusWord,
    pub operator: RequestSlot,
    running: Option<MessageJob>,
    schedule: Schedule,
}

impl EsiPort {
    /// Whether this is an enabled text port.
    pub fn is_configured(&self) -> bool {
        self.view.is_some()
    }

    /// Takes the configuration in force for the port called `name`. A running message continues,
    /// unless the port's device has changed, or it is a write and the rack has become read-only.
    pub fn configure(&mut self, name: &str, messages: &ActiveMessages, context: &mut CardContext) {
        let is_text = |view: &&Arc<PortView>| view.config.enabled && view.config.role == Role::Text;
        let view = context.memory.view().port(name).filter(is_text).cloned();
        let transport = |view: &Arc<PortView>| view.config.wire.transport.clone();
        // What was meant for one device must not go to another.
        if self.view.as_ref().map(transport) != view.as_ref().map(transport) {
            self.reset(context);
        }
        let settings = view.as_ref().and_then(|view| view.config.model_settings.get());
        self.settings = settings.cloned().unwrap_or_default();
        let was_read_only = self.is_read_only();
        self.view = view;
        if !self.settings.xon_xoff {
            self.line.paused = false;
        }
        self.schedule.configure(&self.settings.schedule, &messages.library, context.now);
        if self.is_read_only() != was_read_only {
            self.cancel_waiting_writes(context);
        }
        if self.is_read_only() && !was_read_only {
            self.stop_writing(context);
        }
    }

    /// Cancels the waiting writes when read-only is turned on or off. A write that was requested on
    /// a read-only rack must not be sent later.
    fn cancel_waiting_writes(&mut self, context: &mut CardContext) {
        for job in self.plc.waiting.iter().chain(&self.operator.waiting) {
            self.block_if_read_only(job, context);
        }
        let is_write = |job: &mut MessageJob| job.request.direction == Direction::Write;
        if self.plc.cancel_if(MessageEnding::ReadOnly, context, is_write).is_some() {
            self.plc_failure = StatusWord::INVALID_DATA;
        }
        self.operator.cancel_if(MessageEnding::ReadOnly, context, is_write);
    }

    /// Ends a running write, and drops the unsent output, which may be left from an aborted one.
    /// Only the prompt of a running read stays, since that read would wait for ever without it.
    fn stop_writing(&mut self, context: &mut CardContext) {
        if self.running.as_ref().is_some_and(|job| self.blocks(job)) {
            self.end(MessageEnding::ReadOnly, context);
        }
        let kept_from = self.running.as_ref().map_or(self.line.mark(), MessageJob::first_mark);
        self.line.drop_output_before(kept_from);
    }

    /// Aborts all messages, empties both buffers, and removes the schedule until the next
    /// [`Self::configure`].
    pub fn reset(&mut self, context: &mut CardContext) {
        self.abort(context);
        self.line.flush_input();
        self.line.buffers.output.clear();
        self.line.paused = false;
        self.schedule = Schedule::default();
        self.publish(context);
    }

    /// Ends the running message and those that wait. The buffers stay.
    pub fn abort(&mut self, context: &mut CardContext) {
        self.end(MessageEnding::Aborted, context);
        let from_plc = self.plc.cancel_if(MessageEnding::Aborted, context, |_| true);
        let from_operator = self.operator.cancel_if(MessageEnding::Aborted, context, |_| true);
        if from_plc.is_some() {
            self.plc_failure = StatusWord::INVALID_DATA;
        }
        for request in from_plc.into_iter().chain(from_operator) {
            self.cancelled(request, "it was aborted", context);
        }
    }

    /// Takes a message from the PLC. Only one can wait, so it replaces any that is still waiting.
    pub fn queue_from_plc(&mut self, job: MessageJob, context: &mut CardContext) {
        let earlier = std::mem::replace(&mut self.plc, RequestSlot::new(job));
        if let Some(job) = earlier.waiting {
            let why =
                "the PLC sent another message; the ladder should wait until the busy bit is off";
            self.cancelled(job.request, why, context);
        }
        self.plc_failure = StatusWord::GOOD;
    }

    /// This port's part of the module's status word.
    pub fn status(&self) -> StatusWord {
        let runs = self.running.as_ref().is_some_and(|job| job.owner == Requester::Plc);
        StatusWord::BUSY.when(runs || self.plc.waiting.is_some())
            | StatusWord::OVERRUN.when(self.line.overran)
            | self.plc_failure
    }

    /// The number of the message that is running, if any.
    pub fn running_message(&self) -> Option<u8> {
        self.running.as_ref().map(|job| job.request.message)
    }

    /// Handles what has happened on the port: output that was written, a new connection, and
    /// received characters.
    pub fn receive(&mut self, traffic: &TextPortActivity, context: &mut CardContext) {
        if traffic.written {
            let count = self.line.written();
            self.count(TextCounter::Sent, count);
        }
        if traffic.opened {
            // The rest of a ticket is no use to a printer that may have missed its start.
            if self.running.as_ref().is_some_and(|job| job.has_sent(&self.line)) {
                self.end(MessageEnding::Lost, context);
            }
            self.line.opened();
        }
        let mut received = 0;
        let mut lost = 0;
        for burst in traffic.heard.chunks(BURST) {
            for &character in burst {
                match self.line.receive(character, &self.settings) {
                    ReceivedCharacter::Flow => {}
                    ReceivedCharacter::Kept => received += 1,
                    ReceivedCharacter::Lost => {
                        received += 1;
                        lost += 1;
                    }
                }
            }
            self.step(context);
        }
        if traffic.damaged {
            self.line.receive_damaged();
            self.step(context);
        }
        self.count(TextCounter::Received, received);
        self.count(TextCounter::Overruns, lost);
        if lost > 0 {
            self.warn(
                "overrun",
                "the input buffer is full and characters are lost; read or flush it more often",
                context,
            );
        }
    }

    /// Removes and returns up to `room` characters to send.
    pub fn take_output(&mut self, room: usize) -> Vec<u8> {
        self.line.take_output(room, &self.settings)
    }

    /// Gives the running message one step, and ends an operator's message that has timed out while
    /// waiting.
    pub fn step(&mut self, context: &mut CardContext) {
        let now = context.now;
        self.operator.cancel_if(MessageEnding::TimedOut, context, |job| job.is_overdue(now));
        let Some(job) = &mut self.running else { return };
        if let Some(ending) = job.step(&mut self.line, context) {
            self.end(ending, context);
        }
    }

    /// Starts the next message if the port is free. The PLC goes first, then an operator, then the
    /// schedule. Returns whether it took a message, even one that was refused at once.
    pub fn start_next(&mut self, messages: &ActiveMessages, context: &mut CardContext) -> bool {
        if self.running.is_some() {
            return false;
        }
        let asked = self.plc.take().or_else(|| self.operator.take());
        let Some(mut job) = asked.or_else(|| self.scheduled(messages, context)) else {
            return false;
        };
        if job.owner == Requester::Plc {
            self.plc_failure = StatusWord::GOOD;
        }
        job.start(&mut self.line, context.memory);
        let refusal = self.refusal(&job, context);
        self.running = Some(job);
        match refusal {
            Some(ending) => self.end(ending, context),
            None => self.count(TextCounter::Messages, 1),
        }
        true
    }

    /// Checks a job that is about to start. If it is a write that must not run, this reports why
    /// and returns the ending for it.
    fn refusal(&self, job: &MessageJob, context: &mut CardContext) -> Option<MessageEnding> {
        let hold = context.memory.quality().hold_on(&bits_of(&job.words));
        if let Some(hold) = hold.filter(|_| job.request.direction == Direction::Write) {
            let text = format!("message {} was not sent: {hold}", job.request.message);
            self.warn("held", &text, context);
            return Some(MessageEnding::Held);
        }
        self.block_if_read_only(job, context).then_some(MessageEnding::ReadOnly)
    }

    fn is_read_only(&self) -> bool {
        self.view.as_ref().is_some_and(|view| view.config.writes_blocked)
    }

    /// Whether the job is a write on a read-only rack.
    fn blocks(&self, job: &MessageJob) -> bool {
        self.is_read_only() && job.request.direction == Direction::Write
    }

    /// Returns whether the job is a write on a read-only rack. If so, it records the text that
    /// would have been sent, for the status.
    pub fn block_if_read_only(&self, job: &MessageJob, context: &mut CardContext) -> bool {
        let Some(view) = self.view.as_ref().filter(|_| self.blocks(job)) else { return false };
        let text = super::preview::text_of(job, context);
        let content = WriteContent::Message { number: job.request.message, text };
        view.stats.blocked.record(job.owner.as_source(), content, context.now);
        true
    }

    /// Whether the port is open, or has a TCP connection. Until then the schedule waits, so that a
    /// device does not get old output when it connects.
    fn has_peer(&self) -> bool {
        self.view.as_ref().is_some_and(|view| view.has_peer())
    }

    /// The job for the next schedule entry that is due. An entry whose message cannot start is
    /// counted as failed and skipped.
    fn scheduled(
        &mut self,
        messages: &ActiveMessages,
        context: &mut CardContext,
    ) -> Option<MessageJob> {
        while self.has_peer() {
            let (request, failed) = self.schedule.take_due(context.memory, context.now)?;
            match MessageJob::new(Requester::Schedule, request, messages, context.now) {
                Ok(mut job) => {
                    // A late or broken answer must not be taken for the next one.
                    job.flush_first = failed && request.direction == Direction::Read;
                    return Some(job);
                }
                Err(why) => {
                    self.schedule.ended(request, false, context.now);
                    self.failed(request, &why.to_string(), context);
                }
            }
        }
        None
    }

    /// Ends the running message, if there is one, and gives the outcome to whoever asked for it.
    fn end(&mut self, ending: MessageEnding, context: &mut CardContext) {
        let Some(job) = self.running.take() else { return };
        let owner = job.owner;
        let request = job.request;
        if matches!(ending, MessageEnding::TimedOut | MessageEnding::Lost) {
            self.line.buffers.output.clear();
        }
        // On a read-only rack, a write that does not run is what the user has asked for.
        let is_fault = !matches!(ending, MessageEnding::Done | MessageEnding::ReadOnly);
        if is_fault {
            self.failed(request, ending.name(), context);
        }
        let outcome = job.finish(ending, context);
        let slot = match owner {
            Requester::Plc => {
                self.plc_failure = outcome.status;
                &mut self.plc
            }
            Requester::Operator => &mut self.operator,
            Requester::Schedule => {
                return self.schedule.ended(request, !is_fault, context.now);
            }
        };
        // If the stage is not `Running`, the slot already has a newer request. This outcome does
        // not belong to that request.
        if slot.stage == Some(MessageStage::Running) {
            slot.stage = Some(MessageStage::Ended(outcome));
        }
    }

    /// Counts and logs a message that has failed.
    fn failed(&self, request: MessageRequest, why: &str, context: &mut CardContext) {
        self.count(TextCounter::Failures, 1);
        self.warn("message_failed", &format!("message {}: {why}", request.message), context);
    }

    /// Counts and logs a message that was cancelled before it started.
    fn cancelled(&self, request: MessageRequest, why: &str, context: &mut CardContext) {
        self.count(TextCounter::Failures, 1);
        let text = format!("message {} waited for the port and never ran: {why}", request.message);
        self.warn("message_cancelled", &text, context);
    }

    fn warn(&self, topic: &'static str, text: &str, context: &mut CardContext) {
        if let Some(view) = &self.view {
            let text = format!("port {}: {text}", view.config.name);
            context.effects.push(CardEffect::Warn { topic, text });
        }
    }

    fn count(&self, counter: TextCounter, amount: u64) {
        if let Some(view) = &self.view {
            view.stats.text.counters[counter].add(amount);
        }
    }

    /// When the port next has work to do, if nothing else happens before then.
    pub fn deadline(&self) -> Option<Moment> {
        let jobs =
            self.running.iter().chain(&self.operator.waiting).filter_map(MessageJob::deadline);
        let free = self.running.is_none() && self.has_peer();
        jobs.chain(self.schedule.deadline().filter(|_| free)).min()
    }

    /// The registers that the port's schedule fills, and how long their data is fresh.
    pub fn scheduled_reads(&self) -> impl Iterator<Item = ScheduledRead> {
        let reads = self.schedule.reads();
        reads.filter_map(|(words, good_until)| {
            Some(ScheduledRead { words, port: self.view.clone()?, good_until })
        })
    }

    /// Updates the port's status, and emits [`CardEffect::TextReady`] if there is something to
    /// send.
    pub fn publish(&self, context: &mut CardContext) {
        let Some(stats) = self.view.as_ref().map(|view| &view.stats.text) else { return };
        stats.waiting.set(self.line.buffers.input.len() as i32);
        stats.overran.set(self.line.overran);
        stats.paused.set(self.line.paused);
        stats.message.set(self.running_message().map_or(0, i32::from));
        stats.failing.set(self.schedule.failing() as i32);
        stats.held.set(self.schedule.holds().count() as i32);
        stats.hold.set(self.schedule.holds().next().cloned());
        if self.line.has_output(&self.settings) {
            context.effects.push(CardEffect::TextReady);
        }
    }
}
