//! How each transport is opened.
//!
//! To add a transport, write a file here that opens it and implements `Wire` for what it opens.
//! Then add a line to [`opener`].

mod serial;
mod tcp;

use std::io;
use std::rc::Rc;

use futures_util::future::LocalBoxFuture;
use modrack_protocol::port_config::{PortConfig, Transport};

pub use serial::open_terminal;

use super::report::PortReporter;
use super::wire::AnyWire;
use crate::clock::Timer;
use crate::net::stream::Listener;

/// The way to open a transport. Nothing is opened until it is awaited or called.
pub enum Opener {
    /// Opens one wire, with a timer that is fine enough for the gaps between its frames.
    Wire(LocalBoxFuture<'static, io::Result<(AnyWire, Timer)>>),
    /// Binds a listener, each of whose clients is a wire.
    Listener(Box<dyn FnOnce() -> io::Result<Listener>>),
}

/// The list of transports. `reporter` is told what a serial driver reports.
pub fn opener(config: &PortConfig, reporter: &Rc<PortReporter>) -> Opener {
    match &config.wire.transport {
        Transport::Serial(path) => serial::opener(path, config, reporter),
        Transport::Connect(server) => tcp::connect_opener(server, config.connect_delay),
        Transport::Listen(address) => tcp::listen_opener(*address),
    }
}
