//! The HTTP request that turns its connection into a plain stream. It is written out here because
//! ureq cannot make such a request.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use ureq::http::{StatusCode, Uri};

use super::CONNECT_TIMEOUT;
use super::tls::TlsClient;
use crate::console::ByteStream;

/// The limit on the response's headers, and on its body. A rack sends a few hundred bytes.
const MAX_BYTES: usize = 16 << 10;
const HTTP_PORT: u16 = 80;
const HTTPS_PORT: u16 = 443;

/// The rack's answer to the request.
pub enum UpgradeResponse {
    /// The rack agreed, and the stream now carries the new protocol.
    Switched(Box<dyn ByteStream>),
    /// The rack refused, with this status and this body.
    Refused(StatusCode, Vec<u8>),
}

/// Tries each address of the host in turn.
async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the host has no address");
    for address in tokio::net::lookup_host((host, port)).await? {
        match timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await {
            Ok(Ok(stream)) => return Ok(stream),
            Ok(Err(error)) => failure = error,
            Err(late) => failure = late.into(),
        }
    }
    Err(failure)
}

async fn connect(url: &Uri, tls: Option<TlsClient>) -> io::Result<Box<dyn ByteStream>> {
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let usual_port = if tls.is_some() { HTTPS_PORT } else { HTTP_PORT };
    let stream = connect_tcp(host, url.port_u16().unwrap_or(usual_port)).await?;
    stream.set_nodelay(true)?;
    Ok(match tls {
        Some(tls) => Box::new(TlsConnector::from(tls.config).connect(tls.name, stream).await?),
        None => Box::new(stream),
    })
}

/// Reads the status line and the headers, and returns them in lower case. It reads one byte at a
/// time, so that it takes none of the bytes that follow them.
async fn read_head(stream: &mut dyn ByteStream) -> io::Result<String> {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") && head.len() < MAX_BYTES {
        head.push(stream.read_u8().await?);
    }
    Ok(String::from_utf8_lossy(&head).to_ascii_lowercase())
}

/// Connects, and asks the rack to switch to `protocol`.
pub async fn request(
    url: &Uri,
    tls: Option<TlsClient>,
    path: &str,
    protocol: &str,
    token: Option<&str>,
) -> io::Result<UpgradeResponse> {
    let mut stream = connect(url, tls).await?;
    let base = url.path().trim_end_matches('/');
    let host = url.authority().map_or("", |a| a.as_str());
    let token = token.map(|token| format!("Authorization: Bearer {token}\r\n")).unwrap_or_default();
    let request = format!(
        "POST {base}{path} HTTP/1.1\r\nHost: {host}\r\n{token}\
         Connection: upgrade\r\nUpgrade: {protocol}\r\n\r\n"
    );
    stream.write_all(request.as_bytes()).await?;
    stream.flush().await?;
    let head = read_head(&mut stream).await?;
    let status = head.strip_prefix("http/").and_then(|rest| rest.split(' ').nth(1)?.parse().ok());
    let status = status.ok_or_else(|| io::Error::other("it does not speak HTTP"))?;
    if status == StatusCode::SWITCHING_PROTOCOLS {
        return Ok(UpgradeResponse::Switched(stream));
    }
    let length = head.lines().find_map(|line| line.strip_prefix("content-length:"));
    let mut body = vec![0; length.and_then(|n| n.trim().parse().ok()).unwrap_or(0).min(MAX_BYTES)];
    stream.read_exact(&mut body).await?;
    Ok(UpgradeResponse::Refused(status, body))
}
