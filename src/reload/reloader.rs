//! The [`Reloader`], and the steps by which it reloads the whole rack.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use modrack_actors::runtime::run_blocking;
use modrack_actors::store::Owner;
use modrack_actors::trace::Trace;
use modrack_actors::{Rack, clock, runtime, simulation};
use modrack_protocol::counters::Flag;
use modrack_protocol::module::ModuleConfig;
use tokio::sync::{Semaphore, watch};

use super::last_good::RunningText;
use super::listeners;
use super::lock::{ConfigGuard, ConfigLock, LoadedFiles};
use super::plan::{ReloadPlan, RunningConfig};
use super::status::{ConfigStatus, ReloadError};
use crate::configuration::{RackConfig, Settings};
use crate::credentials::CredentialStore;
use crate::input::{Problem, Severity};
use crate::systemd;

/// How many reloads and dry runs may be waiting or running at once. Any more are refused.
const MAX_WAITING_RELOADS: usize = 64;

/// What the modules were last given.
pub(super) struct AppliedConfig {
    /// The rack's settings. Those that need a restart keep the value that they had at the start.
    pub settings: Settings,
    pub text: RunningText,
    pub includes: Vec<PathBuf>,
}

impl AppliedConfig {
    pub fn new(config: &RackConfig, text: RunningText) -> Self {
        Self { settings: config.settings.clone(), text, includes: config.includes.clone() }
    }
}

/// Puts the files in force in a running rack.
pub struct Reloader {
    pub(super) rack: Rack,
    pub(super) config_lock: ConfigLock,
    pub(super) in_force: watch::Sender<AppliedConfig>,
    /// Whether the rack is the whole process, in which case systemd is told about its reloads.
    pub(crate) is_service: Flag,
    /// The tokens and the certificate, if the rack has an admin server.
    pub(crate) credentials: OnceLock<Arc<CredentialStore>>,
    /// Why the admin server is not listening, while it is not.
    pub(crate) admin_problem: watch::Sender<Option<String>>,
    /// Each reload or dry run holds one permit until it ends.
    waiting: Arc<Semaphore>,
    /// The state of the configuration, for the status page and the metrics.
    pub status: ConfigStatus,
}

impl Reloader {
    pub(super) fn new(rack: Rack, config_lock: ConfigLock, in_force: AppliedConfig) -> Self {
        let status = ConfigStatus::default();
        status.read_only.set(in_force.settings.read_only);
        Self {
            rack,
            config_lock,
            in_force: watch::Sender::new(in_force),
            is_service: Flag::default(),
            credentials: OnceLock::new(),
            admin_problem: watch::Sender::default(),
            waiting: Arc::new(Semaphore::new(MAX_WAITING_RELOADS)),
            status,
        }
    }

    /// The rack that this configures.
    pub fn rack(&self) -> &Rack {
        &self.rack
    }

    /// How often the files have been parsed since the rack started.
    pub fn parses(&self) -> u64 {
        self.config_lock.parses()
    }

    /// Waits until no reload, boot or restore is running. None starts until the guard is dropped.
    pub async fn lock_configuration(&self) -> ConfigGuard<'_> {
        self.config_lock.acquire().await
    }

    /// The earlier name of [`Self::lock_configuration`].
    #[deprecated(note = "use `lock_configuration`")]
    pub async fn take_turn(&self) -> ConfigGuard<'_> {
        self.lock_configuration().await
    }

    /// Tells systemd that the rack is running, with a summary of the state of its configuration.
    pub(crate) async fn tell_systemd_ready(&self) {
        let mut parts = vec![self.status.summary(self.rack.modules().len())];
        // These problems can close the API, so `modrack status` may be unable to show them.
        parts.extend(self.admin_problem.borrow().clone());
        parts.extend(self.credentials.get().into_iter().flat_map(|it| it.current().notices()));
        systemd::ready(&parts.join("; ")).await;
    }

    /// What a reload would do now. It changes nothing.
    pub async fn dry_run(self: &Arc<Self>) -> Result<ReloadPlan, ReloadError> {
        let reloader = self.clone();
        self.run_detached(async move {
            let mut guard = reloader.lock_configuration().await;
            Ok(reloader.prepare(&mut guard).await?.1)
        })
        .await
    }

    /// Reads the files again, and puts them in force.
    pub async fn reload(self: &Arc<Self>) -> Result<ReloadPlan, ReloadError> {
        let reloader = self.clone();
        self.run_detached(
            async move { Ok(reloader.reload_if(|_, _| true).await?.unwrap_or_default()) },
        )
        .await
    }

    /// Runs `work` as a task of its own. If a client hangs up, its request is dropped, and that
    /// must not release the lock in the middle of a parse or a change.
    async fn run_detached(
        &self,
        work: impl Future<Output = Result<ReloadPlan, ReloadError>> + Send + 'static,
    ) -> Result<ReloadPlan, ReloadError> {
        let counted = self.waiting.clone().try_acquire_owned().map_err(|_| {
            let why = format!("{MAX_WAITING_RELOADS} reloads are waiting already; try again later");
            ReloadError::Busy(why)
        })?;
        let work = async move {
            let _counted = counted;
            work.await
        };
        let task = if simulation::is_active() { runtime::spawn(work) } else { tokio::spawn(work) };
        task.await.map_err(|panic| ReloadError::Failed(vec![panic.to_string()]))?
    }

    /// Reads the files, and reloads if `wanted` accepts the configuration and its plan. Returns
    /// `None` if it does not.
    pub(super) async fn reload_if(
        &self,
        wanted: impl FnOnce(&RackConfig, &ReloadPlan) -> bool,
    ) -> Result<Option<ReloadPlan>, ReloadError> {
        let mut guard = self.lock_configuration().await;
        if self.is_service.get() {
            systemd::reloading().await;
        }
        let reload = self.read_and_apply(&mut guard, wanted);
        let outcome = Trace::always("reload", None).run(reload).await;
        match &outcome {
            Ok(_) => {}
            Err(ReloadError::Failed(failures)) => self.status.note_failure(failures),
            Err(refused) => {
                for problem in refused.problems() {
                    tracing::error!("{problem}");
                }
                tracing::error!("the reload was refused, and nothing has changed");
                self.status.note_files_not_used(refused.problems());
                self.status.refusals.bump();
            }
        }
        if self.is_service.get() {
            self.tell_systemd_ready().await;
        }
        outcome
    }

    async fn read_and_apply(
        &self,
        guard: &mut ConfigGuard<'_>,
        wanted: impl FnOnce(&RackConfig, &ReloadPlan) -> bool,
    ) -> Result<Option<ReloadPlan>, ReloadError> {
        let (files, plan) = Trace::current().child("read files").run(self.prepare(guard)).await?;
        if !wanted(&files.config, &plan) {
            Trace::current().end_as("skipped", false);
            return Ok(None);
        }
        // The plan is logged first, so that a change appears in the log before any write it starts.
        plan.log("reload");
        self.status.from_store.set(false);
        self.apply(&files.config, RunningText::of(&files)).await?;
        self.status.note_files_in_force();
        self.status.reloads.bump();
        tracing::info!(changes = plan.steps.len(), "reloaded");
        Ok(Some(plan))
    }

    /// Reads the files and plans the reload. The files' own warnings come first in the plan.
    async fn prepare(
        &self,
        guard: &mut ConfigGuard<'_>,
    ) -> Result<(Arc<LoadedFiles>, ReloadPlan), ReloadError> {
        let files = guard.read().await?;
        let RackConfig { settings, modules, warnings, .. } = &files.config;
        let mut plan = self.plan(settings.clone(), modules.clone()).await?;
        plan.warnings.splice(..0, warnings.iter().map(ToString::to_string));
        plan.warnings.extend(self.check_credentials(settings).await?);
        Ok((files, plan))
    }

    /// Refuses settings that newly name an unusable token or certificate file, which would lock the
    /// user out. Returns the other problems of those files as warnings, so that a bad certificate
    /// does not hold up a change to a module.
    async fn check_credentials(&self, settings: &Settings) -> Result<Vec<String>, ReloadError> {
        let Some(credentials) = self.credentials.get() else { return Ok(Vec::new()) };
        let old = self.in_force.borrow().settings.clone();
        let mut refusals = Vec::new();
        let mut warnings = Vec::new();
        for found in credentials.check(settings).await.map_err(ReloadError::Busy)? {
            if found.problem.is_error() && found.credential.has_moved(&old, settings) {
                refusals.push(found.problem.to_string());
            } else {
                warnings.push(Problem { severity: Severity::Warning, ..found.problem }.to_string());
            }
        }
        if refusals.is_empty() { Ok(warnings) } else { Err(ReloadError::Refused(refusals)) }
    }

    /// What would change if the rack had these settings and modules. It is refused if one of the
    /// listeners that it would open cannot be bound.
    pub(super) async fn plan(
        &self,
        settings: Settings,
        modules: Vec<Arc<ModuleConfig>>,
    ) -> Result<ReloadPlan, ReloadError> {
        let old_settings = self.in_force.borrow().settings.clone();
        let handles = self.rack.modules();
        let stored = self.rack.stored().await;
        let stored = stored.map_err(|error| ReloadError::Busy(format!("the store: {error}")))?;
        let plan = move || {
            let files: Vec<_> = handles.values().map(|module| module.file()).collect();
            let unbindable = listeners::unbindable(&files, &modules);
            if !unbindable.is_empty() {
                return Err(ReloadError::Refused(unbindable));
            }
            let running = handles.iter().map(|(name, module)| {
                let in_force = module.view().config.clone();
                (name.clone(), RunningConfig { file: module.file(), in_force })
            });
            Ok(ReloadPlan::new(&old_settings, running.collect(), &settings, &modules, &stored))
        };
        run_blocking(plan).await.map_err(ReloadError::refused)?
    }

    /// Makes `config` the configuration of the whole rack.
    pub(super) async fn apply(
        &self,
        config: &RackConfig,
        text: RunningText,
    ) -> Result<(), ReloadError> {
        let RackConfig { settings, modules, warnings, .. } = config;
        for warning in warnings {
            tracing::warn!("{warning}");
        }
        // The status says "read-only" only while that is true of every module.
        if !settings.read_only {
            self.status.read_only.set(false);
        }
        let credentials_applied = match self.credentials.get() {
            Some(credentials) => credentials.apply(settings).await,
            None => Ok(()),
        };
        let applied = self.rack.apply_and_report(modules.clone(), settings.save_every).await;
        self.record_applied(config, text);
        applied.map_err(|incomplete| ReloadError::Failed(incomplete.0))?;
        self.status.read_only.set(settings.read_only);
        credentials_applied.map_err(|why| ReloadError::Failed(vec![why]))?;
        self.keep_as_last_good().await
    }

    /// Records that the modules have been given `config`, whether or not all have confirmed it.
    pub(super) fn record_applied(&self, config: &RackConfig, text: RunningText) {
        self.in_force.send_modify(|in_force| {
            in_force.settings.take_live(&config.settings);
            in_force.text = text;
            in_force.includes.clone_from(&config.includes);
            self.status.needs_restart.set(in_force.settings != config.settings);
        });
    }

    /// Stores the running text as the last good configuration. Call this only when every module has
    /// confirmed the configuration that it was given.
    pub(super) async fn keep_as_last_good(&self) -> Result<(), ReloadError> {
        self.status.applied.set(clock::now());
        let text = self.in_force.borrow().text.clone();
        let failed = |why: String| {
            ReloadError::Failed(vec![format!("the last good configuration was not stored: {why}")])
        };
        let records = run_blocking(move || text.to_records()).await;
        let records = records.map_err(|panic| failed(panic.to_string()))?;
        self.rack.hand_to_store(Owner::Rack, records).await.map_err(|why| failed(why.to_string()))
    }
}
