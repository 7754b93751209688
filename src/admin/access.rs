//! Access control: which requests need which token, and for how long a request stays allowed.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::sync::watch;

use super::AdminState;
use super::handshake::Encryption;
use crate::api::is_loopback_name;
use crate::credentials::{Credentials, Https, Role};
use crate::http::ApiError;

/// The routes that need no token, even when the server does not listen on loopback.
const OPEN_ROUTES: [&str; 3] = ["/metrics", "/healthz", "/readyz"];
/// The routes that change nothing, but that the read token does not open. A backup has the text of
/// the configuration, which may hold a secret, and reloads wait while it is taken.
const FULL_TOKEN_ROUTES: [&str; 1] = ["/api/v1/backup"];
/// A header whose name starts with one of these was added by a proxy.
const FORWARDING_HEADERS: [&str; 12] = [
    "forwarded",
    "x-forwarded",
    "x-original-",
    "x-real-ip",
    "via",
    "client-ip",
    "x-client-ip",
    "x-cluster-client-ip",
    "true-client-ip",
    "cf-connecting-ip",
    "x-envoy-",
    "tailscale-",
];

fn is_forwarding(name: &HeaderName) -> bool {
    let name = name.as_str().replace('_', "-");
    FORWARDING_HEADERS.iter().any(|start| name.starts_with(start))
}

/// What a request shows that decides whether it is allowed.
struct AccessRequest {
    encryption: Encryption,
    /// The server listens on loopback, and the request shows no sign of a proxy.
    seems_local: bool,
    has_loopback_host: bool,
    /// The token that the client sent.
    given: Option<Vec<u8>>,
    /// The role that a token must have for this method and route.
    needs: Role,
    /// Whether the method is one that changes nothing.
    only_reads: bool,
    is_open_route: bool,
}

impl AccessRequest {
    fn of(request: &Request, on_loopback: bool) -> Self {
        let headers = request.headers();
        let path = request.uri().path();
        let only_reads = request.method().is_safe();
        let mut hosts = headers.get_all(header::HOST).iter();
        let read_token_is_enough = only_reads && !FULL_TOKEN_ROUTES.contains(&path);
        Self {
            encryption: request.extensions().get().copied().unwrap_or(Encryption::None),
            seems_local: on_loopback && !headers.keys().any(is_forwarding),
            has_loopback_host: hosts.all(|host| host.to_str().is_ok_and(is_loopback_name)),
            given: token_in(request),
            needs: if read_token_is_enough { Role::Read } else { Role::Full },
            only_reads,
            is_open_route: only_reads && OPEN_ROUTES.contains(&path),
        }
    }

    /// Decides whether the request may go ahead. Without a token that is good enough, it may only
    /// read: any route if it comes from this machine, and otherwise only the `OPEN_ROUTES`.
    fn authorize(&self, credentials: &Credentials) -> Result<(), ApiError> {
        self.check_encryption(&credentials.https)?;
        let role = self.given.as_ref().and_then(|given| credentials.tokens.role_of(given));
        if role == Some(Role::Full) || role == Some(self.needs) {
            return Ok(());
        }
        let is_local = self.seems_local && !credentials.behind_proxy;
        let is_open = if is_local { self.only_reads } else { self.is_open_route };
        // A web site can point its own name at 127.0.0.1 (DNS rebinding), and then read from the
        // rack through a browser on this machine. The browser still sends that name as the `Host`.
        if is_open && (!is_local || self.has_loopback_host) {
            return Ok(());
        }
        let forbidden = |why| Err(ApiError::new(StatusCode::FORBIDDEN, why));
        let why = if role.is_some() {
            return forbidden("this is the read token, and this request needs the full token");
        } else if is_open {
            return forbidden(
                "without the token, the Host must be localhost or a loopback address",
            );
        } else if credentials.tokens.full.is_none() {
            "the rack has no token; its log says why"
        } else if self.given.is_some() {
            "the token is wrong"
        } else {
            "this needs the token of the rack; an HTTP client sends it as \
             `Authorization: Bearer TOKEN`"
        };
        Err(ApiError::new(StatusCode::UNAUTHORIZED, why))
    }

    /// Refuses plain HTTP while HTTPS is on, even on a connection that was opened before.
    fn check_encryption(&self, https: &Https) -> Result<(), ApiError> {
        match (self.encryption, https) {
            (Encryption::None, Https::On(_) | Https::NoCertificate(_)) => Err(ApiError::invalid(
                "this port speaks HTTPS only; write https:// in place of http://",
            )),
            // No client can tell who it is talking to, so none should be led to send a token.
            (Encryption::Placeholder, _) if !self.is_open_route => Err(ApiError::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "the rack has no usable certificate; its log says why",
            )),
            _ => Ok(()),
        }
    }
}

/// The token in a request's `Authorization` header.
fn token_in(request: &Request) -> Option<Vec<u8>> {
    let value = request.headers().get(header::AUTHORIZATION)?.to_str().ok()?;
    let (scheme, given) = value.split_once(' ')?;
    let given = match scheme.to_ascii_lowercase().as_str() {
        "bearer" => given.into(),
        "basic" if takes_basic(request) => password(given.trim()),
        _ => return None,
    };
    Some(given.trim_ascii().to_vec())
}

/// Whether this request may give the token as a Basic password. Only a GET may, because a browser
/// sends saved Basic credentials by itself, even with a form that another site submits.
fn takes_basic(request: &Request) -> bool {
    request.method() == Method::GET
}

/// The password in Basic credentials; the user name is ignored. Malformed credentials give an empty
/// password, which matches no token.
fn password(credentials: &str) -> Vec<u8> {
    let pair = BASE64_STANDARD.decode(credentials).unwrap_or_default();
    pair.splitn(2, |&byte| byte == b':').nth(1).unwrap_or_default().to_vec()
}

/// The permission of a request that was allowed. A stream or a console keeps it, and ends when it
/// is revoked.
#[derive(Clone)]
pub struct Permission {
    request: Arc<AccessRequest>,
    client: Option<SocketAddr>,
    credentials: watch::Receiver<Arc<Credentials>>,
}

impl Permission {
    /// Waits until the same request would be refused, as when its token has been replaced.
    pub async fn revoked(mut self) {
        self.credentials.wait_for(|now| self.request.authorize(now).is_err()).await.ok();
        let client = self.client.map(|client| client.to_string());
        tracing::info!(client, "a client no longer has access, so its stream is closed");
    }
}

/// The response to a refused request. For a GET it has a Basic challenge, which makes a browser ask
/// for the password.
fn refuse(refusal: ApiError, request: &Request) -> Response {
    let mut response = refusal.into_response();
    if response.status() == StatusCode::UNAUTHORIZED && takes_basic(request) {
        let challenge = HeaderValue::from_static("Basic realm=\"modrack\"");
        response.headers_mut().append(header::WWW_AUTHENTICATE, challenge);
    }
    response
}

/// The middleware that checks every request, and gives an allowed one its [`Permission`].
pub(super) async fn guard(
    State(admin): State<AdminState>,
    mut request: Request,
    next: Next,
) -> Response {
    let asked = AccessRequest::of(&request, admin.on_loopback);
    if let Err(refusal) = asked.authorize(&admin.credentials.current()) {
        return refuse(refusal, &request);
    }
    let permission = Permission {
        request: Arc::new(asked),
        client: request.extensions().get().copied(),
        credentials: admin.credentials.subscribe(),
    };
    request.extensions_mut().insert(permission);
    next.run(request).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::credentials::Tokens;

    fn with_token(token: &str) -> Credentials {
        let tokens = Tokens { full: Some(token.into()), read: None };
        Credentials { tokens, ..Credentials::default() }
    }

    fn status(token: &Credentials, on_loopback: bool, line: &str, authorization: &str) -> u16 {
        let (method, path) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(path).header("host", "rack.test");
        let request = request.header("authorization", authorization).body(().into()).unwrap();
        let outcome = AccessRequest::of(&request, on_loopback).authorize(token);
        outcome.map_or_else(|error| error.status.as_u16(), |()| 200)
    }

    #[test]
    fn off_loopback_only_the_probes_are_open() {
        let token = with_token("secret");
        for (line, expected) in [
            ("GET /metrics", 200),
            ("GET /healthz", 200),
            ("HEAD /readyz", 200),
            ("POST /metrics", 401),
            ("GET /api/v1/modules", 401),
            ("GET /", 401),
            ("GET /page/main.js", 401),
            ("GET /unknown", 401),
        ] {
            assert_eq!(status(&token, false, line, "Bearer secre"), expected, "{line}");
            assert_eq!(status(&token, false, line, "bearer secret"), 200, "{line}");
        }
    }

    #[test]
    fn a_basic_password_allows_reads_but_no_changes() {
        let token = with_token("se:cret");
        let basic = |pair: &str| format!("Basic {}", BASE64_STANDARD.encode(pair));
        for right in [":se:cret", "anyone:se:cret"].map(basic) {
            assert_eq!(status(&token, false, "GET /", &right), 200);
            for line in ["POST /-/reload", "PUT /", "DELETE /"] {
                assert_eq!(status(&token, false, line, &right), 401, "{line}");
                assert_eq!(status(&token, true, line, &right), 401, "{line}");
            }
        }
        for wrong in [basic("se:cret"), basic(":"), basic("secret"), "Basic se:cret".into()] {
            assert_eq!(status(&token, false, "GET /", &wrong), 401, "{wrong}");
        }
    }

    #[test]
    fn a_browser_is_asked_for_the_password() {
        let request = Request::new(().into());
        let refusal = AccessRequest::of(&request, false).authorize(&with_token("secret"));
        let response = refuse(refusal.unwrap_err(), &request);
        let challenges = Vec::from_iter(response.headers().get_all(header::WWW_AUTHENTICATE));
        assert_eq!(challenges, ["Bearer", "Basic realm=\"modrack\""]);
    }

    #[test]
    fn a_rack_without_a_token_refuses_every_change() {
        assert_eq!(status(&Credentials::default(), true, "POST /-/reload", "Bearer "), 401);
    }
}
