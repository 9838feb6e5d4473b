//! The gateway and Kamailio, as processes.

use std::net::SocketAddr;

use ng911_interop_tests::{Lab, Process, free_port, ng911_beside};
use ng911_testkit::{KeyKind, TestPki};
use ng911_tls::Ng911Tls;

pub(crate) fn lab() -> Lab {
    Lab::new(
        TestPki::options().key_kind(KeyKind::P256),
        &["psap", "esrp", "bcf", "revoked", "responder"],
    )
    .unwrap()
}

pub(crate) fn tls(lab: &Lab, name: &str) -> Ng911Tls {
    lab.pki
        .tls(&lab.pki.get(name).unwrap())
        .unwrap()
        .build()
        .unwrap()
}

pub(crate) fn free_address() -> SocketAddr {
    ([127, 0, 0, 1], free_port().unwrap()).into()
}

pub(crate) struct Gateway {
    pub(crate) outside: SocketAddr,
    pub(crate) inside: SocketAddr,
    pub(crate) outbound: SocketAddr,
    file: String,
    process: Option<Process>,
}

impl Gateway {
    /// With the credential `name`. `remote` is the value of that key for an outbound port, and
    /// `extra` holds more tables.
    pub(crate) fn start(
        lab: &Lab,
        name: &str,
        upstream: SocketAddr,
        remote: Option<&str>,
        extra: &str,
    ) -> Self {
        let [outside, inside, outbound] = [(); 3].map(|()| free_address());
        let mut config = format!(
            "[trust]\nanchors = ['root.pem']\n\
             [identity]\ncertificate = '{name}.pem'\nkey = '{name}.key'\n\
             [revocation]\ncache_dir = 'cache-{name}'\n\
             [admin]\nlisten = '127.0.0.1:0'\n\
             [[sip]]\nlisten = '{outside}'\nupstream = '{upstream}'\nadvertise = '{outside}'\ninside = '{inside}'\n\
             [[sip.route]]\nmethods = ['INVITE']\nany_role = ['ESRP']\n\
             [[sip.route]]\nmethods = ['SUBSCRIBE']\nevent = 'presence'\nany_role = ['ESRP']\n{extra}\n"
        );
        if let Some(remote) = remote {
            config += &format!(
                "[[outbound_sip]]\nlisten = '{outbound}'\nremote = {remote}\nadvertise = '{outside}'\nany_role = ['PSAP']\n"
            );
        }

        let file = format!("gateway-{}.toml", outside.port());
        lab.write(&file, config).unwrap();
        let mut gateway = Self {
            outside,
            inside,
            outbound,
            file,
            process: None,
        };
        gateway.restart(lab);
        gateway
    }

    /// Kills it, with no chance to drain, and starts it again.
    pub(crate) fn restart(&mut self, lab: &Lab) {
        if let Some(old) = self.process.take() {
            old.signal("KILL").unwrap();
        }
        let program = ng911_beside(env!("CARGO_BIN_EXE_sample-psap")).unwrap();
        let mut process = lab
            .start(program, &format!("gateway --config {}", self.file))
            .unwrap();
        process.word_after("\"admin\" address=").unwrap();
        self.process = Some(process);
    }

    pub(crate) fn log(&self) -> String {
        self.process.as_ref().unwrap().log()
    }
}

/// A drain would wait for answers from the test, which is waiting here.
impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(process) = &self.process {
            _ = process.signal("KILL");
        }
    }
}

pub(crate) struct Kamailio {
    pub(crate) tcp: SocketAddr,
    pub(crate) tls: SocketAddr,
    flags: String,
    process: Option<Process>,
}

impl Kamailio {
    pub(crate) fn start(lab: &Lab, with_tls: bool) -> Self {
        let (tcp, tls, folder) = (free_address(), free_address(), lab.path().to_str().unwrap());
        let config = include_str!("../../fixtures/kamailio-plain.cfg")
            .replace("TCP_PORT", &tcp.port().to_string())
            .replace("TLS_PORT", &tls.port().to_string())
            .replace("FOLDER", folder);
        let path = lab.write("kamailio.cfg", config).unwrap();

        let define = if with_tls { "-A WITH_TLS" } else { "" };
        let flags = format!(
            "-f {} -DD -E --atexit=no -Y {folder} -w {folder} {define}",
            path.display()
        );
        let mut kamailio = Self {
            tcp,
            tls,
            flags,
            process: None,
        };
        kamailio.restart(lab);
        kamailio
    }

    pub(crate) fn restart(&mut self, lab: &Lab) {
        drop(self.process.take());
        let process = lab.start("kamailio", &self.flags).unwrap();
        self.process = Some(process.listening(self.tcp.port()).unwrap());
    }
}
