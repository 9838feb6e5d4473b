use std::path::PathBuf;

use ng911_gateway::{Config, Gateway};
use serde_json::json;

use crate::files::Passwords;
use crate::log::Log;
use crate::process::{self, Signal, Signals};
use crate::service_manager::{State, notify};
use crate::{Answer, show};

/// Run the sidecar. SIGHUP or a changed file reloads it, and SIGTERM drains it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 gateway --config /etc/ng911/gateway.toml --check")]
pub(crate) struct Flags {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Only read the file and the credentials, and print the routes and any warnings.
    #[arg(long)]
    check: bool,
    /// With --check, print one object. Otherwise log as JSON, whatever the file says.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    passwords: Passwords,
}

impl Flags {
    pub(crate) fn run(self) -> Answer {
        let (config, warnings) = self.passwords.unlock(|password| {
            let config = Config::load(&self.config, password)?;
            let warnings = config.check()?;
            Ok((config, warnings))
        })?;
        if !self.check {
            let _log = Log::start(config.log_level(), self.json || config.logs_json())?;
            return process::block_on(serve(config));
        }
        let routes = config.to_string();
        if self.json {
            show::json(
                &json!({ "routes": routes.lines().collect::<Vec<_>>(), "warnings": warnings, "suggestions": config.suggestions() }),
            )?;
        } else {
            warnings.iter().for_each(show::warn);
            config.suggestions().iter().for_each(show::suggest);
            show::print(routes)?;
        }
        Ok(true)
    }
}

async fn serve(config: Config) -> Answer {
    let (version, fips) = (env!("CARGO_PKG_VERSION"), ng911_tls::is_fips());
    tracing::info!(version, fips, "starting");

    if let Err(error) = rlimit::increase_nofile_limit(1 << 20) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
    let mut signals = Signals::new()?;
    let gateway = Gateway::start(config).await?;
    Log::export_metrics();
    notify(State::Ready);

    while signals.next().await == Signal::Reload {
        // It logs the outcome.
        _ = gateway.reload().await;
    }

    notify(State::Stopping);
    tracing::info!("draining; stop again to end at once");
    tokio::select! {
        () = gateway.shutdown() => {}
        () = async { while signals.next().await == Signal::Reload {} } => {}
    }
    Ok(true)
}
