//! Tests whether a reload's new listeners can be bound, before anything is changed.

use std::collections::BTreeSet;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use modrack_actors::{simulation, try_listen};
use modrack_protocol::ethernet_ip::IO_PORT;
use modrack_protocol::module::ModuleConfig;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ListenSocket {
    udp: bool,
    port: u16,
    ip: std::net::IpAddr,
}

/// Every socket that the ports and the link of `module` listen on.
fn sockets(module: &ModuleConfig) -> impl Iterator<Item = ListenSocket> {
    let socket =
        |udp, address: SocketAddr| ListenSocket { udp, port: address.port(), ip: address.ip() };
    let adapter = module.link.as_ref().and_then(|link| link.kind.adapter_slot());
    let adapter = adapter
        .map(|(listen, _)| [socket(false, listen), socket(true, (listen.ip(), IO_PORT).into())]);
    let listeners =
        module.claims().filter_map(move |claim| Some(socket(false, claim.listen_address()?)));
    listeners.chain(adapter.into_iter().flatten())
}

/// Returns a message for each listener that `new` adds to `running` and that cannot be bound.
pub fn unbindable(running: &[Arc<ModuleConfig>], new: &[Arc<ModuleConfig>]) -> Vec<String> {
    let ours: BTreeSet<_> = running.iter().flat_map(|module| sockets(module)).collect();
    let mut problems = Vec::new();
    for module in new {
        for socket in sockets(module).filter(|socket| !ours.contains(socket)) {
            if let Some(error) = bind_error(socket, &ours) {
                let name = &module.name;
                let address = SocketAddr::new(socket.ip, socket.port);
                // The error for a denied port has its own remedy.
                let remedy = match error.kind() {
                    io::ErrorKind::PermissionDenied => "you can also choose a higher port",
                    _ => "free the address or choose another",
                };
                problems
                    .push(format!("module {name}: cannot listen on {address}: {error}; {remedy}"));
            }
        }
    }
    problems
}

/// Binds `new` and closes it again. Returns the error if that fails.
///
/// One of the rack's own sockets, `ours`, may hold the port until the reload closes it, as when a
/// listener moves from `0.0.0.0:502` to `127.0.0.1:502`. Then only the IP address can be tested, so
/// port 0 is used.
fn bind_error(new: ListenSocket, ours: &BTreeSet<ListenSocket>) -> Option<io::Error> {
    let holds_the_port = |old: &ListenSocket| {
        let either_is_wildcard = old.ip.is_unspecified() || new.ip.is_unspecified();
        old.udp == new.udp && old.port == new.port && either_is_wildcard
    };
    let port = if ours.iter().any(holds_the_port) { 0 } else { new.port };
    let address = SocketAddr::new(new.ip, port);
    if !new.udp {
        try_listen(address).err()
    } else if simulation::is_active() {
        // A simulated machine has no UDP.
        None
    } else {
        UdpSocket::bind(address).err()
    }
}
