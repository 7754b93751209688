//! The routes that show a port's traffic and its recent faults.

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::{StreamExt, stream};

use super::AdminState;
use super::access::Permission;
use super::server::KeepOpen;
use crate::api::{RecentFaults, TrafficEntry};
use crate::http::extract::PathParams;
use crate::http::{ApiError, ApiResult, port_named};

/// The port's frames and events from now on, as one JSON object on each line
#[utoipa::path(get, path = "/api/v1/modules/{name}/ports/{port}/traffic",
    params(("name" = String, Path), ("port" = String, Path)),
    responses((status = 200, body = TrafficEntry, content_type = "application/x-ndjson")))]
pub(super) async fn traffic(
    State(admin): State<AdminState>,
    Extension(keep_open): Extension<KeepOpen>,
    Extension(permission): Extension<Permission>,
    PathParams((name, port)): PathParams<(String, String)>,
) -> Result<Response, ApiError> {
    let module = admin.module(&name)?;
    port_named(&module.view(), &port)?;
    let viewer = module
        .view_traffic(&port)
        .map_err(|why| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, why))?;
    let lines = stream::unfold((viewer, keep_open), async |(mut viewer, keep_open)| {
        // Give other tasks a turn now and then. One read from the port can yield a hundred frames,
        // and the supervisor runs on this thread too.
        tokio::task::coop::consume_budget().await;
        let entry = viewer.next().await?;
        let line = serde_json::to_string(&TrafficEntry::new(viewer.time_of(&entry), entry));
        Some((line.map(|line| line + "\n"), (viewer, keep_open)))
    });
    let headers = [
        (header::CONTENT_TYPE, "application/x-ndjson"),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // Without this, nginx holds the lines back until it has a buffer full of them.
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, Body::from_stream(lines.take_until(permission.revoked()))).into_response())
}

/// The port's last few errors, with their bytes
#[utoipa::path(get, path = "/api/v1/modules/{name}/ports/{port}/faults",
    params(("name" = String, Path), ("port" = String, Path)),
    responses((status = 200, body = RecentFaults)))]
pub(super) async fn faults(
    State(admin): State<AdminState>,
    PathParams((name, port)): PathParams<(String, String)>,
) -> ApiResult<RecentFaults> {
    let faults = port_named(&admin.module(&name)?.view(), &port)?.stats.faults.latest();
    Ok(Json(RecentFaults { faults: faults.iter().map(|fault| (&**fault).into()).collect() }))
}
