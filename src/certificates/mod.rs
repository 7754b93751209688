//! Reads certificates and private keys from the bytes of their files, and says in words what is
//! wrong with them.
//!
//! This module opens no file and reads no clock, and knows nothing of HTTP. From the rest of the
//! crate, it uses only the decoding of text.

mod details;
mod files;

use std::sync::Arc;

use rustls::InconsistentKeys;
use rustls::crypto::CryptoProvider;
use rustls::sign::CertifiedKey;

pub use details::{CertificateDetails, date};
pub use files::certificates;

/// What is wrong with a file. The text reads on from the file's name, as in "admin.key is empty".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}; {remedy}")]
pub struct Fault {
    pub problem: String,
    pub remedy: String,
}

impl Fault {
    pub fn new(problem: impl ToString, remedy: impl ToString) -> Self {
        Self { problem: problem.to_string(), remedy: remedy.to_string() }
    }
}

/// What is wrong with a certificate and its key, and which of the two files to correct.
#[derive(Debug)]
pub enum PairFault {
    Certificate(Fault),
    Key(Fault),
}

/// The cryptography that every TLS connection uses. It is passed to rustls explicitly, so that a
/// program which links this crate can choose another default for itself.
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// A server's certificate and the private key that belongs to it.
pub struct ServerIdentity {
    /// The key, the certificate, and the certificates of the CAs that followed it in its file.
    pub certified_key: Arc<CertifiedKey>,
    pub details: CertificateDetails,
}

impl ServerIdentity {
    /// Reads a pair of files, and refuses a pair that clients would not accept from a server. It
    /// leaves the dates to the caller, because they depend on the clock.
    pub fn parse(certificate: &[u8], key: &[u8]) -> Result<Self, PairFault> {
        let chain = certificates(certificate).map_err(PairFault::Certificate)?;
        let details = CertificateDetails::of(chain.first().map_or(&[], |first| first));
        let details = details.map_err(PairFault::Certificate)?;
        details.check_for_server().map_err(PairFault::Certificate)?;
        let key = files::private_key(key).map_err(PairFault::Key)?;
        let key = provider().key_provider.load_private_key(key).map_err(|_| {
            PairFault::Key(Fault::new(
                "has a key that is damaged, or of a kind that modrack cannot use",
                "use an RSA key of 2048 to 8192 bits, an EC key on the curve P-256, P-384 or \
                 P-521, or an Ed25519 key",
            ))
        })?;
        let certified_key = CertifiedKey::new(chain, key);
        match certified_key.keys_match() {
            Ok(()) => Ok(Self { certified_key: Arc::new(certified_key), details }),
            Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => {
                Err(PairFault::Key(Fault::new(
                    "has a key that does not match the certificate",
                    "use the key that the certificate was made for",
                )))
            }
            Err(error) => Err(PairFault::Certificate(Fault::new(
                format!("has a certificate that TLS cannot use ({error})"),
                "make a new certificate",
            ))),
        }
    }
}
