//! Many clients at one address, which all send their first flight at once.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::net::TcpSocket;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use crate::client::Client;

/// The other clients are at 127.0.0.1.
const ADDRESS: [u8; 4] = [127, 0, 0, 2];
/// Connections are made this many at a time, so that no contender's backlog overflows.
const BATCH: usize = 50;
const TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) struct Storm {
    sockets: Vec<TcpStream>,
    hello: Vec<u8>,
}

impl Storm {
    /// Connects, and sends nothing yet.
    pub(crate) async fn gather(client: &Client, port: u16, count: usize) -> Result<Self> {
        let mut hello = Vec::new();
        rustls::ClientConnection::new(client.0.clone(), "localhost".try_into()?)?
            .write_tls(&mut hello)?;

        let mut sockets = Vec::new();
        for number in 1..=count {
            let socket = TcpSocket::new_v4()?;
            socket.bind((ADDRESS, 0).into())?;
            let tcp = socket
                .connect(([127, 0, 0, 1], port).into())
                .await?
                .into_std()?;
            tcp.set_nonblocking(false)?;
            tcp.set_read_timeout(Some(TIMEOUT))?;
            sockets.push(tcp);

            if number % BATCH == 0 {
                sleep(Duration::from_millis(3)).await;
            }
        }
        Ok(Self { sockets, hello })
    }

    /// Sends every first flight. Like the wait for the answers, it runs on a thread of its own, so
    /// that it holds up no client that is being timed.
    pub(crate) async fn strike(self) -> Result<Self> {
        let send = move || {
            for mut tcp in &self.sockets {
                tcp.write_all(&self.hello)?;
            }
            Ok(self)
        };
        spawn_blocking(send).await?
    }

    /// Gives the moment at which the last client was answered. They stay connected.
    pub(crate) async fn answered(self) -> Result<(Self, Instant)> {
        let wait = move || {
            for mut tcp in &self.sockets {
                tcp.read_exact(&mut [0])
                    .context("a client in a storm got no answer")?;
            }
            Ok((self, Instant::now()))
        };
        spawn_blocking(wait).await?
    }
}
