//! What comes before TLS on an accepted socket: perhaps a PROXY header, and then the wait for the
//! client's first bytes.
//!
//! Section numbers are those of HAProxy's "The PROXY protocol, Versions 1 & 2".

use std::io;
use std::net::SocketAddr;

use ppp::{v1, v2};
use tokio::io::{AsyncReadExt, Interest};
use tokio::net::TcpStream;

/// Enough bytes to tell either version from the other, and from TLS.
const START_BYTES: usize = 5;
/// The longest line, with its CRLF (section 2.1).
const V1_MAX_BYTES: usize = 107;
/// The fixed part, which ends with the length of the rest (section 2.2).
const V2_FIXED_BYTES: usize = 16;

/// Why a connection did not get as far as its handshake.
#[derive(Debug, thiserror::Error)]
pub(super) enum OpeningError {
    #[error(
        "it sent a PROXY header, but only a listed sender may, and only one (setting: proxy_protocol_from)"
    )]
    UnexpectedHeader,
    #[error("it sent no PROXY header, but a listed sender must (setting: proxy_protocol_from)")]
    MissingHeader,
    #[error("its PROXY header is malformed: {0}")]
    MalformedHeader(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

#[derive(Clone, Copy)]
enum Version {
    One,
    Two,
}

/// Waits until the client has sent something, and reads none of it.
pub(super) async fn await_first_flight(tcp: &TcpStream) -> Result<(), OpeningError> {
    let mut start = [0; START_BYTES];
    let length = tcp.peek(&mut start).await?;
    if version(&start).is_some() {
        return Err(OpeningError::UnexpectedHeader);
    }

    // A client that gave up while it was in the queue is not worth a signature.
    if length == 0 || tcp.ready(Interest::READABLE).await?.is_read_closed() {
        let cause = "the client left before it was answered";
        return Err(io::Error::new(io::ErrorKind::UnexpectedEof, cause).into());
    }
    Ok(())
}

/// Reads the header, and not a byte more. Gives the client's address, unless the proxy speaks for
/// itself, as in a health check.
pub(super) async fn read_proxy_header(
    tcp: &mut TcpStream,
) -> Result<Option<SocketAddr>, OpeningError> {
    let mut header = vec![0; START_BYTES];
    tcp.read_exact(&mut header).await?;

    match version(&header) {
        Some(Version::One) => read_v1(tcp, header).await,
        Some(Version::Two) => read_v2(tcp, header).await,
        None => Err(OpeningError::MissingHeader),
    }
}

fn version(start: &[u8]) -> Option<Version> {
    if v1::PROTOCOL_PREFIX.as_bytes().starts_with(start) {
        return Some(Version::One);
    }
    v2::PROTOCOL_PREFIX
        .starts_with(start)
        .then_some(Version::Two)
}

async fn read_v1(
    tcp: &mut TcpStream,
    mut line: Vec<u8>,
) -> Result<Option<SocketAddr>, OpeningError> {
    while !line.ends_with(b"\n") {
        if line.len() >= V1_MAX_BYTES {
            return Err(malformed(v1::ParseError::HeaderTooLong));
        }

        // The line does not give its length, so look ahead for its end.
        let ahead = &mut [0; V1_MAX_BYTES][line.len()..];
        let seen = tcp.peek(ahead).await?;
        let end = ahead.iter().position(|byte| *byte == b'\n');
        let wanted = end.map_or(seen.max(1), |end| end + 1);
        read_more(tcp, &mut line, wanted).await?;
    }

    let header = v1::Header::try_from(&line[..]).map_err(malformed)?;
    Ok(match header.addresses {
        v1::Addresses::Tcp4(ends) => Some((ends.source_address, ends.source_port).into()),
        v1::Addresses::Tcp6(ends) => Some((ends.source_address, ends.source_port).into()),
        v1::Addresses::Unknown => None,
    })
}

async fn read_v2(
    tcp: &mut TcpStream,
    mut bytes: Vec<u8>,
) -> Result<Option<SocketAddr>, OpeningError> {
    read_more(tcp, &mut bytes, V2_FIXED_BYTES - START_BYTES).await?;
    if let Err(v2::ParseError::Partial(_, length)) = v2::Header::try_from(&bytes[..]) {
        read_more(tcp, &mut bytes, length).await?;
    }

    let header = v2::Header::try_from(&bytes[..]).map_err(malformed)?;
    Ok(match header.addresses {
        _ if header.command == v2::Command::Local => None,
        v2::Addresses::IPv4(ends) => Some((ends.source_address, ends.source_port).into()),
        v2::Addresses::IPv6(ends) => Some((ends.source_address, ends.source_port).into()),
        v2::Addresses::Unix(_) | v2::Addresses::Unspecified => None,
    })
}

async fn read_more(tcp: &mut TcpStream, bytes: &mut Vec<u8>, count: usize) -> io::Result<()> {
    let start = bytes.len();
    bytes.resize(start + count, 0);
    tcp.read_exact(&mut bytes[start..]).await?;
    Ok(())
}

fn malformed(cause: impl ToString) -> OpeningError {
    OpeningError::MalformedHeader(cause.to_string())
}
