//! The HTTP client through which the subcommands call a running rack.

mod tls;
mod trust;
mod upgrade;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use rustls::pki_types::ServerName;
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, StatusCode, Uri, header};

use crate::api::{Done, ErrorBody, backup, is_loopback_name, token};
use crate::console::ByteStream;
use crate::output::exit::Exit;
use crate::output::{escaped, lines, print};
use tls::TlsClient;
use upgrade::UpgradeResponse;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// This is longer than the rack's own limit on a request, so that the user sees the rack's error
/// message and not a bare timeout.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(150);
/// A larger body is sent with `Expect: 100-continue`. If the rack refuses the request, the client
/// then reads the reason, and does not fail in the middle of the upload.
const ASK_FIRST_BYTES: usize = 64 << 10;

// The options that say where the rack is and how to print its answers.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reaching the rack")]
pub struct Client {
    /// Where the rack's rack.listen is, as http://HOST:PORT or https://HOST:PORT
    #[arg(long, env = "MODRACK_URL", default_value = "http://127.0.0.1:9502", value_parser = url)]
    url: Uri,
    /// The file with the token [default: admin.token in the state folder]
    #[arg(long, env = "MODRACK_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The rack's state folder [default: /var/lib/modrack, for a rack on this machine]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// For https://, the certificate of the CA to trust [default: the CAs that this PC trusts]
    #[arg(long, env = "MODRACK_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// For https://, the name that the rack's certificate must have [default: the URL's host]
    #[arg(long, env = "MODRACK_SERVER_NAME", value_name = "NAME", value_parser = server_name)]
    server_name: Option<ServerName<'static>>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Reads `--url`, in which `http://` may be left out.
fn url(text: &str) -> Result<Uri, &'static str> {
    let text = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let is_http = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https"));
    let url = text.parse().ok().filter(|url| is_http(url) && !text.contains(['?', '#', '@']));
    url.ok_or("write it as http://HOST:PORT or https://HOST:PORT")
}

/// Reads a host name or an IP address. An IPv6 address may be in brackets, as it is in a URL.
fn server_name(text: &str) -> Result<ServerName<'static>, &'static str> {
    let name = ServerName::try_from(text.trim_matches(['[', ']']).to_owned());
    name.map_err(|_| "write a host name or an IP address, with no port")
}

/// Percent-encodes a name, so that it is one part of a path or query whatever its characters.
pub fn encoded(name: &str) -> String {
    let encode = |byte: u8| match byte {
        b'-' | b'_' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => char::from(byte).into(),
        _ => format!("%{byte:02X}"),
    };
    name.bytes().map(encode).collect()
}

/// The API path of a module.
pub fn module_path(module: &str) -> String {
    format!("/api/v1/modules/{}", encoded(module))
}

/// The API path of a port.
pub fn port_path(module: &str, port: &str) -> String {
    format!("{}/ports/{}", module_path(module), encoded(port))
}

impl Client {
    /// Reads the token. The default state folder is used only for a loopback URL, so that this
    /// machine's token is not sent to another machine unless the user asks for that.
    fn token(&self) -> anyhow::Result<String> {
        let local = self.url.host().is_some_and(is_loopback_name);
        let folder = self.state_dir.clone().or(local.then(|| "/var/lib/modrack".into()));
        let file = self.token_file.clone().or(folder.map(|folder| folder.join(token::FILE_NAME)));
        token::read(&file.context("no token file was named")?)
    }

    /// The TLS settings, or `None` for an `http://` URL.
    fn tls(&self) -> anyhow::Result<Option<TlsClient>> {
        if self.url.scheme_str() != Some("https") {
            // The user expects HTTPS, and the token would cross the network unencrypted.
            if self.ca_file.is_some() && !self.url.host().is_some_and(is_loopback_name) {
                let why = "a CA file is named, but the URL is not https://; correct --url, or \
                    leave out --ca-file and MODRACK_CA_FILE";
                return Err(Exit::Usage.because(why));
            }
            return Ok(None);
        }
        let of_url = || server_name(self.url.host().unwrap_or_default());
        let name = self.server_name.clone().map_or_else(of_url, Ok);
        let name = name.map_err(|why| Exit::Usage.because(format!("the host of --url: {why}")))?;
        let config = trust::client_config(self.ca_file.as_deref());
        Ok(Some(TlsClient { config: config.map_err(|why| Exit::Usage.because(why))?, name }))
    }

    /// Whether `--json` was given.
    pub fn wants_json(&self) -> bool {
        self.json
    }

    /// Sends a request, and returns the body of the answer if it is a success.
    pub fn exchange(&self, method: Method, path: &str, body: &[u8]) -> anyhow::Result<Vec<u8>> {
        let changes = !method.is_safe();
        self.read_body(self.call(method, path, body, Some(ANSWER_TIMEOUT))?, changes)
    }

    /// Sends a GET, and returns a reader for an answer that has no end and no time limit.
    pub fn stream(&self, path: &str) -> anyhow::Result<ureq::BodyReader<'static>> {
        Ok(self.call(Method::GET, path, &[], None)?.into_reader())
    }

    /// Reads a whole body. `changes` says that the request may have changed something.
    fn read_body(&self, body: ureq::Body, changes: bool) -> anyhow::Result<Vec<u8>> {
        let bytes = body.into_with_config().limit(backup::MAX_BYTES as u64).read_to_vec();
        let url = self.url.to_string();
        bytes.map_err(|error| {
            Exit::Unreachable.because(no_answer_message(url.trim_end_matches('/'), &error, changes))
        })
    }

    /// Sends a request, and turns an error response into an error with an exit code. If the token
    /// cannot be read, the request is sent without it, because the rack may not need it.
    fn call(
        &self,
        method: Method,
        path: &str,
        body: &[u8],
        time_limit: Option<Duration>,
    ) -> anyhow::Result<ureq::Body> {
        let base = self.url.to_string();
        let token = self.token();
        let changes = !method.is_safe();
        let base = base.trim_end_matches('/');
        let mut request = Request::builder().method(method).uri(format!("{base}{path}"));
        if let Ok(token) = &token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        if body.len() > ASK_FIRST_BYTES {
            request = request.header(header::EXPECT, "100-continue");
        }
        let config = ureq::Agent::config_builder().proxy(None).max_redirects(0);
        let config = config.timeout_connect(Some(CONNECT_TIMEOUT)).timeout_global(time_limit);
        let config = config.http_status_as_error(false).build();
        let agent = match self.tls()? {
            Some(tls) => tls.into_agent(config),
            None => config.new_agent(),
        };
        let response = if body.is_empty() {
            agent.run(request.body(())?)
        } else {
            agent.run(request.body(body)?)
        };
        let response = response
            .map_err(|error| Exit::Unreachable.because(no_answer_message(base, &error, changes)))?;
        let status = response.status();
        let body = response.into_body();
        if status.is_success() {
            return Ok(body);
        }
        self.error_for(status, &self.read_body(body, changes)?, token.err())
    }

    /// The connection, once the rack has switched it to `protocol`.
    pub async fn upgrade(&self, path: &str, protocol: &str) -> anyhow::Result<Box<dyn ByteStream>> {
        let token = self.token();
        let tls = self.tls()?;
        let request = upgrade::request(&self.url, tls, path, protocol, token.as_deref().ok());
        let response = tokio::time::timeout(2 * CONNECT_TIMEOUT, request).await;
        match response.unwrap_or_else(|late| Err(late.into())) {
            Ok(UpgradeResponse::Switched(stream)) => Ok(stream),
            Ok(UpgradeResponse::Refused(status, body)) => {
                self.error_for(status, &body, token.err())
            }
            Err(error) => Err(Exit::Unreachable.because(no_answer_message(
                &self.url.to_string(),
                &error.into(),
                false,
            ))),
        }
    }

    /// Turns an error response into an error, and also prints its body with `--json`. It never
    /// returns `Ok`. `token_error` is the reason why no token was sent.
    fn error_for<T>(
        &self,
        status: StatusCode,
        body: &[u8],
        token_error: Option<anyhow::Error>,
    ) -> anyhow::Result<T> {
        let base = self.url.to_string();
        let base = base.trim_end_matches('/');
        let error_body: ErrorBody = serde_json::from_slice(body).map_err(|_| {
            let meaning = match status {
                StatusCode::BAD_GATEWAY | StatusCode::GATEWAY_TIMEOUT => {
                    "so it seems to be a proxy that cannot reach the rack"
                }
                _ => "but it does not seem to be modrack",
            };
            Exit::Unreachable.because(format!("{base} answered {status}, {meaning}"))
        })?;
        self.show(&error_body, |_| String::new())?;
        let (exit, hint) = match status.as_u16() {
            401 | 403 => (Exit::Unauthorized, Some(token_hint(token_error))),
            502 | 504 => (Exit::Device, None),
            _ => (Exit::Refused, None),
        };
        let why = lines(error_body.problems.into_iter().chain([error_body.error]).chain(hint));
        Err(exit.because(why.trim_end()))
    }

    /// Sends a request with a body of bytes, and parses the JSON answer.
    pub fn ask<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &[u8],
    ) -> anyhow::Result<T> {
        serde_json::from_slice(&self.exchange(method, path, body)?).map_err(|error| {
            let error = escaped(&error.to_string());
            anyhow::anyhow!(
                "{} gave an answer that this version of modrack cannot read: {error}",
                self.url
            )
        })
    }

    /// Sends a GET, and parses the JSON answer.
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        self.ask(Method::GET, path, &[])
    }

    /// Sends a request with a JSON body, and parses the JSON answer.
    pub fn change<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> anyhow::Result<T> {
        self.ask(method, path, &serde_json::to_vec(body)?)
    }

    /// Prints `value` as JSON with `--json`, and otherwise prints what `text` makes of it.
    pub fn show<T: Serialize>(
        &self,
        value: &T,
        text: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        print(if self.json { serde_json::to_string_pretty(value)? + "\n" } else { text(value) })
    }

    /// Prints the answer to a change.
    pub fn show_done(&self, done: Done) -> anyhow::Result<()> {
        self.show(&done, |Done { done }| lines([done]))
    }
}

/// The message for a request that got no answer. If the request was a change and may have reached
/// the rack, the message says so.
fn no_answer_message(url: &str, error: &ureq::Error, changes: bool) -> String {
    if let ureq::Error::Io(error) = error
        && let Some(why) = trust::explain(error)
    {
        return format!("no secure connection to {url}: {why}");
    }
    let never_sent = match error {
        ureq::Error::Io(error) => error.kind() == std::io::ErrorKind::ConnectionRefused,
        ureq::Error::HostNotFound | ureq::Error::Timeout(ureq::Timeout::Connect) => true,
        _ => false,
    };
    let doubt = if changes && !never_sent { "; the change may have been made" } else { "" };
    format!("no answer from {url}: {error}{doubt}; check that the rack is running, and --url")
}

fn token_hint(token_error: Option<anyhow::Error>) -> String {
    let cause = token_error.map(|error| format!("{error:#}; ")).unwrap_or_default();
    format!("{cause}name this rack's token with --token-file or --state-dir")
}
