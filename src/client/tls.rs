//! Puts TLS under ureq's requests.
//!
//! ureq's own TLS takes neither a verifier nor a server name, and the console needs the same
//! settings for a connection that ureq does not make.

use std::io::{Read, Write};
use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, TcpConnector, Transport,
    TransportAdapter,
};

/// How to open a TLS connection to one rack.
#[derive(Clone, Debug)]
pub struct TlsClient {
    pub config: Arc<ClientConfig>,
    /// The name that the rack's certificate must have.
    pub name: ServerName<'static>,
}

impl TlsClient {
    /// An agent that makes every connection with TLS.
    pub fn into_agent(self, config: ureq::config::Config) -> ureq::Agent {
        let connector = ().chain(TcpConnector::default()).chain(self);
        ureq::Agent::with_parts(config, connector, DefaultResolver::default())
    }
}

impl<In: Transport> Connector<In> for TlsClient {
    type Out = TlsTransport;

    fn connect(
        &self,
        details: &ConnectionDetails,
        tcp: Option<In>,
    ) -> Result<Option<TlsTransport>, ureq::Error> {
        let Some(tcp) = tcp else { return Ok(None) };
        let mut socket = TransportAdapter::new(tcp.boxed(), details.current_time.clone());
        socket.set_timeout(details.timeout);
        let session = ClientConnection::new(self.config.clone(), self.name.clone());
        let mut session = session.map_err(std::io::Error::other)?;
        session.complete_io(&mut socket)?;
        let sizes = details.config;
        Ok(Some(TlsTransport {
            stream: StreamOwned::new(session, socket),
            buffers: LazyBuffers::new(sizes.input_buffer_size(), sizes.output_buffer_size()),
        }))
    }
}

/// A connection whose handshake has succeeded.
pub struct TlsTransport {
    stream: StreamOwned<ClientConnection, TransportAdapter>,
    buffers: LazyBuffers,
}

impl std::fmt::Debug for TlsTransport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("TlsTransport")
    }
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        self.stream.write_all(&self.buffers.output()[..amount])?;
        Ok(self.stream.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let count = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(count);
        Ok(count > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}
