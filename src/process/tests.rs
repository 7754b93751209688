//! Tests that a stalled module thread is reported. They need real threads, and therefore real time.

use std::sync::mpsc;
use std::time::Duration;

use modrack_actors::store::OpenedStore;
use modrack_protocol::models::esi::EsiCard;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::admin;
use crate::configuration::Settings;
use crate::credentials::CredentialStore;
use crate::reload::{ReloadError, Reloader, StartOptions};
use crate::systemd::rack_answers;

async fn get(address: std::net::SocketAddr, path: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let request = format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).await.unwrap();
    reply
}

async fn until_health_is(address: std::net::SocketAddr, status: &str) {
    let wait = async {
        while &get(address, "/healthz").await[9..12] != status {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait).await.unwrap();
}

#[test]
fn a_paused_thread_shows_in_the_probes_the_metrics_the_status_and_the_watchdog() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("rack.toml");
    std::fs::write(&file, "modules.a.model = 'esi-062-10'\nmodules.b.model = 'mvi56-mcm'").unwrap();
    actix::System::new().block_on(async {
        let store = OpenedStore::open(folder.path()).unwrap();
        let options = StartOptions { arbiters: 2, ..StartOptions::default() };
        let (owner, reloader) = Reloader::start_rack(store, &file, options).await.unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let credentials = CredentialStore::open(&Settings::default(), folder.path()).unwrap();
        actix::spawn(admin::serve(listener, owner.rack().clone(), reloader, credentials));

        let (resume, resumed) = mpsc::channel::<()>();
        let module = owner.rack().module("a").unwrap();
        let pause =
            move |_: &mut EsiCard, _: &mut modrack_protocol::module::backplane::CardContext| {
                resumed.recv()
            };
        actix::spawn(async move { module.with_card(pause).await });
        until_health_is(address, "503").await;
        assert_eq!(owner.rack().stalled_modules(), ["a"]);
        owner.rack().probe().await.unwrap();
        assert!(!rack_answers(owner.rack()).await, "the watchdog must not be fed");
        for (path, says) in [
            ("/healthz", "a: its thread does not answer"),
            ("/readyz", "a: its thread does not answer"),
            ("/metrics", "modrack_module_up{module=\"a\"} 0"),
            ("/metrics", "modrack_module_up{module=\"b\"} 1"),
            ("/api/v1/rack", "\"modules_up\":1"),
            ("/api/v1/modules/a", "its thread does not answer"),
        ] {
            let reply = get(address, path).await;
            assert!(reply.contains(says), "{path}: {reply}");
        }

        drop(resume);
        until_health_is(address, "200").await;
        assert!(rack_answers(owner.rack()).await, "the watchdog must be fed again");
        assert!(get(address, "/metrics").await.contains("modrack_module_up{module=\"a\"} 1"));
        owner.shut_down().await.unwrap();
    });
}

#[test]
fn a_module_or_an_endpoint_that_cannot_be_started_fails_the_reload() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("rack.toml");
    let one = "modules.a.model = 'esi-062-10'\n";
    let two = format!("{one}modules.b.model = 'mvi56-mcm'\n");
    std::fs::write(&file, one).unwrap();
    actix::System::new().block_on(async {
        let store = OpenedStore::open(folder.path()).unwrap();
        let options = StartOptions { arbiters: 1, ..StartOptions::default() };
        let (owner, reloader) = Reloader::start_rack(store, &file, options).await.unwrap();
        let (resume, resumed) = mpsc::channel::<()>();
        let (pausing, paused) = tokio::sync::oneshot::channel();
        let module = owner.rack().module("a").unwrap();
        let pause =
            move |_: &mut EsiCard, _: &mut modrack_protocol::module::backplane::CardContext| {
                pausing.send(()).unwrap();
                resumed.recv()
            };
        actix::spawn(async move { module.with_card(pause).await });
        paused.await.unwrap();

        let listen = TcpListener::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap();
        let link = format!("modules.b.backplane = {{ link = 'ethernet-ip', listen = '{listen}' }}");
        std::fs::write(&file, format!("{two}{link}")).unwrap();
        // The only thread that runs modules stands still, so the timeouts can be virtual.
        tokio::time::pause();
        let reloaded = reloader.reload().await;
        tokio::time::resume();
        let Err(ReloadError::Failed(steps)) = reloaded else { panic!("{reloaded:?}") };
        let endpoint = format!("the EtherNet/IP endpoint at {listen} could not be started");
        assert_eq!(steps, [&endpoint, "module b: it could not be started on its thread"]);
        assert!(!reloader.status.valid.get() && owner.rack().module("b").is_err());

        drop(resume);
        std::fs::write(&file, two).unwrap();
        reloader.reload().await.unwrap();
        assert!(reloader.status.valid.get() && owner.rack().module("b").is_ok());
        owner.shut_down().await.unwrap();
    });
}
