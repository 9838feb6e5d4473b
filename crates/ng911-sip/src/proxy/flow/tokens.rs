//! What our tokens say, and what each is bound to.

use ng911_tls::pki::Timestamp;

use super::key::{FlowKey, Signed};
use super::wire::{self, Reader, Writer};
use crate::dialog::{Digest, Opening, Party, PartyKind, Side};
use crate::message::{Headers, Request, Via};
use crate::proxy::hop::LinkId;
use crate::proxy::steering::Path;

/// A longer iD is left out of a token.
pub(in crate::proxy) const MAX_ID_BYTES: usize = 64;

/// The two links that a request crossed, and who was on the one over TLS.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::proxy) struct Flow {
    pub(in crate::proxy) peer_link: LinkId,
    pub(in crate::proxy) local_link: LinkId,
    pub(in crate::proxy) party: Party,
    /// A member's iD, to dial it by.
    pub(in crate::proxy) id: Option<String>,
}

/// The token in our `Record-Route`. It holds for one Call-ID and one caller's tag.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::proxy) struct DialogToken {
    pub(in crate::proxy) flow: Flow,
    pub(in crate::proxy) opening: Opening,
    pub(in crate::proxy) expires: Timestamp,
    /// The peer's owner, whose other elements may stand in for it.
    pub(in crate::proxy) owner: Option<Digest>,
    /// What the peer met: a route if it called us, or an outbound port's remote if we called it.
    pub(in crate::proxy) gate: Option<Digest>,
    /// For a non-member, the path that it was given.
    pub(in crate::proxy) path: Option<PathSeal>,
}

impl DialogToken {
    /// `headers` are those of a request from `asker`, or of a response to one.
    pub(in crate::proxy) fn write(&self, key: &FlowKey, headers: &Headers, asker: Side) -> String {
        let mut fields = Writer::new();
        fields.flag(self.opening.caller == Side::Peer);
        fields.flag(self.opening.is_invite);
        fields.bytes(self.expires.unix().to_be_bytes());
        fields.optional(self.owner.map(|owner| owner.0));
        fields.optional(self.gate.map(|gate| gate.0));
        fields.optional(self.path.map(|path| path.0));
        self.flow.write(&mut fields);

        wire::seal(
            key,
            Self::context(headers, asker, self.opening.caller),
            fields.0,
        )
    }

    pub(in crate::proxy) fn read(
        text: &str,
        key: &FlowKey,
        headers: &Headers,
        asker: Side,
    ) -> Option<Self> {
        // Who called decides which tag is signed, and is not to be believed until that is checked.
        [asker, asker.other()].into_iter().find_map(|caller| {
            let fields = wire::open(key, Self::context(headers, asker, caller), text.as_bytes())?;
            Self::parse(&fields).filter(|token| token.opening.caller == caller)
        })
    }

    pub(super) fn parse(fields: &[u8]) -> Option<Self> {
        let mut fields = Reader(fields);
        Some(Self {
            opening: Opening {
                caller: if fields.flag()? { Side::Peer } else { Side::Us },
                is_invite: fields.flag()?,
            },
            expires: Timestamp::from_unix(i64::from_be_bytes(fields.bytes()?)),
            owner: fields.optional()?.map(Digest),
            gate: fields.optional()?.map(Digest),
            path: fields.optional()?.map(PathSeal),
            flow: Flow::parse(fields)?,
        })
    }

    fn context(headers: &Headers, asker: Side, caller: Side) -> Signed {
        let callers_tag = match caller == asker {
            true => headers.from_tag(),
            false => headers.to_tag(),
        };
        Signed::new("dialog")
            .with(call_id(headers))
            .with(callers_tag.unwrap_or_default())
    }
}

/// Signs a path's routes and its target apart, since only the target can change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::proxy) struct PathSeal([u8; 16]);

impl PathSeal {
    pub(in crate::proxy) fn new(key: &FlowKey, path: &Path, local_tag: Option<&str>) -> Self {
        let sign = |purpose, uris: &[String]| {
            let mut signed = Signed::new(purpose).with(local_tag.unwrap_or_default());
            for uri in uris {
                signed = signed.with(canonical(uri));
            }
            key.sign::<8>(&signed)
        };

        let mut seal = [0; 16];
        seal[..8].copy_from_slice(&sign("routes", path.routes.as_deref().unwrap_or_default()));
        seal[8..].copy_from_slice(&sign("target", path.target.as_slice()));
        Self(seal)
    }

    /// The parts of `asked` that are as they were sealed.
    pub(in crate::proxy) fn vouch(
        self,
        key: &FlowKey,
        asked: Path,
        local_tag: Option<&str>,
    ) -> Path {
        let Self(other) = Self::new(key, &asked, local_tag);
        Path {
            routes: asked.routes.filter(|_| self.0[..8] == other[..8]),
            target: asked.target.filter(|_| self.0[8..] == other[8..]),
        }
    }
}

/// The token in our `Via`, by which a response finds its way back.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::proxy) struct ViaToken {
    pub(in crate::proxy) flow: Flow,
    /// Whose dialog it is, if the peer stands in for another.
    pub(in crate::proxy) holder: Option<Digest>,
    pub(in crate::proxy) opens_dialog: bool,
}

impl ViaToken {
    /// `vias` are those of the request from `asker`, below ours.
    pub(in crate::proxy) fn write<'a>(
        &self,
        key: &FlowKey,
        headers: &Headers,
        asker: Side,
        vias: impl Iterator<Item = Via<'a>>,
    ) -> String {
        let mut fields = Writer::new();
        fields.flag(self.opens_dialog);
        fields.optional(self.holder.map(|holder| holder.0));
        self.flow.write(&mut fields);

        wire::seal(key, Self::context(headers, asker, vias), fields.0)
    }

    /// Reads the topmost `Via` of a response to a request from `asker`.
    pub(in crate::proxy) fn read(key: &FlowKey, headers: &Headers, asker: Side) -> Option<Self> {
        let mut vias = headers.entries("Via").map(Via);
        let text = vias.next()?.parameter(Self::PARAMETER)?;
        Self::parse(&wire::open(key, Self::context(headers, asker, vias), text)?)
    }

    pub(in crate::proxy) const PARAMETER: &str = "flow";

    pub(in crate::proxy) fn dialog_party(&self) -> Party {
        let Party { kind, digest } = self.flow.party;
        let digest = self.holder.unwrap_or(digest);
        Party { kind, digest }
    }

    pub(super) fn parse(fields: &[u8]) -> Option<Self> {
        let mut fields = Reader(fields);
        Some(Self {
            opens_dialog: fields.flag()?,
            holder: fields.optional()?.map(Digest),
            flow: Flow::parse(fields)?,
        })
    }

    /// The local side sends a response on by its `Via`s, so a peer must not change where any of
    /// them leads. Toward a peer, only the first decides whom we may dial.
    fn context<'a>(headers: &Headers, asker: Side, vias: impl Iterator<Item = Via<'a>>) -> Signed {
        let (purpose, depth) = match asker {
            Side::Us => ("via out", usize::MAX),
            Side::Peer => ("via in", 1),
        };

        let mut signed = Signed::new(purpose).with(call_id(headers));
        for via in vias.take(depth) {
            signed = signed.with(via.sent_by());
            // Kamailio keeps a connection's number in `i`.
            let mut parameters = Vec::new();
            for parameter in via.parameters(&["branch", "received", "rport", "maddr", "i"]) {
                let mut text = parameter.to_ascii_lowercase();
                text.retain(|byte| !byte.is_ascii_whitespace());
                parameters.push(text);
            }

            // Software that writes a Via anew may change their order.
            parameters.sort_unstable();
            signed = signed.with(parameters.join(&b';'));
        }
        signed
    }
}

/// The branch of our `Via`. A CANCEL, and the ACK for a refusal, get that of their INVITE
/// (RFC 3261 section 16.11).
pub(in crate::proxy) fn branch(key: &FlowKey, request: &Request, asker: Side) -> String {
    const MAGIC_COOKIE: &str = "z9hG4bK";

    let headers = request.headers();
    let theirs = headers.branch().unwrap_or_default();
    let sent_by = headers.entries("Via").next().map(|via| Via(via).sent_by());
    let mut signed = Signed::new("branch")
        .with([asker as u8])
        .with(theirs)
        .with(sent_by.unwrap_or_default())
        .with(call_id(headers))
        .with(headers.cseq_number().unwrap_or_default().to_be_bytes());

    // A branch without the cookie need not tell its transaction from others.
    if !theirs.starts_with(MAGIC_COOKIE) {
        signed = signed
            .with(request.uri())
            .with(headers.from_tag().unwrap_or_default());
    }
    format!(
        "{MAGIC_COOKIE}{:032x}",
        u128::from_be_bytes(key.sign(&signed))
    )
}

impl Flow {
    /// The iD runs to the end, so a flow is a token's last field.
    fn write(&self, fields: &mut Writer) {
        fields.bytes(self.peer_link.0.to_be_bytes());
        fields.bytes(self.local_link.0.to_be_bytes());
        fields.bytes(match self.party.kind {
            PartyKind::Member => b"m",
            PartyKind::Outsider => b"o",
            PartyKind::Anonymous => b"a",
        });
        fields.bytes(self.party.digest.0);
        fields.bytes(self.id.as_deref().unwrap_or_default());
    }

    fn parse(mut fields: Reader<'_>) -> Option<Self> {
        let peer_link = LinkId(u64::from_be_bytes(fields.bytes()?));
        let local_link = LinkId(u64::from_be_bytes(fields.bytes()?));
        let kind = match &fields.bytes()? {
            b"m" => PartyKind::Member,
            b"o" => PartyKind::Outsider,
            b"a" => PartyKind::Anonymous,
            _ => return None,
        };
        let digest = Digest(fields.bytes()?);
        let id = str::from_utf8(fields.rest())
            .ok()
            .filter(|id| id.len() <= MAX_ID_BYTES)?;

        Some(Self {
            peer_link,
            local_link,
            party: Party { kind, digest },
            id: Some(id.to_owned()).filter(|id| !id.is_empty()),
        })
    }
}

fn call_id(headers: &Headers) -> &[u8] {
    headers.raw("Call-ID").unwrap_or_default()
}

/// A user agent may change a URI's letter case, or the order of its parameters.
fn canonical(uri: &str) -> String {
    let uri = uri.to_ascii_lowercase();
    let mut parts: Vec<_> = uri.split(';').collect();
    if let Some(parameters) = parts.get_mut(1..) {
        parameters.sort_unstable();
    }
    parts.join(";")
}
