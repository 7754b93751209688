//! Prometheus metrics, read from the rack's own counters at each scrape.
//!
//! The `prometheus` crate's metric vectors are not used. They hash label values with no separator,
//! so module `m1`, port `12` would share a series with module `m11`, port `2`. Collecting the
//! samples here avoids that, and the series of a removed module disappear by themselves.

mod blocked;
mod credentials;
mod families;
mod module;
mod panics;
mod point;
mod port;
mod rack;
mod text;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use modrack_actors::{Rack, Readings, clock};
use prometheus::TextEncoder;
use prometheus::core::Collector;
use prometheus::process_collector::ProcessCollector;

use crate::reload::Reloader;
use families::MetricFamilies;
pub use panics::count_panics;

/// How long a scrape waits for a module's points. If the module's shard is hung, the scrape goes
/// ahead without those points.
const SHARD_TIMEOUT: Duration = Duration::from_secs(1);

fn collect(rack: &Rack, reloader: &Reloader, points: &[Readings]) -> MetricFamilies {
    let mut families = MetricFamilies::default();
    let now = clock::now();
    rack::collect(&mut families, rack, reloader, now);
    if let Some(store) = reloader.credentials.get() {
        credentials::collect(&mut families, &store.current());
    }
    for handle in rack.modules().values() {
        let view = handle.view();
        module::collect(&mut families, handle, &view);
        for port in view.ports.iter().filter(|port| port.config.enabled) {
            port::collect(&mut families, &view, port, now);
        }
    }
    for readings in points {
        point::collect(&mut families, readings);
    }
    families
}

/// The text of `/metrics`.
pub async fn scrape(rack: Rack, reloader: Arc<Reloader>) -> anyhow::Result<String> {
    let modules = rack.modules();
    let with_points = modules.values().filter(|module| !module.view().config.points.is_empty());
    let points =
        join_all(with_points.map(|module| tokio::time::timeout(SHARD_TIMEOUT, module.points())))
            .await;
    // Leave out the modules that timed out or gave an error.
    let points: Vec<_> = points.into_iter().flatten().flatten().collect();
    let encode = move || {
        let mut text = collect(&rack, &reloader, &points).into_text();
        TextEncoder::new()
            .encode_utf8(&ProcessCollector::for_self().collect(), &mut text)
            .map(|()| text)
    };
    Ok(tokio::task::spawn_blocking(encode).await??)
}
