use std::collections::HashSet;
use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use ng911_tls::pki::Escaped;
use ng911_tls::{BlockList, FileWatch, Password, ReloadCause};
use parking_lot::Mutex;
use tokio::task::spawn_blocking;
use tokio_util::task::TaskTracker;

use crate::config::{Config, Fixed};
use crate::context::{Common, Loaded};
use crate::error::Error;
use crate::listener::{Bound, Running};
use crate::plan::{ListenerKind, Plan, Socket};
use crate::{admin, sip};

/// A failure may mend with no change to the files that are watched: a new one may arrive.
const RETRY: Duration = Duration::from_secs(3);

/// A running gateway. It reloads when its files change, and starts to drain when it is dropped.
pub struct Gateway(Arc<Inner>);

struct Inner {
    path: PathBuf,
    password: Option<Password>,
    fixed: Fixed,
    common: Arc<Common>,
    tasks: TaskTracker,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    listeners: Vec<Running>,
    edges: sip::Edges,
    files: FileWatch,
    block_list: BlockList,
}

impl Gateway {
    /// Reads the credentials and starts to listen.
    ///
    /// With an `[admin]` section, this installs the process's `metrics` recorder.
    pub async fn start(config: Config) -> Result<Self, Error> {
        let (path, password) = (config.path.clone(), config.password.clone());
        blocking(move || {
            admin::prepare(&config.plans);
            let tls = config.builder.clone().build()?;
            let common = Arc::new(Common::new(tls, config.fixed.limits()));
            let (tasks, state) = (TaskTracker::new(), Mutex::default());
            let inner = Arc::new(Inner {
                path,
                password,
                fixed: config.fixed.clone(),
                common,
                tasks,
                state,
            });
            let mut state = inner.state.lock();
            let prepared = state.prepare(&config.plans, &inner.common)?;
            state.files = FileWatch::new(config.files.clone(), RETRY);
            inner.install(&mut state, config, prepared);
            drop(state);
            tokio::spawn(watch(Arc::downgrade(&inner)));
            Ok(Self(inner))
        })
        .await
    }

    /// Where the listeners of one section of the file are bound, such as `"http"`, in its order.
    pub fn addresses(&self, section: &str) -> Vec<SocketAddr> {
        let listeners = &self.0.state.lock().listeners;
        listeners
            .iter()
            .filter(|l| l.kind.section() == section)
            .map(|l| l.address)
            .collect()
    }

    /// Reads every file again, and logs the outcome. After an error, only the block list and the
    /// CRLs may have changed.
    pub async fn reload(&self) -> Result<(), Error> {
        let inner = self.0.clone();
        blocking(move || inner.reload(&mut inner.state.lock(), false)).await
    }

    /// Stops listening, and waits for what is under way, for `shutdown_grace` at most.
    pub async fn shutdown(self) {
        self.0.common.stopping.cancel();
        self.0
            .state
            .lock()
            .listeners
            .retain(|listener| listener.kind == ListenerKind::Admin);
        self.0.tasks.close();
        self.0.tasks.wait().await;
    }
}

impl fmt::Debug for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Gateway").field(&self.0.path).finish()
    }
}

impl Inner {
    fn reload(&self, state: &mut State, is_retry: bool) -> Result<(), Error> {
        if self.common.stopping.is_cancelled() {
            return Err(Error::Stopped);
        }

        state.files.attempt(SystemTime::now());
        let outcome = self.try_reload(state, is_retry);

        match &outcome {
            Ok(()) => tracing::info!(target: "ng911::gateway", "reloaded"),
            Err(error) => {
                let error = Escaped(error).to_string();
                let last_failure = self.common.loaded.lock().failure.replace(error.clone());
                if !is_retry || last_failure.as_ref() != Some(&error) {
                    tracing::error!(target: "ng911::gateway", "keeping the old configuration: {error}");
                }
                reload_gauge().set(1);
            }
        }
        outcome
    }

    /// All that can fail comes before the first change, except that new blocks apply: a broken key must
    /// not keep a stolen one in.
    fn try_reload(&self, state: &mut State, is_retry: bool) -> Result<(), Error> {
        let mut config = Config::load(&self.path, self.password.clone())?;
        if !is_retry {
            self.common
                .tls
                .set_block_list(state.block_list.clone().and(config.block_list.clone()));
        }

        let left_out = config.fixed.changes_from(&self.fixed);
        if !left_out.is_empty() {
            config.builder.check()?;
            let keys = left_out.join(", ");
            config
                .warnings
                .push(format!("these changes need a restart: {keys}"));
        }

        let prepared = state.prepare(&config.plans, &self.common)?;
        self.common.tls.replace_sources(config.builder.clone())?;
        admin::prepare(&config.plans);
        self.install(state, config, prepared);
        Ok(())
    }

    fn install(&self, state: &mut State, config: Config, prepared: Prepared) {
        let description = config.to_string();
        let known: HashSet<_> = self.common.loaded.lock().warnings.iter().cloned().collect();
        for warning in &config.warnings {
            if !known.contains(warning) {
                tracing::warn!(target: "ng911::gateway", "{}", Escaped(warning));
            }
        }

        let mut old = std::mem::take(&mut state.listeners);
        for (plan, socket) in config.plans.into_iter().zip(prepared.sockets) {
            if let Some(socket) = socket {
                let running = socket.serve(plan, &self.common, &prepared.edges, &self.tasks);
                state.listeners.push(running);
            } else if let Some(index) = old.iter().position(|running| running.socket == plan.socket)
            {
                old[index].set_rules(plan.rules);
                state.listeners.push(old.swap_remove(index));
            }
        }

        state.edges = prepared.edges;
        state.files.succeed(config.files);
        state.block_list = config.block_list;

        // Last, so that the status page never lists a route that is not yet in force.
        drop(old);
        *self.common.loaded.lock() = Loaded {
            description,
            warnings: config.warnings,
            failure: None,
        };
        reload_gauge().set(0);
    }
}

/// What a configuration needs that can fail.
struct Prepared {
    /// One for each plan, and none for a listener that goes on as it is.
    sockets: Vec<Option<Bound>>,
    edges: sip::Edges,
}

impl State {
    fn prepare(&self, plans: &[Plan], common: &Common) -> Result<Prepared, Error> {
        let running_at = |socket| {
            self.listeners
                .iter()
                .find(|running| running.socket == socket)
        };

        let mut sockets = Vec::new();
        for Plan { socket, kind, .. } in plans {
            sockets.push(match running_at(*socket) {
                Some(running) if running.kind == *kind => None,
                predecessor => {
                    let bound = Bound::new(socket.address, predecessor);
                    Some(bound.map_err(|error| Error::Listen(socket.address, error))?)
                }
            });
        }

        // With port 0, the address is known only now.
        let address_of = |socket: Socket| {
            let index = plans.iter().position(|plan| plan.socket == socket);
            let bound = index
                .and_then(|index| sockets[index].as_ref())
                .map(Bound::address);
            bound
                .or(running_at(socket).map(|running| running.address))
                .unwrap_or(socket.address)
        };
        let edges = self
            .edges
            .for_plans(plans, address_of, common)
            .map_err(Error::EdgeProxy)?;
        Ok(Prepared { sockets, edges })
    }
}

fn reload_gauge() -> metrics::Gauge {
    metrics::gauge!("ng911_reload_failed", "of" => "configuration")
}

/// Reloads once changed files have stood still from one look to the next.
async fn watch(gateway: Weak<Inner>) {
    loop {
        tokio::time::sleep(FileWatch::POLL_INTERVAL).await;
        let Some(inner) = gateway.upgrade() else {
            return;
        };

        // `reload` logs the outcome.
        _ = blocking(move || {
            let mut state = inner.state.lock();
            match state.files.poll(SystemTime::now()) {
                Some(cause) => inner.reload(&mut state, cause == ReloadCause::Retry),
                None => Ok(()),
            }
        })
        .await;
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    spawn_blocking(work).await.unwrap_or(Err(Error::Stopped))
}
