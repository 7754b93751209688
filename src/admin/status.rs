//! The routes that read the status and the registers.

use std::ops::Range;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::future::join_all;
use modrack_actors::{ModuleHandle, Readings, clock};
use serde::Deserialize;
use tokio::time::timeout;
use utoipa::IntoParams;

use super::AdminState;
use super::status_builder::{StatusBuilder, age};
use crate::api::*;
use crate::http::extract::{PathParams, QueryParams};
use crate::http::{ApiError, ApiResult, port_named};

/// How long a status waits for an actor. If the actor is hung, the status is given without that
/// actor's part.
const ACTOR_TIMEOUT: Duration = Duration::from_secs(1);

/// Checks that `count` items from `start` lie inside the module's database. `per_word` is 1 if the
/// items are registers, and 16 if they are bits.
pub fn checked_range(
    module: &ModuleHandle,
    start: u32,
    count: usize,
    per_word: usize,
) -> Result<Range<usize>, ApiError> {
    let size = module.view().config.model.map().size * per_word;
    let start = start as usize;
    let what = if per_word == 1 { "register" } else { "bit" };
    match start.saturating_add(count) {
        _ if count == 0 => Err(ApiError::invalid(format!("name at least one {what}"))),
        end if end <= size => Ok(start..end),
        end => Err(ApiError::invalid(format!(
            "{what} {} lies outside the module's database, which ends at {}",
            end - 1,
            size - 1
        ))),
    }
}

/// The rack, its configuration and its store
#[utoipa::path(get, path = "/api/v1/rack", responses((status = 200, body = RackStatus)))]
pub(super) async fn rack(State(admin): State<AdminState>) -> Json<RackStatus> {
    let store_problem = timeout(ACTOR_TIMEOUT, admin.rack.store_problem()).await;
    let config = &admin.reloader.status;
    let store = admin.rack.store_stats();
    let now = clock::now();
    let notices = [
        (config.from_store.get(), "running on the last good configuration, not on the files"),
        (config.incomplete.get(), crate::reload::PARTLY_IN_FORCE),
        (!admin.rack.stalled_modules().is_empty(), "a thread that runs modules does not answer"),
        (config.needs_restart.get(), "the files have a setting that needs a process restart"),
    ];
    let mut problems: Vec<_> =
        notices.into_iter().filter(|(is, _)| *is).map(|(_, text)| text.to_owned()).collect();
    problems.extend(config.problems.borrow().iter().cloned());
    problems.extend(store_problem.unwrap_or_else(|_| Some("the store does not answer".into())));
    problems.extend(admin.credentials.current().notices());
    let modules = admin.rack.modules();
    Json(RackStatus {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        uptime_seconds: (now - admin.started).as_secs_f64(),
        modules: modules.len(),
        modules_up: modules.values().filter(|module| module.is_up()).count(),
        read_only: config.read_only.get(),
        problems,
        configuration: ConfigurationStatus {
            valid: config.valid.get(),
            from_store: config.from_store.get(),
            needs_restart: config.needs_restart.get(),
            reloads: config.reloads.total(),
            refusals: config.refusals.total(),
            failures: config.failures.total(),
            applied_age_seconds: age(&config.applied, now),
        },
        store: StoreStatus {
            healthy: store.healthy.get(),
            damaged: store.damaged.get(),
            unsaved_records: store.unsaved_records.get(),
            saved_age_seconds: age(&store.last_saved, now),
        },
    })
}

/// The module's points and held registers, or `None` if the module does not answer in time.
async fn readings(module: &ModuleHandle) -> Option<Readings> {
    timeout(ACTOR_TIMEOUT, module.points_with_reasons()).await.ok()?.ok()
}

/// The module's status now. With `full`, it also lists each command.
pub fn describe(handle: &ModuleHandle, full: bool, readings: Option<&Readings>) -> ModuleStatus {
    StatusBuilder { handle, view: &handle.view(), now: clock::now(), full }.module(readings)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct ModulesQuery {
    /// Add each command and each point.
    #[serde(default)]
    full: bool,
}

/// Every module, with its link, ports and slaves
#[utoipa::path(get, path = "/api/v1/modules", params(ModulesQuery),
    responses((status = 200, body = ModuleList)))]
pub(super) async fn modules(
    State(admin): State<AdminState>,
    QueryParams(ModulesQuery { full }): QueryParams<ModulesQuery>,
) -> Result<Response, ApiError> {
    let modules = admin.rack.modules();
    let points = join_all(modules.values().filter(|_| full).map(readings)).await;
    // A large rack takes a while to encode, so this is kept off the thread that also runs the
    // supervisor and the store.
    let encode = move || {
        let modules = modules.values().enumerate().map(|(index, module)| {
            describe(module, full, points.get(index).and_then(Option::as_ref))
        });
        Json(ModuleList { modules: modules.collect() }).into_response()
    };
    tokio::task::spawn_blocking(encode).await.map_err(ApiError::internal)
}

/// One module, with its commands and points
#[utoipa::path(get, path = "/api/v1/modules/{name}", params(("name" = String, Path)),
    responses((status = 200, body = ModuleStatus)))]
pub(super) async fn module(
    State(admin): State<AdminState>,
    PathParams(name): PathParams<String>,
) -> ApiResult<ModuleStatus> {
    let module = admin.module(&name)?;
    Ok(Json(describe(&module, true, readings(&module).await.as_ref())))
}

/// One port, with its slaves and commands
#[utoipa::path(get, path = "/api/v1/modules/{name}/ports/{port}",
    params(("name" = String, Path), ("port" = String, Path)),
    responses((status = 200, body = PortStatus)))]
pub(super) async fn port(
    State(admin): State<AdminState>,
    PathParams((name, port)): PathParams<(String, String)>,
) -> ApiResult<PortStatus> {
    let handle = &admin.module(&name)?;
    let view = &handle.view();
    let port = port_named(view, &port)?;
    Ok(Json(StatusBuilder { handle, view, now: clock::now(), full: true }.port(&port)))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct RegistersQuery {
    /// The first register. The default is 0.
    start: Option<u32>,
    /// How many registers to read. The default is 10.
    count: Option<u32>,
}

/// Read registers as unsigned numbers. All of them are read at the same moment
#[utoipa::path(get, path = "/api/v1/modules/{name}/registers",
    params(("name" = String, Path), RegistersQuery), responses((status = 200, body = Registers)))]
pub(super) async fn registers(
    State(admin): State<AdminState>,
    PathParams(name): PathParams<String>,
    QueryParams(window): QueryParams<RegistersQuery>,
) -> ApiResult<Registers> {
    let module = admin.module(&name)?;
    let start = window.start.unwrap_or(0);
    let words = checked_range(&module, start, window.count.unwrap_or(10) as usize, 1)?;
    Ok(Json(Registers { start, values: module.read(words).await? }))
}
