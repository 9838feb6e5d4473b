//! ClientHellos that rustls will not send. Only the first bytes of the answer are read.

use ng911_tls::rustls::AlertDescription;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{Observation, Outcome};

#[derive(Clone, Copy)]
pub(crate) enum Hello {
    /// TLS 1.1, and so also 1.0.
    Obsolete,
    /// TLS 1.2 with RSA key transport alone.
    NoForwardSecrecy,
}

impl Hello {
    pub(crate) async fn send(self, mut tcp: TcpStream) -> Observation {
        let mut start = [0; 7];
        let exchange = async {
            tcp.write_all(&self.record()).await?;
            tcp.read_exact(&mut start).await
        };
        match (exchange.await, start) {
            (Err(error), _) => Observation::of_error(&error),
            (_, [21, .., description]) => Observation::alert(AlertDescription::from(description)),
            (_, [22, .., 2, _]) => Observation::new(Outcome::Admitted, "sent a ServerHello"),
            _ => Observation::new(Outcome::Unclear, "its answer is not TLS"),
        }
    }

    fn record(self) -> Vec<u8> {
        let (version, suites): (u8, &[u16]) = match self {
            // ECDHE, DHE and RSA, with AES-CBC.
            Self::Obsolete => (
                2,
                &[0xc00a, 0xc014, 0xc009, 0xc013, 0x39, 0x33, 0x35, 0x2f, 0xff],
            ),
            Self::NoForwardSecrecy => (3, &[0x9d, 0x9c, 0x3d, 0x3c, 0x35, 0x2f, 0xff]),
        };
        let words = |words: &[u16]| {
            sized(
                &words
                    .iter()
                    .flat_map(|w| w.to_be_bytes())
                    .collect::<Vec<_>>(),
            )
        };
        let extension = |kind: u8, content: &[u8]| [&[0, kind], &sized(content)[..]].concat();
        // Groups, point formats and signature algorithms.
        let extensions = [
            extension(10, &words(&[29, 23, 24])),
            extension(11, &[1, 0]),
            extension(13, &words(&[0x0401, 0x0501, 0x0403, 0x0503, 0x0804])),
        ];
        let random = [(); 32].map(|()| fastrand::u8(..));
        let hello = [
            &[3, version],
            &random[..],
            &[0],
            &words(suites),
            &[1, 0],
            &sized(&extensions.concat()),
        ];
        let handshake = [&[1, 0], &sized(&hello.concat())[..]].concat();
        [&[22, 3, 1], &sized(&handshake)[..]].concat()
    }
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}
