//! The kinds of key that a token may hold for us, in PKCS#11's terms and in those of TLS.

use aws_lc_rs::digest;
use aws_lc_rs::signature::{self, UnparsedPublicKey, VerificationAlgorithm};
use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsPssParams};
use cryptoki::mechanism::{Mechanism, MechanismType};
use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle};
use cryptoki::session::Session;
use der::asn1::{ObjectIdentifier as Oid, OctetStringRef, UintRef};
use der::{Decode, Encode};
use ng911_pki::KeyAlgorithm;
use rustls::SignatureScheme;
use rustls::pki_types::{AlgorithmIdentifier, alg_id};
use rustls::sign::public_key_to_spki;

use super::error::Cause;

/// 65,537.
const RSA_EXPONENT: [u8; 3] = [1, 0, 1];

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Rsa,
    Ecdsa(&'static Curve),
}

pub(super) struct Curve {
    key: KeyAlgorithm,
    oid: Oid,
    identifier: AlgorithmIdentifier,
    /// The length of an uncompressed point.
    point_length: usize,
    method: Method,
}

/// One way to sign.
pub(super) struct Method {
    pub(super) scheme: SignatureScheme,
    encoding: Encoding,
    hash: &'static digest::Algorithm,
    verification: &'static dyn VerificationAlgorithm,
}

enum Encoding {
    Ecdsa,
    Pkcs1(fn() -> Mechanism<'static>),
    Pss(
        fn(PkcsPssParams) -> Mechanism<'static>,
        MechanismType,
        PkcsMgfType,
    ),
}

static CURVES: [Curve; 3] = [
    Curve {
        key: KeyAlgorithm::P256,
        oid: Oid::new_unwrap("1.2.840.10045.3.1.7"),
        identifier: alg_id::ECDSA_P256,
        point_length: 65,
        method: Method {
            scheme: SignatureScheme::ECDSA_NISTP256_SHA256,
            encoding: Encoding::Ecdsa,
            hash: &digest::SHA256,
            verification: &signature::ECDSA_P256_SHA256_ASN1,
        },
    },
    Curve {
        key: KeyAlgorithm::P384,
        oid: Oid::new_unwrap("1.3.132.0.34"),
        identifier: alg_id::ECDSA_P384,
        point_length: 97,
        method: Method {
            scheme: SignatureScheme::ECDSA_NISTP384_SHA384,
            encoding: Encoding::Ecdsa,
            hash: &digest::SHA384,
            verification: &signature::ECDSA_P384_SHA384_ASN1,
        },
    },
    Curve {
        key: KeyAlgorithm::P521,
        oid: Oid::new_unwrap("1.3.132.0.35"),
        identifier: alg_id::ECDSA_P521,
        point_length: 133,
        method: Method {
            scheme: SignatureScheme::ECDSA_NISTP521_SHA512,
            encoding: Encoding::Ecdsa,
            hash: &digest::SHA512,
            verification: &signature::ECDSA_P521_SHA512_ASN1,
        },
    },
];

/// In order of preference. The token hashes too, since one in FIPS mode may bar raw RSA.
static RSA_METHODS: [Method; 6] = [
    Method {
        scheme: SignatureScheme::RSA_PSS_SHA256,
        encoding: Encoding::Pss(
            Mechanism::Sha256RsaPkcsPss,
            MechanismType::SHA256,
            PkcsMgfType::MGF1_SHA256,
        ),
        hash: &digest::SHA256,
        verification: &signature::RSA_PSS_2048_8192_SHA256,
    },
    Method {
        scheme: SignatureScheme::RSA_PSS_SHA384,
        encoding: Encoding::Pss(
            Mechanism::Sha384RsaPkcsPss,
            MechanismType::SHA384,
            PkcsMgfType::MGF1_SHA384,
        ),
        hash: &digest::SHA384,
        verification: &signature::RSA_PSS_2048_8192_SHA384,
    },
    Method {
        scheme: SignatureScheme::RSA_PSS_SHA512,
        encoding: Encoding::Pss(
            Mechanism::Sha512RsaPkcsPss,
            MechanismType::SHA512,
            PkcsMgfType::MGF1_SHA512,
        ),
        hash: &digest::SHA512,
        verification: &signature::RSA_PSS_2048_8192_SHA512,
    },
    Method {
        scheme: SignatureScheme::RSA_PKCS1_SHA256,
        encoding: Encoding::Pkcs1(|| Mechanism::Sha256RsaPkcs),
        hash: &digest::SHA256,
        verification: &signature::RSA_PKCS1_2048_8192_SHA256,
    },
    Method {
        scheme: SignatureScheme::RSA_PKCS1_SHA384,
        encoding: Encoding::Pkcs1(|| Mechanism::Sha384RsaPkcs),
        hash: &digest::SHA384,
        verification: &signature::RSA_PKCS1_2048_8192_SHA384,
    },
    Method {
        scheme: SignatureScheme::RSA_PKCS1_SHA512,
        encoding: Encoding::Pkcs1(|| Mechanism::Sha512RsaPkcs),
        hash: &digest::SHA512,
        verification: &signature::RSA_PKCS1_2048_8192_SHA512,
    },
];

impl Kind {
    pub(super) fn of(session: &Session, key: ObjectHandle) -> Result<Self, Cause> {
        let wanted = [AttributeType::KeyType, AttributeType::EcParams];
        for attribute in session.get_attributes(key, &wanted)? {
            match attribute {
                Attribute::KeyType(KeyType::RSA) => return Ok(Self::Rsa),
                Attribute::EcParams(der) => {
                    let curve = CURVES
                        .iter()
                        .find(|curve| Oid::from_der(&der) == Ok(curve.oid));
                    return curve.map(Self::Ecdsa).ok_or(Cause::Kind);
                }
                _ => {}
            }
        }
        Err(Cause::Kind)
    }

    pub(super) fn methods(self) -> &'static [Method] {
        match self {
            Self::Rsa => &RSA_METHODS,
            Self::Ecdsa(curve) => std::slice::from_ref(&curve.method),
        }
    }

    /// The `SubjectPublicKeyInfo` of each key that the token suggests as the public half of `key`.
    /// An elliptic-curve key that was imported alone has none.
    pub(super) fn public_keys(
        self,
        session: &Session,
        key: ObjectHandle,
    ) -> Result<Vec<Vec<u8>>, Cause> {
        let mut objects = vec![key];
        for name in session.get_attributes(key, &[AttributeType::Id, AttributeType::Label])? {
            objects
                .extend(session.find_objects(&[Attribute::Class(ObjectClass::PUBLIC_KEY), name])?);
        }

        let wanted: &[_] = match self {
            Self::Rsa => &[AttributeType::Modulus, AttributeType::PublicExponent],
            Self::Ecdsa(_) => &[AttributeType::EcPoint],
        };
        let mut found = Vec::new();
        for object in objects {
            let spki = match (self, &session.get_attributes(object, wanted)?[..]) {
                (
                    _,
                    [
                        Attribute::Modulus(modulus),
                        Attribute::PublicExponent(exponent),
                    ],
                ) => {
                    let key = [UintRef::new(modulus)?, UintRef::new(exponent)?].to_der()?;
                    public_key_to_spki(&alg_id::RSA_ENCRYPTION, key)
                }
                // The standard wraps the point in a string, and some tokens do not.
                (Self::Ecdsa(curve), [Attribute::EcPoint(point)])
                    if point.len() == curve.point_length =>
                {
                    public_key_to_spki(&curve.identifier, point)
                }
                (Self::Ecdsa(curve), [Attribute::EcPoint(der)]) => {
                    public_key_to_spki(&curve.identifier, OctetStringRef::from_der(der)?.as_bytes())
                }
                _ => continue,
            };
            found.push(spki.to_vec());
        }
        Ok(found)
    }
}

/// The mechanism that makes such a key, and what it needs to be told.
pub(super) fn generation(
    key: &KeyAlgorithm,
) -> Result<(Mechanism<'static>, Vec<Attribute>), Cause> {
    if let KeyAlgorithm::Rsa(bits @ 2048..=8192) = *key {
        let size = Attribute::ModulusBits(cryptoki::types::Ulong::try_from(bits)?);
        let exponent = Attribute::PublicExponent(RSA_EXPONENT.into());
        return Ok((Mechanism::RsaPkcsKeyPairGen, vec![size, exponent]));
    }

    let curve = CURVES.iter().find(|curve| curve.key == *key);
    let parameters = Attribute::EcParams(curve.ok_or(Cause::Kind)?.oid.to_der()?);
    Ok((Mechanism::EccKeyPairGen, vec![parameters]))
}

impl Method {
    pub(super) fn mechanism(&self) -> Result<Mechanism<'static>, Cause> {
        Ok(match self.encoding {
            Encoding::Ecdsa => Mechanism::Ecdsa,
            Encoding::Pkcs1(mechanism) => mechanism(),
            // The salt is as long as the digest (RFC 8446 section 4.2.3).
            Encoding::Pss(mechanism, hash_alg, mgf) => mechanism(PkcsPssParams {
                hash_alg,
                mgf,
                s_len: self.hash.output_len().try_into()?,
            }),
        })
    }

    /// Gives the signature as TLS and X.509 write it.
    pub(super) fn sign(
        &self,
        session: &Session,
        key: ObjectHandle,
        message: &[u8],
    ) -> Result<Vec<u8>, Cause> {
        let mechanism = self.mechanism()?;
        if !matches!(self.encoding, Encoding::Ecdsa) {
            return Ok(session.sign(&mechanism, key, message)?);
        }

        let digest = digest::digest(self.hash, message);
        let halves = session.sign(&mechanism, key, digest.as_ref())?;
        let (r, s) = halves.split_at(halves.len() / 2);
        Ok([UintRef::new(r)?, UintRef::new(s)?].to_der()?)
    }

    pub(super) fn verifies(&self, public_key: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let key = UnparsedPublicKey::new(self.verification, public_key);
        key.verify(message, signature).is_ok()
    }
}
