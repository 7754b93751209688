//! The rack: the supervisor, and the handle through which the program drives it.

mod arbiters;
mod backup;
mod boots;
mod endpoints;
mod steps;
mod supervisor;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use modrack_protocol::basics::BootKind;
use modrack_protocol::counters::Counter;
use modrack_protocol::module::ModuleConfig;
use modrack_protocol::module::memory::RecordChanges;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

use crate::messages::{FindModule, RequestError};
use crate::module::{ModuleHandle, RackServices};
use crate::store::{self, NotSaved, OpenedStore, Owner, StoreFactory, StoreStats};
use crate::supervision::{
    ActorSlot, Child, Handle, LivenessProbe, Unavailable, retry_across_restart,
};
pub use backup::find_invalid_page;
pub use boots::{BootError, BootRequest, BootRequests, Booted, RunningBoot};
use endpoints::Endpoints;
pub use steps::IncompleteChange;
use supervisor::{Supervisor, SupervisorFactory};

/// Reads one module's configuration from the files again, for a boot. It may block. `None` keeps
/// the configuration that the module has.
pub type ReadModuleConfig = Arc<dyn Fn(&str) -> Option<Arc<ModuleConfig>> + Send + Sync>;

/// The rack's modules at one moment, by name.
pub type Modules = Arc<BTreeMap<String, ModuleHandle>>;

/// What [`RackOwner::start`] needs besides the store.
pub struct RackOptions {
    /// The number of threads to spread the modules over. With 0, they run on the caller's thread.
    pub arbiters: usize,
    /// Reads a module's configuration from the files again, before each boot.
    pub reread: ReadModuleConfig,
}

/// Lets a route look a module up in the same list that the program sees.
fn find_module_in(modules: watch::Receiver<Modules>) -> FindModule {
    Arc::new(move |name| modules.borrow().get(name).map(|module| module.published.clone()))
}

/// A handle to the running rack, for any thread.
#[derive(Clone)]
pub struct Rack {
    pub(crate) supervisor: Handle<Supervisor>,
    pub(crate) services: RackServices,
    modules: watch::Receiver<Modules>,
    restarts: Arc<Counter>,
    endpoint_restarts: Arc<Counter>,
    boots: mpsc::UnboundedSender<BootRequest>,
}

/// Owns a running rack. Use [`Self::shut_down`] to stop the rack and save its latest changes.
pub struct RackOwner {
    rack: Rack,
    supervisor: Child,
    store: Child,
    booting: Option<BootTask>,
}

/// The task that carries out the rack's boots. It ends with the rack.
struct BootTask(JoinHandle<()>);

impl Drop for BootTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl RackOwner {
    /// Starts an empty rack. Call it within an actix system, or a `LocalSet` if it has no arbiters.
    pub fn start(store: OpenedStore, options: RackOptions) -> Self {
        let (mut owner, requests) = Self::start_with_boot_requests(store, options.arbiters);
        owner.serve_boots(boots::serve_with(options.reread, owner.rack.clone(), requests));
        owner
    }

    /// Like [`Self::start`], for a program that decides by itself which configuration each boot
    /// takes. It must carry out every request, in work that it gives to [`Self::serve_boots`].
    pub fn start_with_boot_requests(store: OpenedStore, arbiters: usize) -> (Self, BootRequests) {
        let (boots, requests) = mpsc::unbounded_channel();
        let store_slot = ActorSlot::new();
        let supervisor_slot = ActorSlot::<Supervisor>::new();
        // Modules come with the first `apply`, which sets the real interval.
        let save_every = watch::Sender::new(Duration::MAX);
        let modules = watch::Sender::new(Modules::default());
        let endpoints = Endpoints::default();
        let services = RackServices {
            supervisor: supervisor_slot.handle().recipient(),
            store: store_slot.handle(),
            store_stats: store.stats(),
            save_every: save_every.subscribe(),
            endpoints: endpoints.handles.subscribe(),
            find_module: find_module_in(modules.subscribe()),
        };
        let rack = Rack {
            supervisor: supervisor_slot.handle(),
            services: services.clone(),
            modules: modules.subscribe(),
            restarts: Arc::default(),
            endpoint_restarts: endpoints.restarts.clone(),
            boots: boots.clone(),
        };
        let store = store_slot.start(StoreFactory::new(store));
        let factory = SupervisorFactory::new(
            arbiters,
            boots,
            services,
            save_every,
            modules,
            endpoints,
            rack.restarts.clone(),
        );
        (Self { rack, supervisor: supervisor_slot.start(factory), store, booting: None }, requests)
    }

    /// Runs `work` until the rack is shut down or dropped.
    pub fn serve_boots(&mut self, work: impl Future<Output = ()> + 'static) {
        self.booting = Some(BootTask(crate::runtime::spawn(work)));
    }

    /// The handle to the rack. Clone it to use it on another thread.
    pub fn rack(&self) -> &Rack {
        &self.rack
    }

    /// Stops every module and closes the store. An error means that some changes are not on disk.
    pub async fn shut_down(self) -> Result<(), NotSaved> {
        drop(self.booting);
        let save_every = *self.rack.services.save_every.borrow();
        let stopped = self.rack.apply_and_report(Vec::new(), save_every).await;
        let closed = retry_across_restart(|| self.rack.services.store.ask(store::Close)).await;
        self.supervisor.stop().await;
        self.store.stop().await;
        crate::serial::all_closed().await;
        stopped.map_err(|incomplete| NotSaved(incomplete.to_string()))?;
        closed.unwrap_or_else(|error| Err(NotSaved(error.to_string())))
    }
}

impl Rack {
    /// Makes `modules` the rack's modules, touching only those that differ. `save_every` is the
    /// time between two periodic saves.
    ///
    /// An error means that some step failed. Use [`Self::apply_and_report`] to learn which.
    pub async fn apply(
        &self,
        modules: Vec<Arc<ModuleConfig>>,
        save_every: Duration,
    ) -> Result<(), Unavailable> {
        self.apply_and_report(modules, save_every).await.map_err(|_| Unavailable)
    }

    /// Like [`Self::apply`], and names each step that failed or timed out.
    pub async fn apply_and_report(
        &self,
        modules: Vec<Arc<ModuleConfig>>,
        save_every: Duration,
    ) -> Result<(), IncompleteChange> {
        let message = || supervisor::Apply { modules: modules.clone(), save_every };
        let applied = retry_across_restart(|| self.supervisor.ask(message())).await;
        applied.map_err(|error| IncompleteChange(vec![format!("the supervisor: {error}")]))?
    }

    /// The modules that the rack has now.
    pub fn modules(&self) -> Modules {
        self.modules.borrow().clone()
    }

    /// A receiver that is woken whenever modules are added or removed, or their files'
    /// configuration changes.
    pub fn watch_modules(&self) -> watch::Receiver<Modules> {
        self.modules.clone()
    }

    /// The module of that name.
    pub fn module(&self, name: &str) -> Result<ModuleHandle, RequestError> {
        self.modules.borrow().get(name).cloned().ok_or(RequestError::NoSuchModule)
    }

    /// The names of the modules whose thread has stopped answering.
    pub fn stalled_modules(&self) -> Vec<String> {
        let modules = self.modules();
        let stalled = modules.iter().filter(|(_, module)| module.is_stalled());
        stalled.map(|(name, _)| name.clone()).collect()
    }

    /// Boots a module, and returns once it has booted. [`Self::boot_and_report`] gives more detail.
    pub async fn boot(&self, module: &str, kind: BootKind) -> Result<(), RequestError> {
        match self.boot_and_report(module, kind).await {
            Ok(_) => Ok(()),
            Err(BootError::NoSuchModule) => Err(RequestError::NoSuchModule),
            Err(_) => Err(Unavailable.into()),
        }
    }

    /// Whether the supervisor answers.
    pub async fn probe(&self) -> Result<(), Unavailable> {
        self.supervisor.ask(LivenessProbe(None)).await
    }

    /// How many times the supervisor has been restarted after a failure.
    pub fn supervisor_restarts(&self) -> u64 {
        self.restarts.total()
    }

    /// How many times the EtherNet/IP endpoints have been restarted after a failure, in total.
    pub fn endpoint_restarts(&self) -> u64 {
        self.endpoint_restarts.total()
    }

    /// The store's health and counters.
    pub fn store_stats(&self) -> &StoreStats {
        &self.services.store_stats
    }

    /// What is wrong with the store, if anything.
    pub async fn store_problem(&self) -> Option<String> {
        self.services
            .store
            .ask(store::GetStatus)
            .await
            .unwrap_or_else(|error| Some(error.to_string()))
    }

    /// Stores records that belong to no module.
    pub fn save(&self, changes: RecordChanges) {
        self.services.store.tell(store::Save { owner: Owner::Rack, changes, synced: None });
    }

    /// Stores records, and returns once the store holds them. It does not wait for the disk.
    pub async fn hand_to_store(
        &self,
        owner: Owner,
        changes: RecordChanges,
    ) -> Result<(), Unavailable> {
        let save = || store::Save { owner: owner.clone(), changes: changes.clone(), synced: None };
        retry_across_restart(|| self.services.store.ask(save())).await
    }
}
