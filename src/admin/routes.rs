//! Every route, and the OpenAPI document that describes them.

use axum::http::{Method, StatusCode};
use axum::middleware::{from_fn, from_fn_with_state};
use axum::routing::{MethodRouter, delete, get, post, put};
use axum::{Json, Router};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{self, ContentBuilder, Ref, ResponseBuilder};
use utoipa::{Modify, OpenApi};

use super::{
    AdminState, access, audit, changes, console, locate, one_off, overview, page, probes, server,
    status, stored, traffic,
};
use crate::api::ErrorBody;
use crate::http::ApiError;
use crate::models::{ApiRoute, FAMILIES};

/// The routes that do not belong to a model family.
fn table() -> Vec<(&'static str, MethodRouter<AdminState>)> {
    vec![
        ("/metrics", get(probes::metrics)),
        ("/healthz", get(probes::health)),
        ("/readyz", get(probes::readiness)),
        ("/-/reload", post(changes::reload)),
        ("/api/v1/openapi.json", get(document)),
        ("/api/v1/rack", get(status::rack)),
        ("/api/v1/overview", get(overview::overview)),
        ("/api/v1/modules", get(status::modules)),
        ("/api/v1/modules/{name}", get(status::module)),
        ("/api/v1/modules/{name}/registers", get(status::registers).put(changes::write_registers)),
        ("/api/v1/modules/{name}/locate", get(locate::locate)),
        ("/api/v1/modules/{name}/bits", put(changes::write_bits)),
        ("/api/v1/modules/{name}/boot", post(changes::boot)),
        ("/api/v1/modules/{name}/console", post(console::open)),
        ("/api/v1/modules/{name}/ports/{port}", get(status::port)),
        ("/api/v1/modules/{name}/ports/{port}/send", post(one_off::send)),
        ("/api/v1/modules/{name}/ports/{port}/trigger", post(changes::trigger)),
        ("/api/v1/modules/{name}/ports/{port}/units/{unit}", put(changes::switch_unit)),
        ("/api/v1/modules/{name}/ports/{port}/traffic", get(traffic::traffic)),
        ("/api/v1/modules/{name}/ports/{port}/faults", get(traffic::faults)),
        ("/api/v1/backup", get(stored::backup)),
        ("/api/v1/restore", post(stored::restore)),
        ("/api/v1/stored", get(stored::list)),
        ("/api/v1/stored/{name}", delete(stored::purge)),
    ]
}

fn model_routes() -> impl Iterator<Item = ApiRoute> {
    FAMILIES.iter().filter_map(|family| family.api).flat_map(|api| (api.routes)())
}

#[derive(OpenApi)]
#[openapi(
    paths(
        probes::metrics, probes::health, probes::readiness, document,
        overview::overview, locate::locate,
        status::rack, status::modules, status::module, status::port, status::registers,
        changes::reload, changes::write_registers, changes::write_bits, changes::boot,
        changes::trigger, changes::switch_unit, one_off::send,
        traffic::traffic, traffic::faults,
        console::open,
        stored::backup, stored::restore, stored::list, stored::purge,
    ),
    components(schemas(ErrorBody)),
    modifiers(&ModelRoutes, &SharedParts),
)]
struct Document;

/// Adds the routes of each model family.
struct ModelRoutes;

impl Modify for ModelRoutes {
    fn modify(&self, document: &mut openapi::OpenApi) {
        for api in FAMILIES.iter().filter_map(|family| family.api) {
            document.merge((api.document)());
        }
    }
}

/// Adds what all operations share: the token, and the body of an error response.
struct SharedParts;

impl Modify for SharedParts {
    fn modify(&self, document: &mut openapi::OpenApi) {
        let mut bearer = Http::new(HttpAuthScheme::Bearer);
        let read_token = "The rack's token. Its read token also opens every GET but the backup";
        bearer.description = Some(read_token.to_owned());
        let bearer = SecurityScheme::Http(bearer);
        document.components.get_or_insert_default().add_security_scheme("token", bearer);
        let token = SecurityRequirement::new("token", [""; 0]);
        let body = ContentBuilder::new().schema(Some(Ref::from_schema_name("ErrorBody"))).build();
        let refusal = ResponseBuilder::new().description("Refused or failed, with the cause");
        let refusal = refusal.content("application/json", body).build();
        for item in document.paths.paths.values_mut() {
            // A change always needs the token. A GET can do without it on loopback.
            let optional = vec![SecurityRequirement::default(), token.clone()];
            let changes = [&mut item.put, &mut item.post, &mut item.delete];
            let changes = changes.map(|operation| (operation, vec![token.clone()]));
            for (operation, security) in changes.into_iter().chain([(&mut item.get, optional)]) {
                let Some(operation) = operation else { continue };
                operation.security = Some(security);
                operation.responses.responses.insert("default".into(), refusal.clone().into());
            }
        }
    }
}

/// This OpenAPI document
#[utoipa::path(get, path = "/api/v1/openapi.json", responses((status = 200, body = Object)))]
async fn document() -> Json<openapi::OpenApi> {
    Json(Document::openapi())
}

/// All routes with their middleware. A request passes the layers from last to first, so the audit
/// log also records the requests that the access check refuses.
pub fn router(admin: AdminState) -> Router {
    let add = |router: Router<AdminState>, (path, methods)| router.route(path, methods);
    let of_models =
        model_routes().map(|(path, methods)| (path, methods.with_state(admin.rack.clone())));
    let routes = table().into_iter().chain(of_models).fold(page::files(), add);
    routes
        .fallback(async || ApiError::missing("no such route; see /api/v1/openapi.json"))
        .method_not_allowed_fallback(async |method: Method| {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route takes no {method}"))
        })
        .layer(from_fn(server::deadline))
        .layer(from_fn_with_state(admin.clone(), access::guard))
        .layer(from_fn_with_state(admin.clone(), audit::record))
        .with_state(admin)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// This test compares only the paths. A test in `tests/rack/api.rs` compares their methods.
    #[test]
    fn the_document_and_the_router_have_the_same_paths() {
        let mut routed: BTreeSet<_> =
            table().into_iter().map(|(path, _)| path.to_owned()).collect();
        routed.extend(model_routes().map(|(path, _)| path.to_owned()));
        assert_eq!(routed, Document::openapi().paths.paths.into_keys().collect());
    }

    /// A client generator names its classes after the tags. A route's tag is the name of its
    /// handler's module unless it states one, so moving a handler could change it.
    #[test]
    fn the_document_keeps_its_released_tags() {
        let document = serde_json::to_value(Document::openapi()).unwrap();
        let paths = document["paths"].as_object().unwrap().values();
        let operations = paths.flat_map(|path| path.as_object().unwrap().values());
        let tags: BTreeSet<_> =
            operations.filter_map(|operation| operation["tags"][0].as_str()).collect();
        let released = "changes console message one_off page probes status stored traffic";
        assert_eq!(tags, released.split(' ').collect());
    }
}
