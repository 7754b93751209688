//! The kinds of fault that a port counts, and the advice for each.

use crate::basics::named_enum;
use crate::modbus::{Framing, ShapeError};
use crate::port_config::{PortConfig, Role};

named_enum! {
    /// Something that went wrong on a port. Each has its own counter and its own advice.
    FaultCause {
        /// Stray bytes arrived, or a second copy of a reply.
        Noise = "noise",
        /// A frame had a wrong CRC or LRC.
        BadChecksum = "bad_checksum",
        /// A frame that the port sent came back, and `echo` is not set.
        Echo = "echo",
        /// No reply came within `response_timeout`.
        NoReply = "no_reply",
        /// A reply came after its timeout, or had the wrong transaction id.
        LateReply = "late_reply",
        /// A reply came from another unit than the one that was asked.
        WrongUnit = "wrong_unit",
        /// A reply did not fit its request.
        WrongShape = "wrong_shape",
        /// A reply had more data than was asked for.
        LongReply = "long_reply",
        /// A master could not send, because the line was never silent.
        LineBusy = "line_busy",
        /// The CTS signal did not come on.
        NoCts = "no_cts",
        /// The other end sent a header that is not Modbus TCP.
        BadHeader = "bad_header",
        /// A client was refused, because it is not in `allow`.
        Denied = "denied",
        /// A client was disconnected to make room for a newer one.
        Displaced = "displaced",
        /// A new client could not be accepted, usually because of the limit on open files.
        AcceptFailed = "accept_failed",
        /// The other end stopped accepting data.
        Stalled = "stalled",
        /// A request got exception 0A, because no running master port could take it.
        NoRoute = "no_route",
        /// A routed request got exception 06, because too many were waiting.
        RouteFull = "route_full",
        /// A routed request got exception 0B, because the device gave no valid reply.
        RouteNoReply = "route_no_reply",
        /// A client stopped waiting for the reply to a routed request.
        ClientGone = "client_gone",
        /// A read was refused because of `refuse_stale`.
        Stale = "stale",
        /// The port could not open its device, make its connection or listen on its address.
        OpenFailed = "open_failed",
        /// The device or the connection was lost, or the port replaced a connection that had
        /// stopped working.
        Lost = "lost",
        /// The serial driver received a character that had no stop bit.
        FramingError = "framing_error",
        /// The serial driver received a character with the wrong parity.
        ParityError = "parity_error",
        /// The serial hardware or its driver had no room for a character, and lost it.
        Overrun = "overrun",
        /// The serial line stayed at the level of a start bit for longer than a character.
        Break = "break",
        /// Another program changed the settings of the serial device, or turned its RTS on.
        OtherProgram = "other_program",
    }
}

impl From<ShapeError> for FaultCause {
    fn from(error: ShapeError) -> Self {
        match error {
            ShapeError::Wrong => Self::WrongShape,
            ShapeError::TooLong => Self::LongReply,
        }
    }
}

impl FaultCause {
    /// The faults that a serial driver counts. One that often causes the others comes before them.
    pub const COUNTED_BY_DRIVER: [Self; 4] =
        [Self::FramingError, Self::ParityError, Self::Overrun, Self::Break];

    /// A message for the user that says what happened and what to try.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Noise => {
                "stray bytes on the line; check bias resistors, termination, baud and parity"
            }
            Self::BadChecksum => {
                "a frame had a wrong checksum; check wiring, shielding, baud and parity"
            }
            Self::Echo => {
                "this port's own frame came back; if the adapter repeats what it sends, set echo = true"
            }
            Self::NoReply => {
                "no reply in time; check the unit number, the baud and parity of the serial line, the wiring and response_timeout"
            }
            Self::LateReply => {
                "a reply came after its timeout, or after a damaged frame, and was dropped; if there are timeouts, raise response_timeout"
            }
            Self::WrongUnit => "another unit answered; look for a second master or a slow device",
            Self::WrongShape => {
                "the reply does not fit the request; check function, count and floats"
            }
            Self::LongReply => {
                "the device sent more than was asked for; set floats for an Enron device, or long_replies = true"
            }
            Self::LineBusy => {
                "the line never became quiet; look for a second master, or a device that never stops sending"
            }
            Self::NoCts => "CTS did not come up; check the modem and cable, or set use_cts = false",
            Self::BadHeader => {
                "the peer does not speak Modbus TCP; if it sends RTU over TCP, set protocol = \"rtu\""
            }
            Self::Denied => {
                "a client outside `allow` was refused; add its address if it belongs here"
            }
            Self::Displaced => {
                "at the connection limit, the client that had been idle longest was disconnected; if it was still in use, raise the slave port's max_connections"
            }
            Self::AcceptFailed => {
                "new clients have to wait; raise the limit on open files, or lower the ports' max_connections"
            }
            Self::Stalled => {
                "the other end stopped reading, so the connection was closed; check that it reads its replies"
            }
            Self::NoRoute => {
                "no port or route could take a request; check the client's unit id, the routes, and that their master port runs"
            }
            Self::RouteFull => {
                "too many routed requests are waiting; poll less often, or give the route a cache"
            }
            Self::RouteNoReply => {
                "a routed request got no valid reply; look at the master port it goes to"
            }
            Self::ClientGone => {
                "a client gave up on a routed request; give it a timeout longer than the master port's with all its retries"
            }
            Self::Stale => {
                "a read of stale registers was refused; look at the command or PLC that fills them"
            }
            Self::OpenFailed => {
                "cannot open the port; check the path or address, its permissions, and whether another program uses it"
            }
            Self::Lost => {
                "the device or the connection was lost; the port opens again when it is back"
            }
            Self::FramingError => {
                "the driver counts framing errors, which usually mean that the baud rate is wrong; if it is right, check data_bits, parity and the wiring"
            }
            Self::ParityError => {
                "the driver counts parity errors; set the parity that the device uses, or if only a few frames fail, check the wiring and shielding"
            }
            Self::Overrun => {
                "the driver lost characters that the PC did not collect in time; lower the baud rate or the PC's load"
            }
            Self::Break => {
                "the driver counts breaks; look for reversed data wires, missing bias, a device that is switched off, or one with a much lower baud rate"
            }
            Self::OtherProgram => {
                "another program used the serial device, and modrack has undone its change; `modrack ports` shows who has the device open"
            }
        }
    }

    /// Whether the card would count this fault in its "errors received" status word.
    pub fn is_bad_frame(self) -> bool {
        matches!(
            self,
            Self::BadChecksum
                | Self::WrongUnit
                | Self::WrongShape
                | Self::LongReply
                | Self::BadHeader
        )
    }

    /// Whether this fault can happen on `port`. The metrics show such a cause even while its count
    /// is 0.
    pub fn applies_to(self, port: &PortConfig) -> bool {
        let listens = port.wire.transport.listens();
        let master = port.role == Role::Master;
        let tcp = port.wire.framing == Framing::Tcp;
        match self {
            Self::Noise
            | Self::BadChecksum
            | Self::Echo
            | Self::NoCts
            | Self::BadHeader
            | Self::Stalled
                if port.role == Role::Text =>
            {
                false
            }
            Self::Noise | Self::BadChecksum | Self::Echo => !tcp,
            Self::NoReply
            | Self::LateReply
            | Self::WrongUnit
            | Self::WrongShape
            | Self::LongReply => master,
            Self::LineBusy => master && !tcp,
            Self::NoCts
            | Self::FramingError
            | Self::ParityError
            | Self::Overrun
            | Self::Break
            | Self::OtherProgram => port.wire.is_serial(),
            Self::BadHeader => tcp,
            Self::Denied | Self::Displaced | Self::AcceptFailed => listens,
            Self::NoRoute => !master && (tcp || !port.slave.routes.is_empty()),
            Self::RouteFull | Self::RouteNoReply | Self::ClientGone => {
                !port.slave.routes.is_empty()
            }
            Self::Stale => port.slave.refuse_stale,
            Self::Lost => !listens,
            Self::Stalled | Self::OpenFailed => true,
        }
    }
}
