//! Starting each contender, on a core of its own.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use ng911_interop_tests::{Process, free_port, ng911_beside};
use tokio::sync::OnceCell;

use crate::Rig;
use crate::meter::{self, CLIENT_CORE, SERVER_CORE};
use crate::servers::Kind;

pub(crate) struct Server {
    pub(crate) port: u16,
    process: Process,
    /// Listed at first use, when Kamailio has started its children.
    family: OnceCell<Vec<u32>>,
}

impl Server {
    /// The microseconds of CPU that it spends on each of the `count` things that `work` asks of it.
    pub(crate) async fn cost(
        &self,
        count: usize,
        work: impl Future<Output = Result<()>>,
    ) -> Result<f64> {
        let family = self
            .family
            .get_or_try_init(async || meter::family(self.process.id()))
            .await?;
        let before = meter::cpu(family)?;
        work.await?;
        Ok(meter::micros(meter::cpu(family)? - before) / count as f64)
    }

    pub(crate) fn memory(&self) -> Result<f64> {
        meter::memory(self.process.id())
    }
}

impl Rig {
    pub(crate) fn rust(&self, kind: Kind, flags: &str) -> Result<Server> {
        self.rust_in(&own_folder()?, kind, flags)
    }

    /// As [`rust`](Self::rust), from the build in `folder`.
    pub(crate) fn rust_in(&self, folder: &Path, kind: Kind, flags: &str) -> Result<Server> {
        let port = free_port()?;
        let arguments = format!("serve {kind:?} {port} {flags}");
        self.start(&folder.join("ng911-bench"), &arguments, port)
    }

    /// `protocol` is `http` or `sip`.
    pub(crate) fn gateway(&self, protocol: &str, upstream: SocketAddr) -> Result<Server> {
        self.gateway_in(&own_folder()?, protocol, upstream)
    }

    /// As [`gateway`](Self::gateway), from the build in `folder`.
    pub(crate) fn gateway_in(
        &self,
        folder: &Path,
        protocol: &str,
        upstream: SocketAddr,
    ) -> Result<Server> {
        let route = if protocol == "http" {
            "path = '/'"
        } else {
            "uri = 'urn:service:sos'"
        };
        let whoami = if protocol == "http" {
            "whoami = '/whoami'"
        } else {
            ""
        };
        let template = include_str!("../fixtures/gateway.toml").replace("PROTOCOL", protocol);
        let template = template.replace("ROUTE", route).replace("WHOAMI", whoami);
        let program = ng911_beside(folder.join("ng911-bench"))?;
        self.configured(&program, "gateway --config FILE", &template, upstream)
    }

    /// `extra` goes into the `location` that proxies.
    pub(crate) fn nginx(&self, upstream: SocketAddr, extra: &str) -> Result<Server> {
        let template = include_str!("../fixtures/nginx.conf").replace("EXTRA", extra);
        self.configured(
            "nginx".as_ref(),
            "-p . -e stderr -c FILE",
            &template,
            upstream,
        )
    }

    /// `mode` is `http` or `tcp`.
    pub(crate) fn haproxy(&self, mode: &str, upstream: SocketAddr) -> Result<Server> {
        let server = self.pki().get("server")?;
        self.lab.write(
            "server-and-key.pem",
            server.chain_pem() + &server.key_pem()?,
        )?;

        let template = include_str!("../fixtures/haproxy.cfg").replace("MODE", mode);
        self.configured("haproxy".as_ref(), "-db -f FILE", &template, upstream)
    }

    pub(crate) fn kamailio(&self, upstream: SocketAddr) -> Result<Server> {
        let template = include_str!("../fixtures/kamailio.cfg");
        self.configured(
            "kamailio".as_ref(),
            "-f FILE -DD -E -Y . -m 256",
            template,
            upstream,
        )
    }

    /// The gateway and Kamailio, each as a stateless proxy that record-routes.
    pub(crate) fn edge_proxies(&self, upstream: SocketAddr) -> Result<[Server; 2]> {
        let gateway = ng911_beside(std::env::current_exe()?)?;
        let ours = include_str!("../fixtures/gateway-edge.toml");
        let theirs = include_str!("../fixtures/kamailio.cfg");

        Ok([
            self.configured(&gateway, "gateway --config FILE", ours, upstream)?,
            self.configured(
                "kamailio".as_ref(),
                "-A AS_EDGE -f FILE -DD -E -Y . -m 256",
                theirs,
                upstream,
            )?,
        ])
    }

    fn configured(
        &self,
        program: &Path,
        arguments: &str,
        template: &str,
        upstream: SocketAddr,
    ) -> Result<Server> {
        let port = free_port()?;
        let text = template
            .replace("PORT", &port.to_string())
            .replace("UPSTREAM", &upstream.to_string())
            .replace("FOLDER", &self.lab.path().to_string_lossy());
        let file = format!("{port}.conf");
        self.lab.write(&file, text)?;
        self.start(program, &arguments.replace("FILE", &file), port)
    }

    fn start(&self, program: &Path, arguments: &str, port: u16) -> Result<Server> {
        meter::pin(&[SERVER_CORE])?;
        let process = self.lab.start(program, arguments);
        meter::pin(&[CLIENT_CORE])?;
        Ok(Server {
            process: process?.listening(port)?,
            port,
            family: OnceCell::new(),
        })
    }
}

fn own_folder() -> Result<PathBuf> {
    let mut path = std::env::current_exe()?;
    path.pop();
    Ok(path)
}
