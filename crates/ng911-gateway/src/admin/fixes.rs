//! What an operator can do about an incident. `docs/refusals.md` says more.

use ng911_tls::monitor::Incident;
use ng911_tls::rustls::AlertDescription;

#[rustfmt::skip]
pub(super) fn fix(incident: &Incident<'_>) -> &'static str {
    if let Some(advice) = incident.context.advice {
        return advice;
    }
    if let Some(alert) = incident.context.alert {
        return for_alert(alert);
    }

    match incident.reason {
        "role" =>
            "If it should pass, add its role to the route. Otherwise it needs a certificate with that role.",
        "id_type" | "id" | "owner" | "id_domain" | "owner_domain" =>
            "If it should pass, add that part of its Quad ID to the route. Domains match on whole labels.",
        "alternatives" =>
            "If it should pass, add an alternative that its Quad ID meets to the route's any_of.",
        "bad_request" =>
            "Have it send a plain path, with no dot segment, semicolon or odd percent-encoding.",
        "no_route" =>
            "If it should pass, add a route for this request.",
        "no_certificate" =>
            "Have it present a good PCA certificate, or open the route with allow = \"anyone\".",
        "not_member" =>
            "Have it present a PCA certificate, or open the route with allow = \"anyone\".",
        "lapsed" =>
            "It must connect again, with a good certificate.",
        "unconfirmed" =>
            "Restore the way to its CA's OCSP responder or CRL: see the sources of status below.",
        "rate_limit" =>
            "If these requests are wanted, raise non_member_rate.",
        "connection_limit" =>
            "Raise the limit called connections, or find what holds them.",
        "address_limit" =>
            "Raise connections_per_address. Behind a load balancer, use the PROXY protocol.",
        "proxy_header" =>
            "Make proxy_protocol_from agree with the load balancer.",
        "tls" =>
            "Check that it speaks TLS 1.2 or 1.3 on this port, with ECDHE and AES-256-GCM. If it has only AES-128, set allow_aes_128.",
        "handshake_timeout" =>
            "Check for a wrong port, or a firewall that drops large packets.",
        "unreachable" =>
            "Check the name and port in remote, the DNS, the firewall, and that the far end is running.",
        "io" =>
            "It hung up in the handshake. Check that the port is for TLS, and ask for its log.",
        _ =>
            "Compare the route with the peer's Quad ID.",
    }
}

#[rustfmt::skip]
fn for_alert(alert: AlertDescription) -> &'static str {
    match alert {
        AlertDescription::UnknownCA =>
            "It does not trust our chain. Check that we send every ICA, and that it has the anchor whose fingerprint is below.",
        AlertDescription::CertificateExpired =>
            "Our chain has expired, or its clock is wrong. See our certificate below.",
        AlertDescription::CertificateRevoked =>
            "It has learned that our certificate, or an ICA above it, is revoked. Get a new one.",
        AlertDescription::UnsupportedCertificate =>
            "It does not take our kind of key, or we present a Signing certificate.",
        AlertDescription::HandshakeFailure
        | AlertDescription::ProtocolVersion
        | AlertDescription::InsufficientSecurity =>
            "We share no TLS version or cipher. `ng911 probe` shows what it takes.",
        _ =>
            "Our certificate fails a rule of its own, such as the name that it dialled. Run `ng911 lint` on our chain, and ask for its log.",
    }
}
