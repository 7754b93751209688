//! Binds the address of the admin server, at once or when that becomes possible.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::bail;
use tokio::net::TcpListener;

/// The pause between tries to bind an address.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// What went wrong, and what to do about it.
fn explain(address: SocketAddr, error: &io::Error) -> String {
    let remedy = match error.kind() {
        ErrorKind::AddrInUse => {
            "stop the other modrack or program that uses it, or change rack.listen"
        }
        ErrorKind::AddrNotAvailable => {
            "this PC does not have that address yet, so bring up its network, or change \
             rack.listen"
        }
        ErrorKind::PermissionDenied => {
            "a port below 1024 needs the capability CAP_NET_BIND_SERVICE, so run modrack as its \
             systemd service, run `setcap cap_net_bind_service=ep` on the program as root, or give \
             rack.listen a higher port"
        }
        _ => "check rack.listen",
    };
    format!("cannot listen on {address} for metrics and the API: {error}; {remedy}")
}

/// Tries the address before any module starts. Returns `None` if the rack is to start without it.
///
/// Only an address in use is an error. It usually means that this rack is running already, and a
/// second copy would write to the same devices.
pub async fn bind_at_start(address: SocketAddr) -> anyhow::Result<Option<TcpListener>> {
    match TcpListener::bind(address).await {
        Ok(listener) => Ok(Some(listener)),
        Err(error) if error.kind() == ErrorKind::AddrInUse => bail!(explain(address, &error)),
        Err(_) => Ok(None),
    }
}

/// Tries the address until it is bound. `report` is told each new reason why it is not.
pub async fn bind_when_possible(address: SocketAddr, report: impl AsyncFn(&str)) -> TcpListener {
    let mut reported = String::new();
    loop {
        let problem = match TcpListener::bind(address).await {
            Ok(listener) => return listener,
            Err(error) => explain(address, &error),
        };
        if problem != reported {
            report(&problem).await;
            reported = problem;
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn an_address_is_bound_when_it_can_be_and_the_wait_is_reported_once() {
        let other = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = other.local_addr().unwrap();
        tokio::spawn(async move {
            tokio::time::sleep(Duration::from_secs(60)).await;
            drop(other);
        });
        let reports = RefCell::new(Vec::new());
        let report = async |problem: &str| reports.borrow_mut().push(problem.to_owned());
        assert_eq!(bind_when_possible(address, report).await.local_addr().unwrap(), address);
        assert_eq!(reports.borrow().len(), 1);
    }

    #[test]
    fn a_low_port_names_the_capability() {
        let message = explain(([0, 0, 0, 0], 443).into(), &ErrorKind::PermissionDenied.into());
        assert!(message.contains("CAP_NET_BIND_SERVICE") && !message.contains("other modrack"));
    }
}
