//! For those who have a SIP stack: admit each connection here, and hand it over with its peer.

use ng911_sip::{Peer, Requirement, Role};
use ng911_testkit::TestPki;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// Stands for your stack. The stream fails by itself if the peer is revoked.
async fn your_stack(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
) -> anyhow::Result<()> {
    stream.read_exact(&mut [0; 4]).await?;
    // Ask again for each request: the answer changes with the peer's status.
    peer.check(&Requirement::any_role([Role::ESRP]))?;
    println!("a ping from {peer}");
    stream.write_all(b"\r\n").await?;
    Ok(stream.flush().await?)
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pki = TestPki::new()?;
    let tcp = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let address = tcp.local_addr()?;
    let mut listener = pki.element([Role::PSAP])?.acceptor().listen(tcp);
    tokio::spawn(async move {
        loop {
            let stream = listener.accept().await;
            if let Some(peer) = stream.peer().cloned() {
                tokio::spawn(your_stack(stream, peer));
            }
        }
    });

    let mut caller = pki
        .element([Role::ESRP])?
        .connector()
        .connect("localhost", address)
        .await?;
    caller.write_all(b"\r\n\r\n").await?;
    caller.flush().await?;
    assert_eq!(caller.read_u16().await?.to_be_bytes(), *b"\r\n");
    Ok(())
}

#[test]
fn runs() -> anyhow::Result<()> {
    main()
}
