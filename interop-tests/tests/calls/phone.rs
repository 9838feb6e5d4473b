//! baresip, worked through its control port. Its settings only choose addresses and silent audio.

use std::net::SocketAddr;

use ng911_interop_tests::{Lab, Process};
use ng911_testkit::soon;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::stack::free_address;

pub(crate) struct Phone {
    pub(crate) address: SocketAddr,
    control: BufReader<TcpStream>,
    process: Process,
}

impl Phone {
    /// With `outbound`, it sends its calls there.
    pub(crate) async fn start(lab: &Lab, outbound: Option<SocketAddr>) -> Self {
        // It also takes the next port, for TLS.
        let pairs = std::iter::repeat_with(|| (free_address(), free_address()));
        let (address, _) = pairs
            .take(100)
            .find(|(a, b)| a.port() + 1 == b.port())
            .unwrap();
        let (control, folder) = (free_address(), format!("baresip-{}", address.port()));

        let config = format!(
            "sip_listen {address}\nnet_interface 127.0.0.1\nctrl_tcp_listen {control}\n\
             audio_source aubridge,a\naudio_player aubridge,a\naudio_alert aubridge,b\n\
             module_path /usr/lib/baresip/modules\nmodule g711.so\nmodule aubridge.so\n\
             module_app account.so\nmodule_app menu.so\nmodule_app presence.so\nmodule_app ctrl_tcp.so\n"
        );
        let outbound = outbound
            .map(|at| format!(";outbound=\"sip:{at};transport=tcp\""))
            .unwrap_or_default();
        std::fs::create_dir(lab.path().join(&folder)).unwrap();
        lab.write(&format!("{folder}/config"), config).unwrap();
        lab.write(
            &format!("{folder}/accounts"),
            format!("<sip:sos@127.0.0.1;transport=tcp>;regint=0{outbound}\n"),
        )
        .unwrap();

        // Its trace of SIP messages is buffered unless it goes to a terminal.
        let mut process = lab
            .start("stdbuf", &format!("-oL baresip -4 -s -f {folder}"))
            .unwrap();
        process.word_after("baresip is ready").unwrap();
        let control = BufReader::new(TcpStream::connect(control).await.unwrap());
        Self {
            address,
            control,
            process,
        }
    }

    pub(crate) fn uri(&self) -> String {
        format!("sip:sos@{};transport=tcp", self.address)
    }

    pub(crate) async fn press(&mut self, command: &str, parameter: &str) {
        let json = format!(r#"{{"command":"{command}","params":"{parameter}"}}"#);
        self.control
            .write_all(format!("{}:{json},", json.len()).as_bytes())
            .await
            .unwrap();
    }

    /// Waits for an event, such as `CALL_ESTABLISHED`, and gives it.
    pub(crate) async fn sees(&mut self, event: &str) -> String {
        loop {
            let mut length = Vec::new();
            soon(self.control.read_until(b':', &mut length))
                .await
                .unwrap();
            let length: usize = str::from_utf8(&length)
                .unwrap()
                .trim_end_matches(':')
                .parse()
                .unwrap();
            let mut json = vec![0; length + 1];
            soon(self.control.read_exact(&mut json)).await.unwrap();

            let json = String::from_utf8(json).unwrap();
            if json.contains(&format!(r#""type":"{event}""#)) {
                return json;
            }
        }
    }

    /// The SIP messages that it has received, by its own trace.
    pub(crate) fn received(&self) -> Vec<String> {
        // Its audio thread writes whole lines, which may fall in the middle of the trace.
        let log = self.process.log();
        let mut pieces = log.split("aubridge: ");
        let first = pieces.next().unwrap().to_owned();
        let log = pieces.fold(first, |log, piece| {
            log + piece.split_once('\n').map_or("", |it| it.1)
        });

        let traced = log
            .split("\u{1b}[36;1m#\n")
            .skip(1)
            .filter_map(|entry| entry.split_once('\n'));

        // Its connections to others have ports of their own, which its requests give away.
        let mut own = vec![self.address.to_string()];
        let mut received = Vec::new();
        for (route, message) in traced {
            let (from, message) = (
                route.split(' ').nth(1).unwrap(),
                message.split('\u{1b}').next().unwrap(),
            );
            let via = message
                .lines()
                .find(|line| line.starts_with("Via:"))
                .unwrap();
            if !message.starts_with("SIP/") && via.contains(&format!(" {};", self.address)) {
                own.push(from.into());
            }
            if !own.iter().any(|address| address == from) {
                received.push(message.to_owned());
            }
        }
        received
    }
}
